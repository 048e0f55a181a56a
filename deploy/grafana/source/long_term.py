"""The long-term dashboard of one array: monthly results, degradation rate and efficiency."""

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
        "Best estimate of degradation": _best(),
        "Months": _months(),
        "Degradation": _methods(),
        "Efficiency": _efficiency(),
    }
    board = new_dashboard("long-term", "Long-term performance and degradation", "5y", sections)
    # Monthly results have UTC timestamps. In a time zone west of UTC they would appear in the previous month.
    return board.timezone("utc").variables(variables).annotations(alert_annotations(True))


def _finding(name: str, field: str = "value") -> Target:
    return influx(f"""SELECT "{field}" FROM "finding" WHERE {_OWN} AND "name" = '{name}'""")


def _best() -> list[Panel]:
    figures = [
        figure(
            "Degradation",
            "The rate over the whole history, regardless of the selected time range. A negative rate is a loss.",
            RATE,
            _finding("best"),
        ),
        figure("95% low", "The lower end of the rate's 95% confidence interval.", RATE, _finding("best", "low")),
        figure("95% high", "The upper end of the rate's 95% confidence interval.", RATE, _finding("best", "high")),
        figure(
            "Fitted rating",
            "The array's power at 1000 W/m² and 25 °C, fitted to its readings.",
            "watt",
            _finding("rating_w"),
        ),
    ]
    basis = listing(
        "Method and warnings",
        "Why this method was chosen, or why there is no rate yet. Also lists sensor drift and data-quality warnings.",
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
            "PR includes outages. Filtered PR uses only minutes with high, steady irradiance.",
            RATIO,
            influx(f"""SELECT "${{side}}_pr" AS "PR", "${{side}}_pr_stc" AS "PR at 25 °C",
                "${{side}}_pr_filtered" AS "filtered PR" {months}"""),
        ),
        chart(
            "Yield by month",
            "The reference yield is what the month's insolation would have produced at nameplate efficiency.",
            "suffix: kWh/kW",
            influx(f'SELECT "${{side}}_yield_h" AS "yield", "insolation_kwh_m2" AS "reference" {months}'),
            looks={
                "yield": BARS | colour("green"),
                "reference": colour("text") | DASHED | {"custom.lineInterpolation": "stepAfter"},
            },
        ).min(0),
        listing(
            "Years",
            "Results by calendar year. Low coverage shows that a year's data is incomplete.",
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
            "The heat loss is negative when cold modules gave a gain. Energy lost to a fault is shown in its incident.",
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
            "Monthly filtered PR, and its trend: the centred moving average over one year.",
            RATIO,
            influx(f'SELECT "pr_filtered" AS "filtered PR", "trend" {parts}'),
            looks={"filtered PR": POINTS | colour("blue"), "trend": colour("orange") | {"custom.lineWidth": 3}},
        ),
        chart(
            "Seasonal and irregular components",
            "The trend and these two components of the decomposition add up to the monthly filtered PR.",
            RATIO,
            influx(f'SELECT "seasonal", "irregular" {parts}'),
        ),
        listing(
            "Rate by method",
            "Each method's latest degradation rate with its 95% interval, or the reason why it gives no rate.",
            rows(f"""SELECT "rate_pct_per_year" AS "rate", "low", "high", "through", "reason" FROM "estimate"
                WHERE {_OWN} GROUP BY "method" {NEWEST}"""),
            {"method": {}, **_RATES, "through": {}, "reason": {"custom.inspect": True}},
        ).height(12),
        chart(
            "History of the estimated rate",
            "The decomposition method's rate as estimated after each month, with its 95% interval. "
            "It converges as more years of data come in.",
            RATE,
            # A month's revisions are nanoseconds apart. With one selector, the other fields come from the same point.
            influx(f"""SELECT "rate_pct_per_year" AS "rate", "low", "high" FROM (
                SELECT last("through"), "rate_pct_per_year", "low", "high" FROM "estimate"
                WHERE {_OWN} AND "method" = 'decomposition' AND $timeFilter GROUP BY time(1d) fill(none)
                ) WHERE $timeFilter"""),
            looks={"rate": colour("blue"), **band("low", "high", "blue")},
        ).height(12),
        listing(
            "Rate by irradiance threshold",
            "If the rate changes with the irradiance threshold (in W/m²), it is partly an effect of the filter.",
            rows(f"""SELECT "name", "value" AS "rate", "low", "high" FROM "finding"
                WHERE {_OWN} AND "name" =~ /^sweep_/"""),
            {"name": {"displayName": "threshold"}, **_RATES},
        ),
        chart(
            "Filtered PR by irradiance threshold",
            "The monthly filtered PR from which the rate at each irradiance threshold is computed.",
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
            "The median and the 5% and 95% quantiles of efficiency over the last year. "
            "If the array's area is not configured, PR is shown instead.",
            RATIO,
            rows(f"""SELECT "poa", "q05" AS "5%", "q50" AS "median", "q95" AS "95%" FROM "curve"
                WHERE {ARRAY} AND "measure" !~ /stc/"""),
            {"median": colour("blue"), **band("5%", "95%", "blue")},
        ),
        against_irradiance(
            "Irradiance distribution",
            "The share of the last year's daylight hours at each irradiance.",
            RATIO,
            rows(f'SELECT "poa", "share" FROM "light" WHERE {ARRAY}'),
            {"share": BARS | colour("yellow") | {"custom.barAlignment": 0}},
        ),
    ]
