"""The shape of pvwatch.toml. docs/configuration.md explains each key."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from pvwatch.quantities import QUANTITIES, WEATHER

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]
Count = Annotated[int, Meta(ge=1)]
Text = Annotated[str, Meta(min_length=1)]
KafkaName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
DateOrder = Literal["day_first", "month_first"]
Ranges = dict[str, tuple[float, float]]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Thresholds(Section, frozen=True, kw_only=True):
    gap_steps: Annotated[float, Meta(ge=1, le=2)] = 1.5
    pr_min_poa_w_m2: Positive = 20.0
    # Huang et al. (2016), section 4.1.4.
    filter_min_poa_w_m2: Positive = 600.0
    filter_max_ramp_w_m2_per_min: Positive = 20.0
    filter_min_pr: NonNegative = 0.75
    filter_max_pr: Positive = 1.0
    filter_max_deviation: Positive = 0.05
    alert_min_poa_w_m2: Positive = 300.0
    alert_min_insolation_kwh_m2: Positive = 1.5
    alert_min_coverage: Annotated[float, Meta(ge=0, le=1)] = 0.6
    alert_baseline_days: Annotated[int, Meta(ge=3)] = 30
    alert_min_baseline_days: Annotated[int, Meta(ge=3)] = 7
    alert_sigmas: Positive = 4.0
    alert_min_change: Fraction = 0.08
    alert_critical_loss: Fraction = 0.5


class Column(Section, frozen=True, kw_only=True):
    name: Text | None = None
    unit: Text | None = None


class Device(Section, frozen=True, kw_only=True):
    """A sensor as it stands, and what an array has in common with one."""

    id: str
    clock: str | None = None
    stamp: Literal["start", "end"] = "start"
    date_order: DateOrder | None = None
    columns: dict[str, Text | Column] = {}
    ranges: Ranges = {}

    def column(self, quantity: str) -> Column:
        entry = self.columns.get(quantity, quantity)
        return Column(name=entry) if isinstance(entry, str) else entry

    def column_name(self, quantity: str) -> str:
        return self.column(quantity).name or quantity

    def field_names(self) -> dict[str, str]:
        """The name of each quantity that the device may report, unless `columns` gave that name to another."""
        claimed = {self.column_name(quantity) for quantity in self.columns}
        quantities = QUANTITIES if isinstance(self, Array) else WEATHER
        return {q: self.column_name(q) for q in quantities if q in self.columns or q not in claimed}


class Array(Device, frozen=True, kw_only=True):
    rating_w: Positive
    gamma_pdc: float | None = None
    tilt: Annotated[float, Meta(ge=0, le=180)] | None = None
    azimuth: Annotated[float, Meta(ge=0, le=360)] | None = None
    area_m2: Positive | None = None
    weather: str | None = None
    mounting: Literal[
        "open_rack_glass_polymer",
        "open_rack_glass_glass",
        "close_mount_glass_glass",
        "insulated_back_glass_polymer",
    ] = "open_rack_glass_polymer"
    temp_cell_reference_c: Annotated[float, Meta(ge=-30, le=90)] | None = None
    thresholds: Thresholds = Thresholds()


class Site(Section, frozen=True, kw_only=True):
    id: str
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    timezone: str
    sensors: tuple[Device, ...] = field(default=(), name="sensor")
    arrays: tuple[Array, ...] = field(default=(), name="array")


class Kafka(Section, frozen=True, kw_only=True):
    bootstrap: Text
    topic: KafkaName = "pv.readings"
    group: KafkaName = "pvwatch"
    partitions: Count = 6
    replication: Count | None = None
    tls: bool = False
    tls_ca_file: Text | None = None
    tls_cert_file: Text | None = None
    tls_key_file: Text | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    sasl_username: Text | None = None


class InfluxDB(Section, frozen=True, kw_only=True):
    url: Annotated[str, Meta(pattern=r"^https?://[^@\s]+$")]
    database: Annotated[str, Meta(pattern=r'^[^"\\\s]+$')] = "pvwatch"
    username: Text = "pvwatch"
    tls_ca_file: Text | None = None
    timeout_s: Positive = 30.0


class Screening(Section, frozen=True, kw_only=True):
    # What 16- and 32-bit registers and data loggers send for "no value".
    sentinels: tuple[float, ...] = (65535, -9999, -32768, 2147483647, -2147483648, 4294967295)
    ranges: Ranges = {}


class Service(Section, frozen=True, kw_only=True):
    settle_interval_s: Positive = 2.0
    analyse_interval_s: Positive = 5.0


class Config(Section, frozen=True, kw_only=True):
    kafka: Kafka | None = None
    influxdb: InfluxDB | None = None
    service: Service = Service()
    readings: Screening = Screening()
    thresholds: Thresholds = Thresholds()
    sites: tuple[Site, ...] = field(default=(), name="site")
