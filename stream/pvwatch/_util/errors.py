"""The error that reaches a user as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class PvwatchError(Exception):
    """A failure whose text names the cause and, where there is one, the fix."""


class NotFoundError(PvwatchError):
    """The user named something that the configuration does not have."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice that `word` most resembles."""
    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=0)), "")
