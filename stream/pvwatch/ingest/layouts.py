"""The words by which the layouts of files and messages are recognised. They are listed in layouts.toml."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def _sections() -> dict[str, Any]:
    return tomllib.loads(files("pvwatch.ingest").joinpath("layouts.toml").read_text(encoding="utf-8"))


def words(section: str, key: str) -> tuple[str, ...]:
    return tuple(_sections()[section][key])


def meanings(section: str) -> dict[str, str]:
    """Return each word of a section, with the key under which it is listed."""
    return {word: key for key, listed in _sections()[section].items() for word in listed}
