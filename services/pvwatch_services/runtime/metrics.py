"""The Prometheus metrics that /metrics serves."""

from typing import get_args

from prometheus_client import Counter, Gauge, Histogram

from pvwatch.timeseries.readings import Reason, Reject

READINGS = Counter("pvwatch_readings", "Readings that this process has stored, not counting duplicates")
REJECTS = Counter("pvwatch_rejects", "Messages, readings and values that this process rejected", ["reason"])
LAG = Gauge("pvwatch_lag_messages", "Messages or blocks that are waiting to be processed", ["stage"])
OWNED_SITES = Gauge("pvwatch_owned_sites", "Sites that this process works on in a role", ["role"])
DIRTY_DAYS = Gauge("pvwatch_unsettled_days", "Dirty device-days that this process has yet to aggregate")
STORE_SECONDS = Histogram("pvwatch_store_latency_seconds", "Duration of store operations", ["operation"])
STORE_ERRORS = Counter("pvwatch_store_errors", "Store operations that failed")
ANALYSIS_AGE = Gauge("pvwatch_analysis_age_seconds", "Time since the slowest analyst finished all due analysis")
ANALYSIS_ERRORS = Counter("pvwatch_analysis_errors", "Failed analyses, counted per array")
PROBLEMS = Gauge("pvwatch_health_problems", "Parts of the service that /healthz reports as failing")
OUTBOX = Gauge("pvwatch_outbox_events", "Alert events that are waiting to be sent", ["route"])
SET_ASIDE = Gauge("pvwatch_set_aside_events", "Alert events that a receiver refused", ["route"])
NOTIFY_ERRORS = Counter("pvwatch_notify_errors", "Failed attempts to send a notification", ["route"])
PROVIDER_CALLS = Counter("pvwatch_provider_calls", "Calls to the weather provider, as it counts them")
PROVIDER_ERRORS = Counter("pvwatch_provider_errors", "Failed requests to the weather provider", ["reason"])
PROVIDER_FAILING = Gauge("pvwatch_provider_failing_sensors", "This process's sensors whose latest request failed")
PROVIDER_PENDING_DAYS = Gauge("pvwatch_provider_pending_days", "Days of weather that this process has yet to fetch")
CONFIG_OK = Gauge("pvwatch_config_last_reload_successful", "0 while the configuration file is refused, else 1")
CONFIG_LOADED = Gauge("pvwatch_config_last_reload_success_timestamp_seconds", "When the file was last accepted")
CONFIG_NEEDS_RESTART = Gauge("pvwatch_config_needs_restart", "1 while a changed setting waits for a restart, else 0")

# A series that starts at zero lets rate() see its first increase.
for _reason in get_args(Reason):
    REJECTS.labels(_reason)
for _reason in ("away", "limited", "refused", "bad_answer"):
    PROVIDER_ERRORS.labels(_reason)
ANALYSIS_AGE.set(float("nan"))


def forget_routes() -> None:
    """Reset the gauges of notification routes, which another process or a new configuration has taken over."""
    OUTBOX.clear()
    SET_ASIDE.clear()


def forget_sites() -> None:
    """Reset the gauges of a processor's sites, when it is given others."""
    DIRTY_DAYS.set(0)
    PROVIDER_FAILING.set(0)
    PROVIDER_PENDING_DAYS.set(0)


def count_rejects(rejects: list[Reject]) -> None:
    for reject in rejects:
        REJECTS.labels(reject.reason).inc(reject.count)
