"""Whether readings get through, and what is refused."""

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
        "Store, analysis and notices": _work(),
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
            "Of those that Prometheus scrapes.",
            RATIO,
            prom_now(f"avg(up{_JOB})"),
            [(None, "red"), (1, "green")],
        ),
        figure("Readings", "Stored each second. Repeats are not counted.", _PER_S, prom_now(readings)),
        figure(
            "Refused",
            "As a share of all that came.",
            RATIO,
            prom_now(f"{rejects} / clamp_min({rejects} + {readings}, 1e-9)"),
            [(None, "green"), (0.05, "orange")],
        ),
        figure("Lag", "Of the stage that is furthest behind.", "short", prom_now(f"max(pvwatch_lag_messages{_JOB})")),
        figure(
            "Unsettled days",
            "Device days whose windows are behind.",
            "short",
            prom_now(f"sum(pvwatch_unsettled_days{_JOB})"),
        ),
        figure(
            "Analysis age",
            "Time since all due analysis was last finished.",
            "s",
            prom_now(f"min(pvwatch_analysis_age_seconds{_JOB})"),
            [(None, "green"), (3600, "red")],
        ),
    ]


def _readings() -> list[Panel]:
    return [
        chart(
            "Readings stored", "By process.", _PER_S, prom(_rate("pvwatch_readings_total", "instance"), "{{instance}}")
        ),
        chart(
            "Lag",
            "Messages that wait for intake, and blocks that wait for the processor.",
            "short",
            prom(f"max by (stage) (pvwatch_lag_messages{_JOB})", "{{stage}}"),
        ),
        chart(
            "Refused, by reason",
            "Messages, readings and single values.",
            _PER_S,
            prom(f"{_rate('pvwatch_rejects_total', 'reason')} > 0", "{{reason}}"),
        ).no_value("Nothing was refused"),
        listing(
            "Latest rejects",
            "From the chosen database, whatever the site. `pvwatch rejects` has their payloads.",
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
            "The median and the 99th percentile.",
            "s",
            prom(f"histogram_quantile(0.5, {latency})", "{{operation}}, median"),
            prom(f"histogram_quantile(0.99, {latency})", "{{operation}}, 99%"),
        ),
        chart(
            "Errors",
            "The log names each cause, and so does /healthz.",
            _PER_S,
            prom(_rate("pvwatch_store_errors_total"), "store"),
            prom(_rate("pvwatch_analysis_errors_total"), "analysis"),
            prom(_rate("pvwatch_notify_errors_total", "route"), "sending to {{route}}"),
        ).min(0),
        chart(
            "Work that waits",
            "Both should come back to zero.",
            "short",
            prom(f"sum(pvwatch_unsettled_days{_JOB})", "unsettled days"),
            prom(f"max by (route) (pvwatch_outbox_events{_JOB})", "news for {{route}}"),
        ).min(0),
        chart(
            "Analysis age",
            "It climbs while the analyst is busy, failing or absent.",
            "s",
            prom(f"min(pvwatch_analysis_age_seconds{_JOB})", "age"),
        ).min(0),
    ]


def _processes() -> list[Panel]:
    return [
        chart(
            "CPU",
            "Of one core. A process that stays near 100% needs another beside it.",
            RATIO,
            prom(_rate("process_cpu_seconds_total", "instance"), "{{instance}}"),
        ).min(0),
        chart("Memory", "Resident.", "bytes", prom(f"process_resident_memory_bytes{_JOB}", "{{instance}}")).min(0),
    ]
