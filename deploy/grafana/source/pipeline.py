"""The pipeline dashboard: whether readings are being stored, and what is refused."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from .panels import RATIO, Panel, chart, figure, listing, new_dashboard
from .queries import PROMETHEUS, alert_annotations, plant_variables, prom, prom_now, query_variable, rows

_JOB = '{job="$job"}'
_PER_S = "suffix:/s"


def dashboard() -> Dashboard:
    job = query_variable("job", "label_values(pvwatch_readings_total, job)", PROMETHEUS)
    sections = {
        "Now": _now(),
        "Readings": _readings(),
        "Store, analysis and notifications": _work(),
        "Processes": _processes(),
    }
    board = new_dashboard("pipeline", "Pipeline health", "6h", sections).refresh("30s")
    return board.variables([job, *plant_variables(many_arrays=True)]).annotations(alert_annotations(False))


def _rate(counter: str, by: str = "job") -> str:
    return f"sum by ({by}) (rate({counter}{_JOB}[$__rate_interval]))"


def _now() -> list[Panel]:
    rejects, readings = _rate("pvwatch_rejects_total"), _rate("pvwatch_readings_total")
    return [
        figure(
            "Processes up",
            "The share of the pvwatch processes scraped by Prometheus that are up.",
            RATIO,
            prom_now(f"avg(up{_JOB})"),
            [(None, "red"), (1, "green")],
        ),
        figure("Readings", "Readings stored per second. Duplicates are not counted.", _PER_S, prom_now(readings)),
        figure(
            "Refused",
            "The share of all input that was refused.",
            RATIO,
            prom_now(f"{rejects} / clamp_min({rejects} + {readings}, 1e-9)"),
            [(None, "green"), (0.05, "orange")],
        ),
        figure(
            "Lag",
            "The number of messages waiting for the stage that is furthest behind.",
            "short",
            prom_now(f"max(pvwatch_lag_messages{_JOB})"),
        ),
        figure(
            "Pending days",
            "Device-days whose latest readings are not yet aggregated into the stored totals.",
            "short",
            prom_now(f"sum(pvwatch_unsettled_days{_JOB})"),
        ),
        figure(
            "Analysis age",
            "The time since all pending analysis was last finished.",
            "s",
            prom_now(f"min(pvwatch_analysis_age_seconds{_JOB})"),
            [(None, "green"), (3600, "red")],
        ),
    ]


def _readings() -> list[Panel]:
    return [
        chart(
            "Readings stored",
            "Readings stored per second by each process.",
            _PER_S,
            prom(_rate("pvwatch_readings_total", "instance"), "{{instance}}"),
        ),
        chart(
            "Lag",
            "Messages waiting for intake, and blocks (batches of readings) waiting for the processor.",
            "short",
            prom(f"max by (stage) (pvwatch_lag_messages{_JOB})", "{{stage}}"),
        ),
        chart(
            "Refused, by reason",
            "Messages, readings and single values refused per second.",
            _PER_S,
            prom(f"{_rate('pvwatch_rejects_total', 'reason')} > 0", "{{reason}}"),
        ).no_value("Nothing was refused"),
        listing(
            "Latest rejects",
            "Refused input in the selected database, for all sites. Run `pvwatch rejects --json` to see the payloads.",
            rows("""SELECT "reason", "device", "count", "detail" FROM "reject"
                WHERE $timeFilter ORDER BY time DESC LIMIT 200"""),
            {"Time": {}, "reason": {}, "device": {}, "count": {}, "detail": {"custom.inspect": True}},
        ),
    ]


def _work() -> list[Panel]:
    latency = _rate("pvwatch_store_latency_seconds_bucket", "le, operation")
    return [
        chart(
            "Store latency",
            "The median and the 99th percentile of the time that each store operation takes.",
            "s",
            prom(f"histogram_quantile(0.5, {latency})", "{{operation}}, median"),
            prom(f"histogram_quantile(0.99, {latency})", "{{operation}}, 99%"),
        ),
        chart(
            "Errors",
            "Store, analysis and notification errors per second. The log and /healthz give the causes.",
            _PER_S,
            prom(_rate("pvwatch_store_errors_total"), "store"),
            prom(_rate("pvwatch_analysis_errors_total"), "analysis"),
            prom(_rate("pvwatch_notify_errors_total", "route"), "sending to {{route}}"),
        ).min(0),
        chart(
            "Pending work",
            "Device-days waiting to be aggregated, and notifications waiting to be sent. Both should return to zero.",
            "short",
            prom(f"sum(pvwatch_unsettled_days{_JOB})", "days to aggregate"),
            prom(f"max by (route) (pvwatch_outbox_events{_JOB})", "notifications for {{route}}"),
        ).min(0),
        chart(
            "Analysis age",
            "Time since all pending analysis last finished. It rises while the analyst is busy, failing or down.",
            "s",
            prom(f"min(pvwatch_analysis_age_seconds{_JOB})", "age"),
        ).min(0),
    ]


def _processes() -> list[Panel]:
    return [
        chart(
            "CPU",
            "CPU use as a share of one core. If a process stays near 100%, add another process.",
            RATIO,
            prom(_rate("process_cpu_seconds_total", "instance"), "{{instance}}"),
        ).min(0),
        chart(
            "Memory",
            "The resident memory of each process.",
            "bytes",
            prom(f"process_resident_memory_bytes{_JOB}", "{{instance}}"),
        ).min(0),
    ]
