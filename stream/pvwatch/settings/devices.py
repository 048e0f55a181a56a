"""How a device names, times and bounds what it reports."""

from collections.abc import Collection, Iterator
from typing import ClassVar, Literal

from msgspec import field

from pvwatch.quantities import QUANTITIES, SENSED, plain_unit
from pvwatch.settings.section import Section, Text, one_of, zone_names

DateOrder = Literal["day_first", "month_first", "year_first"]
Decimal = Literal["point", "comma"]
Ranges = dict[str, tuple[float, float]]


class Column(Section, frozen=True, kw_only=True):
    name: Text | None = None
    unit: Text | None = None


class Device(Section, frozen=True, kw_only=True):
    """A sensor as it stands, and what an array has in common with one."""

    reportable: ClassVar[Collection[str]] = SENSED

    id: str
    clock: str | None = None
    stamp: Literal["start", "end"] = "start"
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    columns: dict[str, Text | Column] = field(default_factory=dict)
    ranges: Ranges = field(default_factory=dict)
    topic: Text | None = None
    topics: dict[str, Text] = field(default_factory=dict)

    def own_topics(self) -> list[str]:
        return [*filter(None, [self.topic]), *self.topics.values()]

    def column(self, quantity: str) -> Column:
        entry = self.columns.get(quantity, quantity)
        return Column(name=entry) if isinstance(entry, str) else entry

    def column_name(self, quantity: str) -> str:
        return self.column(quantity).name or quantity

    def field_names(self) -> dict[str, str]:
        """The name of each quantity that the device may report, unless `columns` gave that name to another."""
        claimed = {self.column_name(quantity) for quantity in self.columns}
        return {q: self.column_name(q) for q in self.reportable if q in self.columns or q not in claimed}


def check_device(device: Device, place: str) -> Iterator[str]:
    if device.clock is not None:
        yield from one_of(device.clock, zone_names(), f"{place}, clock")
    for quantity in device.columns:
        yield from one_of(quantity, [*device.reportable, "time"], f"{place}, columns")
        unit = device.column(quantity).unit
        units = QUANTITIES[quantity].units if quantity in QUANTITIES else {}
        if unit is not None and plain_unit(unit) not in units:
            yield f"{place}: {quantity} cannot be in {unit!r}; it takes {', '.join(units) or 'no unit'}"
    for quantity in device.topics:
        yield from one_of(quantity, device.field_names(), f"{place}, topics")
    yield from check_ranges(device.ranges, f"{place}, ranges")


def check_ranges(ranges: Ranges, place: str) -> Iterator[str]:
    for quantity, (low, high) in ranges.items():
        yield from one_of(quantity, QUANTITIES, place)
        if not low < high:
            yield f"{place}: {quantity} must be [lowest, highest]"
