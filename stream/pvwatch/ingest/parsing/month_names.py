"""Recognise the names of months, in full or shortened, in the common European languages."""

import unicodedata
from functools import lru_cache

from pvwatch.ingest.vocabulary import meanings

_FEWEST_LETTERS = 3


def _unaccented(word: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", word.lower()) if not unicodedata.combining(letter))


_MONTHS = {_unaccented(name): int(number) for name, number in meanings("months").items()}


@lru_cache(maxsize=1 << 10)
def month_of(word: str) -> int:
    """Return the month's number from 1 to 12, or 0 if the word names no month or could be short for several."""
    plain = _unaccented(word)
    if plain in _MONTHS:
        return _MONTHS[plain]
    begun = {number for name, number in _MONTHS.items() if name.startswith(plain)}
    return begun.pop() if len(begun) == 1 and len(plain) >= _FEWEST_LETTERS else 0
