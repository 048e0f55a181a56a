"""The dashboard of one array's live data, minute by minute."""

from grafana_foundation_sdk.builders import table, timeseries
from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.dashboard import VariableHide

from .panels import (
    BARS,
    DASHED,
    KWH,
    NO_IRRADIANCE,
    POINTS,
    RATIO,
    REFERENCE,
    Panel,
    chart,
    colour,
    figure,
    listing,
    new_dashboard,
    open_incidents,
)
from .queries import (
    ARRAY,
    DEVICE,
    JUDGED,
    LAST_DAYS,
    NEWEST,
    SIDE,
    Target,
    alert_annotations,
    influx,
    plant_variables,
    query_variable,
    rows,
    side_variable,
)

_WEATHER = '"device" =~ /^(${array:regex}|${weather:regex})$/'
_BINNED = "$timeFilter GROUP BY time($__interval)"
_INSTANTS = f'FROM "instant" WHERE {ARRAY} AND {SIDE}'
_HOUR_MS = 3_600_000


def dashboard() -> Dashboard:
    hidden = [
        query_variable("weather", f'SHOW TAG VALUES FROM "roster" WITH KEY = "weather" WHERE {ARRAY}'),
        query_variable("rating", f'SELECT "rating_w" FROM "roster" WHERE {ARRAY}'),
    ]
    variables = [*plant_variables(many_arrays=False), side_variable()]
    variables += [variable.hide(VariableHide.HIDE_VARIABLE) for variable in hidden]
    sections = {
        "Now": _now(),
        "The last 30 days": _days(),
        "Minute by minute": _minutes(),
        "This year and last": _years(),
    }
    board = new_dashboard("array", "Array, live", "2d", sections).refresh("30s")
    return board.variables(variables).annotations(alert_annotations(True))


def _recorded(quantity: str, name: str, devices: str = DEVICE) -> Target:
    """Query a quantity's one-minute means. A mean is valid only where its `_seen` mask is above 0."""
    return influx(
        f"""SELECT mean("{quantity}") AS "{name}" FROM "record"
        WHERE {devices} AND "{quantity}_seen" > 0 AND {_BINNED}, "device" fill(none)""",
        "$col" if devices == DEVICE else "$col ($tag_device)",
    )


def _today(field: str) -> Target:
    """Query a field of the latest day. Selecting `day` too stops InfluxDB from falling back to yesterday's value."""
    return influx(f"""SELECT "{field}" AS "value", "day" FROM "day"
        WHERE {ARRAY} AND "${{side}}_readings" > 0 AND {LAST_DAYS} {NEWEST}""")


def _now() -> list[Panel]:
    last_power = influx(f"""SELECT "p_${{side}}" AS "power" FROM "record"
        WHERE {DEVICE} AND "p_${{side}}_seen" > 0 AND $timeFilter {NEWEST}""")
    of_the_day = "For the latest day with readings, in the site's time zone."
    return [
        figure("Power", "The mean power of the latest minute with readings.", "watt", last_power),
        figure("Last reading", "The time of the latest power reading.", "dateTimeFromNow", last_power, field="Time"),
        figure("Energy today", of_the_day, KWH, _today("${side}_energy_kwh"), field="value"),
        figure("Yield today", of_the_day, "suffix: kWh/kW", _today("${side}_yield_h"), field="value").decimals(2),
        figure("Insolation today", of_the_day, "suffix: kWh/m²", _today("insolation_kwh_m2"), field="value").decimals(
            2
        ),
        figure("PR today", f"{of_the_day} There is no PR before sunrise.", RATIO, _today("${side}_pr"), field="value"),
        open_incidents(of_sites=False).height(5),
    ]


