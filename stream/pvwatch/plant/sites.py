"""The settings of sites and arrays, and their validation."""

import re
from collections.abc import Collection, Iterator
from datetime import date
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, field

from pvwatch._util.dates import to_day
from pvwatch.plant.budget import Budget, check_budget
from pvwatch.plant.calendar import Maintenance, RatingChange, check_maintenance
from pvwatch.plant.devices import Column, Device, Sensor, check_device, check_sensor
from pvwatch.plant.equipment import FlashTest, Inverter, String, check_flash_tests, check_inverter
from pvwatch.plant.geometry import Geometry, Plane, Tracker, one_plane
from pvwatch.plant.inputs import Input, check_inputs, input_columns
from pvwatch.plant.quantities import ARRAY_QUANTITIES, POWER_SOURCES
from pvwatch.plant.section import Fraction, NonNegative, Positive, Section, Text, check_zone

ALL_SITES = "all"  # The portfolio that every site is in.
_PLANES_ADD_UP_WITHIN = 0.01
HYBRID_NEEDS_DC = "a hybrid's AC power includes its battery, so its production is read from p_dc"


class Thresholds(Section, frozen=True, kw_only=True):
    gap_steps: Annotated[float, Meta(ge=1, le=2)] = 1.5
    pr_min_poa_w_m2: Positive = 20.0
    # Huang et al. (2016), section 4.1.4.
    filter_min_poa_w_m2: Positive = 600.0
    filter_max_ramp_w_m2_per_min: Positive = 20.0
    filter_min_pr: NonNegative = 0.75
    filter_max_pr: Positive = 1.0
    filter_max_deviation: Positive = 0.05
    # Belluardo et al., section 3.
    monthly_min_poa_w_m2: Positive = 800.0
    # Sauer (2012), panels 4 to 7.
    efficiency_min_poa_w_m2: Positive = 700.0
    efficiency_max_poa_w_m2: Positive = 1000.0
    efficiency_max_transience: Positive = 0.05
    efficiency_max_delta: Fraction = 0.1
    efficiency_interval_min: Annotated[int, Meta(ge=1, le=60)] = 15
    efficiency_period: Literal["day", "week", "month"] = "month"
    yoy_min_poa_w_m2: Positive = 200.0
    alert_min_poa_w_m2: Positive = 300.0
    alert_min_insolation_kwh_m2: Positive = 1.0
    alert_min_coverage: Annotated[float, Meta(ge=0, le=1)] = 0.6
    alert_baseline_days: Annotated[int, Meta(ge=3)] = 30
    alert_min_baseline_days: Annotated[int, Meta(ge=3)] = 14
    alert_sigmas: Positive = 4.0
    alert_min_change: Fraction = 0.05
    alert_min_soiling: Fraction = 0.05
    alert_outage_min_poa_w_m2: Positive = 120.0
    alert_outage_min: Positive = 10.0
    alert_silence_min: Positive = 12.0
    alert_gap_warning_days: NonNegative = 0.5
    alert_critical_loss: Fraction = 0.5


class Array(Device, frozen=True, kw_only=True):
    reportable: ClassVar[Collection[str]] = ARRAY_QUANTITIES

    rating_w: Positive
    guessed_rating_w: Positive | None = None
    name: Text | None = None
    gamma_pdc: float | None = None
    ac_rating_w: Positive | None = None
    tracker: Tracker | None = None
    planes: tuple[Plane, ...] = ()
    bifaciality: Annotated[float, Meta(ge=0, le=1)] = 0.0
    hybrid: bool = False
    inputs: tuple[Input, ...] = ()
    status_codes: dict[str, Text] = field(default_factory=dict)
    area_m2: Positive | None = None
    weather: str | None = None
    mounting: Literal[
        "open_rack_glass_polymer",
        "open_rack_glass_glass",
        "close_mount_glass_glass",
        "insulated_back_glass_polymer",
        "open_rack_polymer_steel",
        "tracker_concentrator",
    ] = "open_rack_glass_polymer"
    temp_cell_reference_c: Annotated[float, Meta(ge=-30, le=90)] | None = None
    noct_c: Annotated[float, Meta(ge=20, le=90)] = 45.0
    inverter: Inverter | None = None
    string: String | None = None
    flash_tests: tuple[FlashTest, ...] = ()
    warranty_pct_per_year: Annotated[float, Meta(ge=-20, le=20)] | None = None
    start_date: date | None = None
    end_date: date | None = None
    rating_changes: tuple[RatingChange, ...] = ()
    maintenance: tuple[Maintenance, ...] = ()
    budget: Budget | None = None
    thresholds: Thresholds = Thresholds()

    @property
    def geometry(self) -> Geometry | None:
        return self.tracker or self.planes or one_plane(self.tilt, self.azimuth)

    @property
    def is_rating_guessed(self) -> bool:
        """Whether `rating_w` is still what `init` guessed. Entering another rating is enough to end that."""
        return self.rating_w == self.guessed_rating_w

    def column(self, quantity: str) -> Column:
        entry = input_columns(self.inputs).get(quantity) if self.inputs else None
        return Column(name=entry) if isinstance(entry, str) else entry or Device.column(self, quantity)

    def field_names(self) -> dict[str, str]:
        names = Device.field_names(self)
        # Many loggers send a `status` that is text, so it is read only if the configuration mentions it.
        if not (self.status_codes or "status" in self.columns or "status" in self.topics):
            names.pop("status", None)
        return names | {quantity: self.column_name(quantity) for quantity in input_columns(self.inputs)}

    def rating_on(self, day: int) -> float:
        return next((one.rating_w for one in reversed(self.rating_changes) if to_day(one.date) <= day), self.rating_w)

    @property
    def highest_rating_w(self) -> float:
        return max([self.rating_w, *(change.rating_w for change in self.rating_changes)])


