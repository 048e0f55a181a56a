"""The base class, value types and checks that all sections of the configuration share."""

from collections.abc import Collection, Iterator
from functools import cache
from importlib.resources import files
from typing import Annotated
from zoneinfo import available_timezones

from msgspec import Meta, Struct

from pvwatch._util.errors import nearest

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]
Count = Annotated[int, Meta(ge=1)]
Text = Annotated[str, Meta(min_length=1)]
zone_names = cache(available_timezones)


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of pvwatch.toml. Unknown keys are errors."""


def check_zone(name: str, place: str) -> Iterator[str]:
    # Try tzdata's list first, because available_timezones() opens every zone file of the system.
    if name not in _listed_zones():
        yield from one_of(name, zone_names(), place)


@cache
def _listed_zones() -> set[str]:
    return set(files("tzdata").joinpath("zones").read_text().split())


def one_of(word: str, choices: Collection[str], place: str) -> Iterator[str]:
    if word not in choices:
        yield f"{place}: unknown {word!r}; did you mean {nearest(word, choices)!r}?"
