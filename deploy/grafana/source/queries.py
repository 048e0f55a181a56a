"""Query targets, variables and annotations. The Grafana SDK has no InfluxDB types, so they are defined here."""

from dataclasses import dataclass
from typing import Self

from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import DataSourceRef

INFLUXDB = DataSourceRef("influxdb", "${database}")
PROMETHEUS = DataSourceRef("prometheus", "prometheus")

# An id may contain any character, and in InfluxQL Grafana escapes a variable only inside a regular expression.
ARRAY = '"array" =~ /^${array:regex}$/'
SITE = '"site" =~ /^${site:regex}$/'
DEVICE = '"device" =~ /^${array:regex}$/'
SIDE = "\"side\" = '${side}'"
# InfluxQL has no IS NULL, but a comparison with an absent field is false.
IS_OPEN = '("end_s" > 0) = false'
# A day's timestamp is its local midnight, which a short time range would exclude. So look back two days.
LAST_DAYS = "time > ${__to}ms - 2d AND time <= ${__to}ms"
INDEX = 'sum("compared_kwh") / sum("expected_kwh")'
JUDGED = f'FROM "loss" WHERE {ARRAY} AND "reference" > 0 AND "expected_kwh" > 0 AND $timeFilter'
NEWEST = "ORDER BY time DESC LIMIT 1"


@dataclass(frozen=True)
class Target(Dataquery, Builder[Dataquery]):
    datasource: DataSourceRef
    fields: dict[str, object]

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        return {"datasource": self.datasource} | self.fields

    def but(self, **fields: object) -> "Target":
        return Target(self.datasource, self.fields | fields)


def influx(query: str, alias: str = "$col") -> Target:
    fields = {"query": " ".join(query.split()), "rawQuery": True, "resultFormat": "time_series", "alias": alias}
    return Target(INFLUXDB, fields)


def rows(query: str) -> Target:
    return influx(query, "").but(resultFormat="table")


def prom(expression: str, legend: str = "") -> Target:
    return Target(PROMETHEUS, {"expr": expression, "legendFormat": legend, "range": True})


def prom_now(expression: str) -> Target:
    return prom(expression).but(range=False, instant=True)


def query_variable(name: str, query: str, datasource: DataSourceRef = INFLUXDB) -> build.QueryVariable:
    return (
        build.QueryVariable(name)
        .label(name.capitalize())
        .datasource(datasource)
        .query(query)
        .refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def plant_variables(many_arrays: bool, with_portfolio: bool = False) -> list[Builder[model.VariableModel]]:
    everything = model.VariableOption(text="All", value="$__all")
    database = build.DatasourceVariable("database").label("Database").type("influxdb")
    portfolio = query_variable("portfolio", 'SHOW TAG VALUES FROM "portfolio" WITH KEY = "portfolio"')
    in_portfolio = 'SHOW TAG VALUES FROM "portfolio" WITH KEY = "site" WHERE "portfolio" =~ /^${portfolio:regex}$/'
    site = query_variable("site", in_portfolio if with_portfolio else 'SHOW TAG VALUES FROM "roster" WITH KEY = "site"')
    array = query_variable(
        "array", 'SHOW TAG VALUES FROM "roster" WITH KEY = "array" WHERE "site" =~ /^${site:regex}$/'
    )
    return [
        database.current(model.VariableOption(text="pvwatch", value="pvwatch")),
        *[portfolio.current(model.VariableOption(text="all", value="all"))] * with_portfolio,
        site.multi(True).include_all(True).current(everything),
        array.multi(True).include_all(True).current(everything) if many_arrays else array,
    ]


def side_variable() -> build.CustomVariable:
    return build.CustomVariable("side").label("Side").values("ac,dc").current(model.VariableOption(True, "ac", "ac"))


def alert_annotations(shown: bool) -> list[Builder[model.AnnotationQuery]]:
    """Annotations for open and past incidents. An open one extends to the time when its fault was last seen."""
    return [
        _Annotation("Open incidents", "red", shown, "seen_s", IS_OPEN),
        _Annotation("Past incidents", "orange", shown, "end_s", '"end_s" > 0'),
    ]


class _Annotation(model.AnnotationQuery, Builder[model.AnnotationQuery]):
    def __init__(self, name: str, colour: str, shown: bool, end_field: str, condition: str) -> None:
        super().__init__(name, INFLUXDB, shown, icon_color=colour)
        self._query = (
            f'SELECT "summary" AS "text", "kind" AS "tags", "{end_field}" * 1000 AS "timeEnd" FROM "alert" '
            f"WHERE {ARRAY} AND {condition} AND $timeFilter"
        )

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        # Grafana puts the measurement before each column's name, and finds the end only by that full name.
        columns = {f"{column}Column": f"alert.{column}" for column in ("text", "tags", "timeEnd")}
        # Depending on its version, it reads these from the annotation or from its target, so set both.
        fields = {"query": self._query} | columns
        target = fields | {"refId": "Anno", "rawQuery": True, "fromAnnotations": True}
        return super().to_json() | fields | {"target": target}