class Site(Section, frozen=True, kw_only=True):
    id: str
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    timezone: str
    name: Text | None = None
    tariff_per_kwh: NonNegative | None = None
    currency: Annotated[str, Meta(pattern=r"^[^\s{}]{0,8}$")] = ""
    maintenance: tuple[Maintenance, ...] = ()
    export_limit_w: NonNegative | None = None
    portfolios: tuple[Text, ...] = ()
    budget: Budget | None = None
    sensors: tuple[Sensor, ...] = field(default=(), name="sensor")
    arrays: tuple[Array, ...] = field(default=(), name="array")


def check_site(site: Site) -> Iterator[str]:
    site_device_ids = dict.fromkeys(device.id for device in (*site.sensors, *site.arrays))
    for kind, ids in (("site", [site.id]), ("device", site_device_ids)):
        for name in ids:
            if not (0 < len(name) <= 200 and name.isprintable() and name == name.strip()) or "\\" in name:
                yield f"{kind} id {name!r} must be 1 to 200 printable characters, with no backslash or outer spaces"
    zone_problems = list(check_zone(site.timezone, f"site {site.id!r}, timezone"))
    yield from zone_problems
    zone = "UTC" if zone_problems else site.timezone
    yield from check_maintenance(site.maintenance, zone, f"site {site.id!r}")
    if site.budget:
        yield from check_budget(site.budget, sum(one.highest_rating_w for one in site.arrays), f"site {site.id!r}")
    for sensor in site.sensors:
        yield from check_device(sensor, f"sensor {sensor.id!r}")
        yield from check_sensor(sensor, f"sensor {sensor.id!r}")
    for array in site.arrays:
        place = f"array {array.id!r}"
        yield from check_device(array, place)
        yield from _check_array(array, place)
        yield from _check_design(array, place)
        yield from check_maintenance(array.maintenance, zone, place)
        if array.weather is not None and (array.weather == array.id or array.weather not in site_device_ids):
            yield f"{place}: weather = {array.weather!r} is not another device of site {site.id!r}"


def _check_design(array: Array, place: str) -> Iterator[str]:
    given = {"tracker": array.tracker, "planes": array.planes, "tilt": (array.tilt, array.azimuth) != (None, None)}
    if len(ways := [name for name, is_given in given.items() if is_given]) > 1:
        yield f"{place}: give only one of `tracker`, `planes`, and `tilt` with `azimuth`; remove `{ways[-1]}`"
    planes_w = sum(plane.rating_w for plane in array.planes)
    if array.planes and abs(planes_w / array.rating_w - 1) > _PLANES_ADD_UP_WITHIN:
        yield f"{place}: its `planes` add up to {planes_w:g} W, but its rating_w is {array.rating_w:g}; make them equal"
    if array.ac_rating_w and array.ac_rating_w < array.rating_w / 100:
        yield f"{place}: ac_rating_w = {array.ac_rating_w:g} seems to be in kW; give it in W"
    mapped = array.columns.keys() | array.topics.keys()
    if array.hybrid and "p_dc" not in mapped and not mapped.isdisjoint(POWER_SOURCES["ac"]):
        yield f"{place}: {HYBRID_NEEDS_DC}; map p_dc in `columns`, or remove `hybrid`"
    if array.inputs:
        yield from check_inputs(array.inputs, place)
    for code in array.status_codes:
        if not re.fullmatch(r"0|-?[1-9]\d{0,7}", code):
            yield f'{place}: status_codes takes whole numbers, as in {{ 35 = "insulation fault" }}, not {code!r}'


def _check_array(array: Array, place: str) -> Iterator[str]:
    if array.gamma_pdc is not None and not -0.02 <= array.gamma_pdc <= 0:
        yield f"{place}: gamma_pdc = {array.gamma_pdc} must be negative and in 1/K: -0.42 %/K is -0.0042"
    if array.budget:
        yield from check_budget(array.budget, array.highest_rating_w, place)
    if array.inverter:
        yield from check_inverter(array.inverter, f"{place}, inverter")
    if array.flash_tests:
        yield from check_flash_tests(array.flash_tests, place)
    limits: Thresholds = array.thresholds
    if limits.efficiency_min_poa_w_m2 >= limits.efficiency_max_poa_w_m2:
        yield f"{place}: efficiency_min_poa_w_m2 must be below efficiency_max_poa_w_m2"
    if limits.filter_min_pr >= limits.filter_max_pr:
        yield f"{place}: filter_min_pr must be below filter_max_pr"
    if array.start_date and array.end_date and array.start_date > array.end_date:
        yield f"{place}: start_date is after end_date"
    if any(earlier.date >= later.date for earlier, later in pairwise(array.rating_changes)):
        yield f"{place}: rating_changes must be in order of date"
