"""The fleet dashboard: which arrays need attention, and how the arrays compare."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from .panels import (
    KWH,
    NO_IRRADIANCE,
    RATE,
    RATIO,
    REFERENCE,
    Panel,
    array_link,
    chart,
    figure,
    listing,
    new_dashboard,
    open_incidents,
    period_totals,
    sorted_by,
)
from .queries import (
    ARRAY,
    DEVICE,
    INDEX,
    IS_OPEN,
    JUDGED,
    LAST_DAYS,
    NEWEST,
    SITE,
    alert_annotations,
    influx,
    plant_variables,
    rows,
    side_variable,
)

_DAYS = f'FROM "day" WHERE {ARRAY} AND "${{side}}_readings" > 0 AND $timeFilter'
_OPEN = f'FROM "incident" WHERE {SITE} AND {IS_OPEN}'
_PR = 'sum("${side}_pr_yield_h") / sum("${side}_pr_reference_h") AS "PR"'


def dashboard() -> Dashboard:
    sections = {"Needs attention": _attention(), "Arrays": _arrays(), "Day by day": _days(), "Budget": _budget()}
    board = new_dashboard("fleet", "Fleet", "30d", sections).refresh("5m")
    return board.variables([*plant_variables(many_arrays=True, with_portfolio=True), side_variable()]).annotations(
        alert_annotations(False)
    )


def _attention() -> list[Panel]:
    return [
        figure(
            "Incidents",
            "The number of open warning and critical incidents at the selected sites.",
            "none",
            influx(f'SELECT count("id") {_OPEN} AND "severity" != \'info\''),
            [(None, "green"), (1, "red")],
        ).no_value("0"),
        figure(
            "Energy lost",
            "The energy lost to all open incidents at the selected sites since they began.",
            KWH,
            influx(f'SELECT sum("lost_kwh") {_OPEN}'),
        ).no_value("0"),
        figure(
            "Energy",
            "The energy produced on the days that start in the selected time range.",
            KWH,
            influx(f'SELECT sum("${{side}}_energy_kwh") {_DAYS}'),
        ),
        figure(
            "PR",
            "The PR of the selected arrays, including outages: their energy over rating times insolation.",
            RATIO,
            influx(f"""SELECT sum("energy") / sum("reference") AS "PR" FROM (SELECT
                "${{side}}_pr_yield_h" * "rating_kw" AS "energy",
                "${{side}}_pr_reference_h" * "rating_kw" AS "reference" {_DAYS}) WHERE $timeFilter"""),
        ),
        figure(
            "Availability",
            "The share of the evaluated daylight hours that had no outage. Large and small arrays count alike.",
            RATIO,
            influx(f"""SELECT sum("available_h") / (sum("available_h") + sum("down_h")) AS "availability"
                FROM "loss" WHERE {ARRAY} AND $timeFilter"""),
        ),
        figure(
            "Nameplate",
            "The total configured DC rating of the selected arrays.",
            "watt",
            influx(f'SELECT sum("rating_w") FROM "roster" WHERE {ARRAY}'),
        ),
        open_incidents(of_sites=True),
    ]


def _arrays() -> list[Panel]:
    return [
        listing(
            "Latest day",
            "Each array's latest day so far, in its site's time zone. The lowest PR comes first.",
            rows(f"""SELECT "period" AS "day", "${{side}}_energy_kwh" AS "energy", "${{side}}_yield_h" AS "yield",
                "${{side}}_pr" AS "PR" FROM "day"
                WHERE {ARRAY} AND "${{side}}_readings" > 0 AND {LAST_DAYS} GROUP BY "array" {NEWEST}"""),
            {
                "array": array_link("array"),
                "day": {},
                "energy": {"unit": KWH},
                "yield": {"unit": "suffix: kWh/kW", "decimals": 2},
                "PR": {"unit": RATIO},
            },
        ).with_transformation(sorted_by("PR")),
        listing(
            "Last reading",
            "Each array's last power reading in the selected time range. The longest data gap comes first.",
            rows(
                f'SELECT last("p_${{side}}") AS "power" FROM "record" WHERE {DEVICE} AND $timeFilter GROUP BY "device"'
            ),
            {
                "device": array_link("array"),
                "Time": {"displayName": "last reading", "unit": "dateTimeFromNow"},
                "power": {"unit": "watt"},
            },
        ).with_transformation(sorted_by("Time")),
        listing(
            "Selected time range",
            "Yield is kWh per kW of nameplate power. Data coverage is averaged over the days that have readings.",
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
            "The best estimate of each array's degradation rate over its whole history, with its 95% interval. "
            "A negative rate is a loss.",
            rows(f"""SELECT "array", "side", "value" AS "rate", "low", "high" FROM "finding"
                WHERE {ARRAY} AND "name" = 'best'"""),
            {"array": array_link("long-term"), "side": {}}
            | {name: {"unit": RATE, "decimals": 2} for name in ("rate", "low", "high")},
        ).with_transformation(sorted_by("rate")),
        listing(
            "Performance index",
            "Actual over expected energy in the selected time range, also for arrays without an irradiance sensor. "
            "The reference is what the expectation rests on for most days. The lowest index comes first.",
            rows(f"""SELECT {INDEX} AS "index", sum("expected_kwh") AS "expected", mode("reference") AS "reference"
                {JUDGED} GROUP BY "array" """),
            {"array": array_link("array"), "index": {"unit": RATIO}, "expected": {"unit": KWH}, "reference": REFERENCE},
        ).with_transformation(sorted_by("index")),
        chart(
            "Performance index by day",
            "Actual over expected energy, so 100% is healthy. The table beside it gives each array's reference.",
            RATIO,
            influx(f'SELECT "compared_kwh" / "expected_kwh" AS "index" {JUDGED} GROUP BY "array"', "$tag_array"),
        ),
    ]


def _budget() -> list[Panel]:
    months = f'FROM "month" WHERE {ARRAY} AND "${{side}}_readings" > 0 AND $timeFilter'
    with_data = f"""SELECT sum("covered") AS "with data" FROM (SELECT "${{side}}_coverage" * "rating_kw" AS "covered"
        {_DAYS}) WHERE $timeFilter GROUP BY time(1d) fill(0)"""
    return [
        period_totals(
            "Energy and budget by month",
            "The energy of the selected arrays, and the whole month's budget of the selected sites.",
            {
                "energy": rows(f'SELECT "period", "${{side}}_energy_kwh" AS "energy" {months}'),
                "budget": rows(f'SELECT "period", "energy_kwh" AS "budget" FROM "budget" WHERE {SITE} AND $timeFilter'),
            },
        )
        .unit(KWH)
        .time_from("1y"),
        chart(
            "Capacity with data",
            "Each array's rating times the share of the day's daylight that has data. Compare it with the nameplate.",
            "kwatt",
            influx(with_data),
        ),
    ]


def _days() -> list[Panel]:
    return [
        period_totals(
            "Energy by day",
            "The total energy of the selected arrays, grouped by each site's local date.",
            {"energy": rows(f'SELECT "period", "${{side}}_energy_kwh" AS "energy" {_DAYS}')},
        ).unit(KWH),
        chart(
            "PR at 25 °C by day",
            "This PR is corrected for temperature, so an array that drifts away from the others has a fault. "
            "Only arrays with temperature data are shown.",
            RATIO,
            influx(f'SELECT "${{side}}_pr_stc" {_DAYS} GROUP BY "array"', "$tag_array"),
        ).no_value(NO_IRRADIANCE),
    ]
