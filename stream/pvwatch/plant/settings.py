"""The top-level structure of pvwatch.toml. docs/configuration.md explains the keys."""

from typing import Annotated

from msgspec import Meta, field

from pvwatch.plant.intake import Intake
from pvwatch.plant.notify import Route
from pvwatch.plant.scheduled_reports import ScheduledReport
from pvwatch.plant.section import NonNegative, Positive, Section, Text
from pvwatch.plant.sites import Site, Thresholds

LEAST_KEPT_DAYS = 400  # The efficiency curve reads a year of minute records.


class InfluxDB(Section, frozen=True, kw_only=True):
    url: Annotated[str, Meta(pattern=r"^https?://[^@\s]+$")]
    database: Annotated[str, Meta(pattern=r'^[^"\\\s]+$')] = "pvwatch"
    username: Text = "pvwatch"
    tls_ca_file: Text | None = None
    timeout_s: Positive = 30.0
    allow_expiry: bool = False


class Service(Section, frozen=True, kw_only=True):
    settle_interval_s: Positive = 2.0
    analyse_interval_s: Positive = 5.0
    keep_minutes_days: Annotated[int, Meta(ge=LEAST_KEPT_DAYS)] | None = None
    notify_group_wait_s: NonNegative = 45.0
    notify_repeat_s: Positive = 60.0


class Config(Intake, frozen=True, kw_only=True):
    influxdb: InfluxDB | None = None
    service: Service = Service()
    thresholds: Thresholds = Thresholds()
    routes: tuple[Route, ...] = field(default=(), name="notify")
    reports: tuple[ScheduledReport, ...] = field(default=(), name="report")
    sites: tuple[Site, ...] = field(default=(), name="site")
