"""Equipment settings of an array: its inverter, its strings and the flash tests of its modules."""

import datetime
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from pvwatch._util.errors import nearest
from pvwatch.plant.section import Count, Positive, Section, Text

if TYPE_CHECKING:
    import pandas as pd


class Inverter(Section, frozen=True, kw_only=True):
    """An inverter, given by its name in the CEC list or by an efficiency table with a row for each voltage."""

    name: Text | None = None
    power_w: tuple[Positive, ...] = ()
    voltage_v: tuple[Positive, ...] = ()
    efficiency: tuple[tuple[Annotated[float, Meta(gt=0, le=1)], ...], ...] = ()
    count: Count = 1


class String(Section, frozen=True, kw_only=True):
    modules: Count
    v_mp: Positive
    beta_vmp: Annotated[float, Meta(ge=-0.02, le=0)] = -0.0046


class FlashTest(Section, frozen=True, kw_only=True):
    module: Text
    date: datetime.date
    power_w: Positive


@cache
def cec_inverters() -> "pd.DataFrame":
    from pvlib import pvsystem

    inverters: pd.DataFrame = pvsystem.retrieve_sam("CECInverter")
    return inverters


def cec_key(name: str) -> str:
    """Return an inverter's name in the CEC list as pvlib spells it."""
    return name.translate(str.maketrans(' -.()[]:+/",', "_" * 12))


def check_inverter(inverter: Inverter, place: str) -> Iterator[str]:
    table = (inverter.power_w, inverter.voltage_v, inverter.efficiency)
    if inverter.name is not None:
        if any(table):
            yield f"{place}: give `name` or a table, not both"
        elif (key := cec_key(inverter.name)) not in cec_inverters():
            suggestion = nearest(key, map(str, cec_inverters()))
            yield f"{place}: {inverter.name!r} is not in the CEC list; did you mean {suggestion!r}?"
        return
    if len(inverter.power_w) < 2 or len(inverter.voltage_v) < 2:
        yield f"{place}: give `name`, or a table with at least two values each of `power_w` and `voltage_v`"
    elif list(map(len, inverter.efficiency)) != [len(inverter.power_w)] * len(inverter.voltage_v):
        yield f"{place}: `efficiency` needs a row for each voltage, with a value for each power"
    for key, axis in (("power_w", inverter.power_w), ("voltage_v", inverter.voltage_v)):
        if any(lower >= higher for lower, higher in pairwise(axis)):
            yield f"{place}: `{key}` must be in strictly ascending order"


def check_flash_tests(tests: tuple[FlashTest, ...], place: str) -> Iterator[str]:
    for (module, date), count in Counter((test.module, test.date) for test in tests).items():
        if count > 1:
            yield f"{place}: module {module!r} has {count} flash tests on {date}; give their mean"