def _minutes() -> list[Panel]:
    def pr(name: str, flags: str) -> Target:
        return influx(f'SELECT mean("pr") AS "{name}" {_INSTANTS} AND "flags" {flags} AND {_BINNED} fill(none)')

    charts = [
        chart(
            "Power and nameplate",
            "The dashed line is the nameplate power scaled to the irradiance at that moment. "
            "The gap between the two lines is the sum of all losses.",
            "watt",
            _recorded("p_${side}", "power"),
            influx(
                f'SELECT mean("poa_global") * ${{rating}} / 1000 AS "nameplate" {_INSTANTS} AND {_BINNED} fill(none)'
            ),
            looks={"power": colour("green") | {"custom.fillOpacity": 20}, "nameplate": colour("text") | DASHED},
            width=24,
        ),
        chart(
            "Instantaneous PR",
            "The performance ratio of each minute with enough irradiance, coloured by the result of the PR filter.",
            RATIO,
            pr("passed", "= ''"),
            pr("dim or changing light", "=~ /low_irradiance|ramp/"),
            pr("outside the PR limits", "= 'pr_limits'"),
            looks={
                "passed": POINTS | colour("green"),
                "dim or changing light": POINTS | colour("#8e8e8e") | {"displayName": "low or changing irradiance"},
                "outside the PR limits": POINTS | colour("red"),
            },
            width=24,
        )
        .no_value(NO_IRRADIANCE)
        .min(0)
        .max(1.2),
        chart(
            "Irradiance",
            "The irradiance that is reported for the plane of the array.",
            "Wm2",
            _recorded("poa_global", "irradiance", _WEATHER),
        ).no_value(NO_IRRADIANCE),
        chart(
            "Temperature",
            "Module and air temperature, as reported by the array or by its weather sensor.",
            "celsius",
            _recorded("temp_module", "module", _WEATHER),
            _recorded("temp_air", "air", _WEATHER),
        ),
    ]
    # Readings are at most an hour apart, so anything longer is a data gap and must break the line.
    return [one.interval("1m").insert_nulls(1.5 * _HOUR_MS) for one in charts]


def _days() -> list[Panel]:
    days = f'FROM "day" WHERE {ARRAY} AND "${{side}}_readings" > 0 AND $timeFilter'
    charts: list[timeseries.Panel | table.Panel] = [
        chart(
            "Energy by day",
            "Expected energy is what the array normally produces, by that day's reference. "
            "It is plotted at midnight UTC.",
            KWH,
            influx(f'SELECT "${{side}}_energy_kwh" AS "energy" {days}'),
            influx(f"""SELECT "expected_kwh" AS "expected" FROM "loss"
                WHERE {ARRAY} AND "expected_kwh" > 0 AND $timeFilter"""),
            looks={
                "energy": BARS | colour("green"),
                "expected": colour("text") | {"custom.lineInterpolation": "stepAfter"},
            },
        ).min(0),
        chart(
            "Performance index by day",
            "Actual over expected energy, so 100% is healthy. It needs no irradiance sensor. "
            "The table Reference says what each day's expectation rests on.",
            RATIO,
            influx(f'SELECT "compared_kwh" / "expected_kwh" AS "performance index" {JUDGED}'),
            looks={"performance index": POINTS | colour("blue")},
        ).min(0),
        listing(
            "Reference",
            "What each day's expected energy rests on. Modelled irradiance can be far off for a day, "
            "peers do not show a loss that they share, and the array's own clear days show a loss only in sunny hours.",
            rows(f"""SELECT "reference", "compared_kwh" / "expected_kwh" AS "index", "expected_kwh" AS "expected"
                {JUDGED} ORDER BY time DESC"""),
            {
                "Time": {"displayName": "day", "unit": "time:YYYY-MM-DD"},
                "reference": REFERENCE,
                "index": {"unit": RATIO},
                "expected": {"unit": KWH},
            },
        ),
        chart(
            "PR by day",
            "PR includes outages. Coverage is the share of daylight hours that have readings.",
            RATIO,
            influx(f"""SELECT "${{side}}_pr" AS "PR", "${{side}}_pr_stc" AS "PR at 25 °C",
                "${{side}}_coverage" AS "coverage" {days}"""),
            looks={"coverage": colour("#8e8e8e") | DASHED},
        ),
    ]
    return [one.time_from("30d") for one in charts]


def _years() -> list[Panel]:
    def months(title: str, shade: str) -> Panel:
        return (
            chart(
                title,
                "Energy divided by the DC rating. A month with a low coverage is incomplete.",
                "suffix: kWh/kW",
                influx(f"""SELECT "${{side}}_yield_h" AS "specific yield", "${{side}}_coverage" AS "coverage"
                FROM "month" WHERE {ARRAY} AND "${{side}}_readings" > 0 AND $timeFilter"""),
                looks={
                    "specific yield": BARS | colour(shade),
                    "coverage": colour("#8e8e8e") | DASHED | {"unit": RATIO, "max": 1, "custom.axisPlacement": "right"},
                },
            )
            .min(0)
            .time_from("1y")
        )

    return [months("Yield by month", "green"), months("Yield by month, a year earlier", "#8e8e8e").time_shift("1y")]
