"""Device settings: the column names, units, clock and valid ranges of a device's readings."""

from collections.abc import Collection, Iterator
from typing import Annotated, ClassVar, Literal
from urllib.parse import urlsplit

from msgspec import Meta, field

from pvwatch.plant.geometry import Azimuth, Geometry, Tilt, one_plane
from pvwatch.plant.quantities import PRODUCTION, QUANTITIES, SENSOR_QUANTITIES, plain_unit
from pvwatch.plant.section import Section, Text, check_zone, one_of

DateOrder = Literal["day_first", "month_first", "year_first"]
Decimal = Literal["point", "comma"]
Ranges = dict[str, tuple[float, float]]
_POWERS = (*PRODUCTION, "p_grid")


class Column(Section, frozen=True, kw_only=True):
    name: Text | None = None
    unit: Text | None = None
    sum: tuple[Text, ...] = ()  # The columns to add up, such as three phases.
    negate: bool = False


class Device(Section, frozen=True, kw_only=True):
    """The settings that sensors and arrays have in common."""

    reportable: ClassVar[Collection[str]] = SENSOR_QUANTITIES

    id: str
    clock: str | None = None
    stamp: Literal["start", "end"] = "start"
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    columns: dict[str, Text | Column] = field(default_factory=dict)
    ranges: Ranges = field(default_factory=dict)
    topic: Text | None = None
    topics: dict[str, Text] = field(default_factory=dict)
    tilt: Tilt | None = None
    azimuth: Azimuth | None = None

    @property
    def geometry(self) -> Geometry | None:
        return one_plane(self.tilt, self.azimuth)

    @property
    def is_modelled(self) -> bool:
        return False

    def column(self, quantity: str) -> Column:
        entry = self.columns.get(quantity, quantity)
        return Column(name=entry) if isinstance(entry, str) else entry

    def column_name(self, quantity: str) -> str:
        return self.column(quantity).name or quantity

    def sums(self) -> dict[str, tuple[str, ...]]:
        return {quantity: parts for quantity in self.columns if (parts := self.column(quantity).sum)}

    def source_names(self, quantity: str) -> tuple[str, ...]:
        """Return the names of the columns that a file needs for this quantity."""
        return self.column(quantity).sum or (self.column_name(quantity),)

    def field_names(self) -> dict[str, str]:
        """Return each reportable quantity's field name, except where `columns` gives that name to another one."""
        claimed = {self.column_name(quantity) for quantity in self.columns}
        return {q: self.column_name(q) for q in self.reportable if q in self.columns or q not in claimed}


class Sensor(Device, frozen=True, kw_only=True):
    modelled: bool = False
    provider: Literal["open-meteo"] | None = None
    url: Annotated[str, Meta(pattern=r"^https?://[^@\s]+$")] | None = None

    @property
    def is_modelled(self) -> bool:
        return self.modelled or self.provider is not None


def check_sensor(sensor: Sensor, place: str) -> Iterator[str]:
    if (sensor.tilt is not None or sensor.azimuth is not None) and not sensor.geometry:
        yield f"{place}: give both `tilt` and `azimuth`, or neither"
    if sensor.url and not sensor.provider:
        yield f'{place}: `url` is the address of a provider; add provider = "open-meteo", or remove it'
    if sensor.url and not _is_address(sensor.url):
        yield f"{place}: `url` must be an address such as http://localhost:8080"
    if sensor.url and "apikey=" in sensor.url:
        yield f"{place}: take the key out of `url`, and put it into the environment variable PVWATCH_OPEN_METEO_KEY"


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def check_device(device: Device, place: str) -> Iterator[str]:
    if device.clock is not None:
        yield from check_zone(device.clock, f"{place}, clock")
    for quantity in device.columns:
        yield from one_of(quantity, [*device.reportable, "time"], f"{place}, columns")
        unit = device.column(quantity).unit
        units = QUANTITIES[quantity].units if quantity in QUANTITIES else {}
        if unit is not None and plain_unit(unit) not in units:
            yield f"{place}: {quantity} cannot be in {unit!r}; it takes {', '.join(units) or 'no unit'}"
        yield from _check_arithmetic(quantity, device.column(quantity), place)
    for quantity in device.topics:
        yield from one_of(quantity, device.field_names(), f"{place}, topics")
    if device.ranges:
        yield from check_ranges(device.ranges, f"{place}, ranges")


def _check_arithmetic(quantity: str, column: Column, place: str) -> Iterator[str]:
    if (column.sum or column.negate) and quantity not in _POWERS:
        yield f"{place}: {quantity} takes no `sum` or `negate`; they are for {', '.join(_POWERS)}"
    if column.sum and column.name:
        yield f"{place}: {quantity} takes `name` or `sum`, not both"
    if len(set(column.sum)) < len(column.sum):
        yield f"{place}: the `sum` of {quantity} names a column twice"


def check_ranges(ranges: Ranges, place: str) -> Iterator[str]:
    for quantity, (low, high) in ranges.items():
        yield from one_of(quantity, QUANTITIES, place)
        if not low < high:
            yield f"{place}: {quantity} must be [lowest, highest], with the lowest value first"
