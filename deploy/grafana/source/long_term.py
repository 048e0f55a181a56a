"""One array over the years: its months, its rate of degradation, and its efficiency."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.dashboard import VariableSort

from .panels import (
    BARS,
    DASHED,
    KWH,
    POINTS,
    RATE,
    RATIO,
    Look,
    Panel,
    against_irradiance,
    band,
    chart,
    colour,
    figure,
    listing,
    new_dashboard,
)
from .queries import ARRAY, NEWEST, SIDE, Target, alert_annotations, influx, plant_variables, query_variable, rows

_OWN = f"{ARRAY} AND {SIDE}"
_RATES: dict[str, Look] = {name: {"unit": RATE, "decimals": 2} for name in ("rate", "low", "high")}


def dashboard() -> Dashboard:
    # DC comes first where it is reported, as in `pvwatch degradation`.
    side = query_variable("side", f'SHOW TAG VALUES FROM "finding" WITH KEY = "side" WHERE {ARRAY}')
    variables = [*plant_variables(many_arrays=False), side.sort(VariableSort.ALPHABETICAL_DESC)]
    sections = {
        "The rate to quote": _best(),
        "Months": _months(),
        "Degradation": _methods(),
        "Efficiency": _efficiency(),
    }
    board = new_dashboard("long-term", "Long-term performance and degradation", "5y", sections)
    # Monthly results are stamped in UTC, and would show as the month before to the west of it.
    return board.timezone("utc").variables(variables).annotations(alert_annotations(True))


def _finding(name: str, field: str = "value") -> Target:
    return influx(f"""SELECT "{field}" FROM "finding" WHERE {_OWN} AND "name" = '{name}'""")


def _best() -> list[Panel]:
    figures = [
        figure(
            "Degradation", "From the whole history, whatever the range. Negative is a loss.", RATE, _finding("best")
        ),
        figure("95% low", "The lower end of the rate's interval.", RATE, _finding("best", "low")),
        figure("95% high", "The upper end of the rate's interval.", RATE, _finding("best", "high")),
        figure("Fitted rating", "Power at 1000 W/m² and 25 °C, from the readings.", "watt", _finding("rating_w")),
    ]
    basis = listing(
        "What it rests on",
        "Why this method was chosen, or why there is no rate yet; and what to doubt.",
        rows(f"""SELECT "name", "through", "text" FROM "finding"
            WHERE {_OWN} AND "name" =~ /^(best|sensor_drift|warnings)$/"""),
        {
            "name": {"custom.width": 130},
            "through": {"custom.width": 100},
            "text": {"custom.inspect": True, "custom.wrapText": True},
        },
        width=24,
    )
    return [*(one.span(6).decimals(2).no_value("not yet") for one in figures), basis.height(6)]


def _months() -> list[Panel]:
    months = f'FROM "month" WHERE {ARRAY} AND "${{side}}_readings" > 0 AND $timeFilter'
    return [
        chart(
            "PR by month",
            "PR keeps outages in. Filtered PR takes only bright, steady minutes.",
            RATIO,
            influx(f"""SELECT "${{side}}_pr" AS "PR", "${{side}}_pr_stc" AS "PR at 25 °C",
                "${{side}}_pr_filtered" AS "filtered PR" {months}"""),
        ),
        chart(
            "Yield by month",
            "The reference is what the light would have given at the nameplate's efficiency.",
            "suffix: kWh/kW",
            influx(f'SELECT "${{side}}_yield_h" AS "yield", "insolation_kwh_m2" AS "reference" {months}'),
            looks={
                "yield": BARS | colour("green"),
                "reference": colour("text") | DASHED | {"custom.lineInterpolation": "stepAfter"},
            },
        ).min(0),
        listing(
            "Years",
            "Calendar years. Coverage shows which are partial.",
            rows(f"""SELECT "period" AS "year", "${{side}}_energy_kwh" AS "energy", "${{side}}_pr" AS "PR",
                "${{side}}_capacity_factor" AS "capacity factor", "${{side}}_coverage" AS "coverage"
                FROM "year" WHERE {ARRAY} AND "${{side}}_readings" > 0 ORDER BY time DESC"""),
            {
                "year": {},
                "energy": {"unit": KWH},
                **{name: {"unit": RATIO} for name in ("PR", "capacity factor", "coverage")},
            },
        ),
        chart(
            "Losses without a fault, by week",
            "Heat is negative where the cold was a gain. A fault's loss is in its alert.",
            KWH,
            influx(f"""SELECT sum("temperature_kwh") AS "heat", sum("clipping_kwh") AS "clipping",
                sum("curtailment_kwh") AS "curtailment" FROM "loss"
                WHERE {ARRAY} AND $timeFilter GROUP BY time(7d, 4d) fill(none)"""),
        ),
    ]


def _methods() -> list[Panel]:
    parts = f'FROM "decomposition" WHERE {_OWN} AND $timeFilter'
    return [
        chart(
            "Trend",
            "Monthly filtered PR, and its centred moving average over a year.",
            RATIO,
            influx(f'SELECT "pr_filtered" AS "filtered PR", "trend" {parts}'),
            looks={"filtered PR": POINTS | colour("blue"), "trend": colour("orange") | {"custom.lineWidth": 3}},
        ),
        chart(
            "Season and remainder",
            "The other two parts of the decomposition. All three add up to the filtered PR.",
            RATIO,
            influx(f'SELECT "seasonal", "irregular" {parts}'),
        ),
        listing(
            "Every method",
            "Each one's latest rate with its 95% interval, or its reason for having none.",
            rows(f"""SELECT "rate_pct_per_year" AS "rate", "low", "high", "through", "reason" FROM "estimate"
                WHERE {_OWN} GROUP BY "method" {NEWEST}"""),
            {"method": {}, **_RATES, "through": {}, "reason": {"custom.inspect": True}},
        ).height(12),
        chart(
            "The rate as it stood each month",
            "By decomposition, with its 95% interval. It settles as the years add up.",
            RATE,
            influx(f"""SELECT "rate_pct_per_year" AS "rate", "low", "high" FROM "estimate"
                WHERE {_OWN} AND "method" = 'decomposition' AND $timeFilter"""),
            looks={"rate": colour("blue"), **band("low", "high", "blue")},
        ).height(12),
        listing(
            "Rate by irradiance threshold",
            "A rate that moves with the threshold, in W/m², owes something to the filter.",
            rows(f"""SELECT "name", "value" AS "rate", "low", "high" FROM "finding"
                WHERE {_OWN} AND "name" =~ /^sweep_/"""),
            {"name": {"displayName": "threshold"}, **_RATES},
        ),
        chart(
            "Filtered PR by irradiance threshold",
            "The months behind each of those rates.",
            RATIO,
            influx(
                f'SELECT "pr_filtered" FROM "sweep" WHERE {_OWN} AND $timeFilter GROUP BY "min_poa"',
                "$tag_min_poa W/m²",
            ),
        ),
    ]


def _efficiency() -> list[Panel]:
    return [
        against_irradiance(
            "Efficiency against irradiance",
            "The median, and the 5% and 95% quantiles, of the last year. It is PR where the area is not configured.",
            RATIO,
            rows(f"""SELECT "poa", "q05" AS "5%", "q50" AS "median", "q95" AS "95%" FROM "curve"
                WHERE {ARRAY} AND "measure" !~ /stc/"""),
            {"median": colour("blue"), **band("5%", "95%", "blue")},
        ),
        against_irradiance(
            "Where the light falls",
            "The share of the last year's daylight hours at each irradiance.",
            RATIO,
            rows(f'SELECT "poa", "share" FROM "light" WHERE {ARRAY}'),
            {"share": BARS | colour("yellow") | {"custom.barAlignment": 0}},
        ),
    ]
