"""Errors that are shown to the user as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class PvwatchError(Exception):
    """A failure whose message names the cause and, if there is one, the fix."""


class NotFoundError(PvwatchError):
    """The user named something that the configuration does not have."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return the choice that most resembles `word`, or "" if there are no choices."""
    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=0)), "")
