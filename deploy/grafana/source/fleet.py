"""What needs attention, and how the arrays compare."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from .panels import (
    KWH,
    RATE,
    RATIO,
    Panel,
    array_link,
    chart,
    daily_totals,
    figure,
    listing,
    new_dashboard,
    open_alerts,
    sorted_by,
)
from .queries import (
    ARRAY,
    DEVICE,
    IS_OPEN,
    LAST_DAYS,
    NEWEST,
    alert_annotations,
    influx,
    plant_variables,
    rows,
    side_variable,
)

_DAYS = f'FROM "day" WHERE {ARRAY} AND "${{side}}_readings" > 0 AND $timeFilter'
_OPEN = f'FROM "alert" WHERE {ARRAY} AND {IS_OPEN}'
_PR = 'sum("${side}_pr_yield_h") / sum("${side}_pr_reference_h") AS "PR"'


def dashboard() -> Dashboard:
    sections = {"Needs attention": _attention(), "Arrays": _arrays(), "Day by day": _days()}
    board = new_dashboard("fleet", "Fleet", "30d", sections).refresh("5m")
    return board.variables([*plant_variables(many_arrays=True), side_variable()]).annotations(alert_annotations(False))


def _attention() -> list[Panel]:
    return [
        figure(
            "Alerts",
            "Of any severity.",
            "none",
            influx(f'SELECT count("id") {_OPEN}'),
            [(None, "green"), (1, "red")],
        ).no_value("0"),
        figure("Lost to them", "Since each open alert began.", KWH, influx(f'SELECT sum("lost_kwh") {_OPEN}')).no_value(
            "0"
        ),
        figure(
            "Energy", "Of the days that start in the range.", KWH, influx(f'SELECT sum("${{side}}_energy_kwh") {_DAYS}')
        ),
        figure(
            "PR",
            "Outages included. A small array counts as much as a large one.",
            RATIO,
            influx(f"SELECT {_PR} {_DAYS}"),
        ),
        figure(
            "Availability",
            "The share of judged daylight hours without an outage.",
            RATIO,
            influx(f"""SELECT sum("available_h") / (sum("available_h") + sum("down_h")) AS "availability"
                FROM "loss" WHERE {ARRAY} AND $timeFilter"""),
        ),
        figure(
            "Nameplate", "DC, as configured.", "watt", influx(f'SELECT sum("rating_w") FROM "roster" WHERE {ARRAY}')
        ),
        open_alerts(),
    ]


def _arrays() -> list[Panel]:
    return [
        listing(
            "Latest day",
            "Each array's own local day so far, with the lowest PR on top.",
            rows(f"""SELECT "period" AS "day", "${{side}}_energy_kwh" AS "energy", "${{side}}_pr" AS "PR" FROM "day"
                WHERE {ARRAY} AND "${{side}}_readings" > 0 AND {LAST_DAYS} GROUP BY "array" {NEWEST}"""),
            {"array": array_link("array"), "day": {}, "energy": {"unit": KWH}, "PR": {"unit": RATIO}},
        ).with_transformation(sorted_by("PR")),
        listing(
            "Last heard",
            "The last minute with power in the range, with the longest silence on top.",
            rows(
                f'SELECT last("p_${{side}}") AS "power" FROM "record" WHERE {DEVICE} AND $timeFilter GROUP BY "device"'
            ),
            {
                "device": array_link("array"),
                "Time": {"displayName": "heard", "unit": "dateTimeFromNow"},
                "power": {"unit": "watt"},
            },
        ).with_transformation(sorted_by("Time")),
        listing(
            "Over the range",
            "Yield is kWh for each kW of nameplate. Coverage is the mean over the days with readings.",
            rows(f"""SELECT {_PR}, sum("${{side}}_energy_kwh") AS "energy", sum("${{side}}_yield_h") AS "yield",
                mean("${{side}}_coverage") AS "coverage" {_DAYS} GROUP BY "array" """),
            {
                "array": array_link("array"),
                "PR": {"unit": RATIO},
                "energy": {"unit": KWH},
                "yield": {"unit": "suffix: kWh/kW", "decimals": 1},
                "coverage": {"unit": RATIO},
            },
        ).with_transformation(sorted_by("PR")),
        listing(
            "Degradation",
            "The rate to quote, with its 95% interval, from the whole history. Negative is a loss.",
            rows(f"""SELECT "array", "side", "value" AS "rate", "low", "high" FROM "finding"
                WHERE {ARRAY} AND "name" = 'best'"""),
            {"array": array_link("long-term"), "side": {}}
            | {name: {"unit": RATE, "decimals": 2} for name in ("rate", "low", "high")},
        ).with_transformation(sorted_by("rate")),
    ]


def _days() -> list[Panel]:
    return [
        daily_totals(
            "Energy by day",
            "All chosen arrays together, by each one's local date.",
            rows(f'SELECT "period", "${{side}}_energy_kwh" AS "energy" {_DAYS}'),
            "energy",
        ).unit(KWH),
        chart(
            "PR at 25 °C by day",
            "Heat is taken out, so an array that leaves the others has a fault. It needs a temperature.",
            RATIO,
            influx(f'SELECT "${{side}}_pr_stc" {_DAYS} GROUP BY "array"', "$tag_array"),
        ),
    ]
