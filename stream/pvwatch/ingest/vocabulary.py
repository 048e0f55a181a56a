"""Read vocabulary.toml, which holds what vendors and languages call things, and put names into plain English."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

_UNSPACED_FROM = "\u1100"  # The scripts from Hangul on are written without spaces between words.


@cache
def section(name: str) -> dict[str, Any]:
    return dict(_everything()[name])


@cache
def _everything() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))


def words(name: str, key: str) -> tuple[str, ...]:
    return tuple(section(name)[key])


def meanings(name: str) -> dict[str, str]:
    """Return each word of a section, with the key under which it is listed."""
    return {word: key for key, listed in section(name).items() for word in listed}


@cache
def pattern(name: str) -> re.Pattern[str]:
    """Return an entry of `[terms]` as a pattern that matches any of its alternatives as whole words."""
    return re.compile(rf"(?<!\w)(?:{'|'.join(section('terms')[name].split()).replace('_', ' ')})(?!\w)")


def says(text: str, *terms: str) -> bool:
    """Return whether plain words include any of these entries of `[terms]`."""
    return any(pattern(term).search(text) for term in terms)


def without(text: str, *terms: str) -> str:
    for term in terms:
        text = pattern(term).sub("", text)
    return " ".join(text.split())


def respelled(name: str) -> str:
    """Return a name without accents, and with vendors' abbreviations and units spelled out."""
    name = _folded(name)
    for spelling, plain in section("spellings").items():
        name = re.sub(spelling, plain, name)
    return name


@lru_cache(maxsize=4096)
def plain_words(name: str) -> str:
    """Return a name's words in English and lower case: `Sys1Wirkleistung` is `sys 1 active power`."""
    text = " ".join(re.findall(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+|\d+|%", respelled(name))).lower()
    foreign, english = _translations()
    return " ".join(foreign.sub(lambda found: f" {english[(found.lastindex or 0) - 1]} ", text).split())


@cache
def _translations() -> tuple[re.Pattern[str], list[str]]:
    """Return a pattern with a group for each foreign word, longest first, and the English for each group."""
    pairs = [(word, english) for english, listed in section("translations").items() for word in listed.split()]
    pairs.sort(key=lambda pair: -len(pair[0].strip("~*")))
    return re.compile("|".join(f"({_as_pattern(word)})" for word, _ in pairs)), [english for _, english in pairs]


def _as_pattern(word: str) -> str:
    stem = _folded(word.strip("~*")).replace("_", " ")
    if word.startswith("~") or stem >= _UNSPACED_FROM:
        return stem + r"\w*" * word.endswith("*")
    return rf"\b{stem}" + (r"\w*" if word.endswith("*") else r"\b")


def _folded(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text.replace("º", "°").translate(str.maketrans("łŁıøØ", "lLioO")))
    return "".join(letter for letter in plain if not unicodedata.combining(letter)).replace("ß", "ss")
