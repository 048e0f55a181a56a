"""What /metrics shows."""

from typing import get_args

from prometheus_client import Counter, Gauge, Histogram

from pvwatch.timeseries.readings import Reason, Reject

READINGS = Counter("pvwatch_readings", "Device timestamps that this process has stored; repeats are not counted")
REJECTS = Counter("pvwatch_rejects", "Messages, readings and values that this process refused", ["reason"])
LAG = Gauge("pvwatch_lag_messages", "Messages or blocks that wait to be handled", ["stage"])
DIRTY_DAYS = Gauge("pvwatch_unsettled_days", "Device days whose windows this process has yet to bring up to date")
STORE_SECONDS = Histogram("pvwatch_store_latency_seconds", "Time taken by the store", ["operation"])
STORE_ERRORS = Counter("pvwatch_store_errors", "Store operations that failed")
ANALYSIS_AGE = Gauge("pvwatch_analysis_age_seconds", "Time since any process last finished all due analysis")
ANALYSIS_ERRORS = Counter("pvwatch_analysis_errors", "Analyses of one array that failed")
PROBLEMS = Gauge("pvwatch_health_problems", "How many parts /healthz names as failing")
OUTBOX = Gauge("pvwatch_outbox_events", "News of alerts that waits to be sent", ["route"])
NOTIFY_ERRORS = Counter("pvwatch_notify_errors", "Attempts to send that failed", ["route"])

# A series that starts at zero lets rate() see its first increase.
for _reason in get_args(Reason):
    REJECTS.labels(_reason)
ANALYSIS_AGE.set(float("nan"))


def count_rejects(rejects: list[Reject]) -> None:
    for reject in rejects:
        REJECTS.labels(reject.reason).inc(reject.count)
