"""Builders for each kind of panel, so that all dashboards share one style."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import barchart, common, stat, table, timeseries, trend
from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

from pvwatch.performance.performance_index import REFERENCES
from pvwatch_services.reports.references import NAMES

from .queries import ARRAY, IS_OPEN, SITE, Target, rows

RATIO, KWH, RATE = "percentunit", "kwatth", "suffix: %/year"
Look = dict[str, object]
POINTS: Look = {"custom.drawStyle": "points", "custom.pointSize": 4}
DASHED: Look = {"custom.lineStyle": {"fill": "dash", "dash": [8, 6]}, "custom.fillOpacity": 0}
BARS: Look = {"custom.drawStyle": "bars", "custom.fillOpacity": 70, "custom.barAlignment": 1}
Panel = stat.Panel | timeseries.Panel | table.Panel | barchart.Panel | trend.Panel
P = TypeVar("P", stat.Panel, timeseries.Panel, table.Panel, barchart.Panel, trend.Panel)
Looks = Mapping[str, Look]
NO_IRRADIANCE = "No irradiance: see the performance index"
_LINK_TITLES = {"fleet": "Fleet", "array": "Array, live", "long-term": "Long-term", "pipeline": "Pipeline health"}
_OF_ONE_ARRAY = ("array", "long-term")
# The names of the numbers in the field `reference`.
REFERENCE: Look = {
    "mappings": [
        {"type": "value", "options": {str(n): {"text": NAMES[one]} for n, one in enumerate(REFERENCES) if one}}
    ]
}


def _link(source: str, target: str) -> build.DashboardLink:
    # A dashboard of one array cannot show "All", which is passed on as `$__all`. So it picks the site's first array.
    takes_array = source in _OF_ONE_ARRAY or target not in _OF_ONE_ARRAY
    passed = ["database", "site"] + ["array"] * takes_array + ["side"] * ("pipeline" not in (source, target))
    url = f"/d/pvwatch-{target}?" + "&".join(f"${{{variable}:queryparam}}" for variable in passed)
    return build.DashboardLink(_LINK_TITLES[target]).type(model.DashboardLinkType.LINK).url(url)


def new_dashboard(name: str, title: str, since: str, sections: Mapping[str, Sequence[Panel]]) -> build.Dashboard:
    board = (
        build.Dashboard(title)
        .uid(f"pvwatch-{name}")
        .tags(["pvwatch"])
        .time(f"now-{since}", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
    )
    for other in (other for other in _LINK_TITLES if other != name):
        board.link(_link(name, other))
    if name != "pipeline":
        # A link cannot depend on the data, so its words hold whether or not a site has a provider.
        credit = build.DashboardLink("Any fetched weather: data by Open-Meteo.com, CC BY 4.0")
        board.link(credit.type(model.DashboardLinkType.LINK).url("https://open-meteo.com/").target_blank(True))
    for heading, panels in sections.items():
        board.with_row(build.Row(heading))
        for panel in panels:
            board.with_panel(panel)
    for number, placed in enumerate(board.build().panels or (), 1):
        placed.id_val = number
    return board


def colour(name: str) -> Look:
    return {"color": {"mode": "fixed", "fixedColor": name}}


def band(low: str, high: str, shade: str) -> dict[str, Look]:
    edge = colour(shade) | {"custom.lineWidth": 0, "custom.showPoints": "never"}
    return {low: edge, high: edge | {"custom.fillBelowTo": low, "custom.fillOpacity": 20}}


def step(name: str, **options: object) -> model.DataTransformerConfig:
    return model.DataTransformerConfig(name, options=options)


def sorted_by(field: str, descending: bool = False) -> model.DataTransformerConfig:
    return step("sortBy", sort=[{"field": field, "desc": descending}])


def _filled(panel: P, title: str, about: str, width: int, targets: Sequence[Target], looks: Looks | None) -> P:
    panel.title(title).description(about).span(width).height(9).datasource(targets[0].datasource)
    for letter, target in zip(ascii_uppercase, targets, strict=False):
        panel.with_target(target.but(refId=letter))
    for field, look in (looks or {}).items():
        panel.override_by_name(field, [model.DynamicConfigValue(key, value) for key, value in look.items()])
    return panel


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(True).display_mode(style.LegendDisplayMode.LIST)
    return legend.placement(style.LegendPlacement.BOTTOM)


def _tooltip() -> common.VizTooltipOptions:
    return common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI).sort(style.SortOrder.DESCENDING)


def figure(
    title: str,
    about: str,
    unit: str,
    target: Target,
    levels: Sequence[tuple[float | None, str]] = ((None, "text"),),
    field: str = "",
) -> stat.Panel:
    """A single number. `levels` gives the colour from each value upwards, and `field` selects the field to show."""
    thresholds = build.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE)
    return (
        _filled(stat.Panel(), title, about, 4, [target], None)
        .height(4)
        .unit(unit)
        .graph_mode(style.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]).fields(f"/^{field}$/" if field else ""))
        .thresholds(thresholds.steps([model.Threshold(*level) for level in levels]))
    )


def chart(
    title: str, about: str, unit: str, *targets: Target, looks: Looks | None = None, width: int = 12
) -> timeseries.Panel:
    return (
        _filled(timeseries.Panel(), title, about, width, targets, looks)
        .unit(unit)
        .legend(_legend())
        .tooltip(_tooltip())
    )


def listing(title: str, about: str, target: Target, columns: Looks, width: int = 12) -> table.Panel:
    """A table that shows `columns`, in that order."""
    panel = _filled(
        table.Panel(), title, about, width, [target], {name: look for name, look in columns.items() if look}
    )
    return panel.with_transformation(step("filterFieldsByName", include={"names": list(columns)})).with_transformation(
        step("organize", indexByName={name: index for index, name in enumerate(columns)})
    )


def period_totals(title: str, about: str, targets: Mapping[str, Target]) -> barchart.Panel:
    """A bar chart of each field's sums. It groups by label, because sites' days start at different times."""
    fields: dict[str, object] = {"period": {"operation": "groupby", "aggregations": []}}
    fields |= {field: {"operation": "aggregate", "aggregations": ["sum"]} for field in targets}
    return (
        _filled(barchart.Panel(), title, about, 12, list(targets.values()), None)
        .with_transformation(step("merge"))
        .with_transformation(step("groupBy", fields=fields))
        .with_transformation(sorted_by("period"))
        .x_field("period")
        .x_tick_label_spacing(100)
        .show_value(style.VisibilityMode.NEVER)
        .legend(_legend().show_legend(len(targets) > 1))
    )


def against_irradiance(title: str, about: str, unit: str, target: Target, looks: Looks) -> trend.Panel:
    """A chart of the fields in `looks` against irradiance, which is the tag `poa`."""
    return (
        _filled(trend.Panel(), title, about, 12, [target], {"poa": {"unit": "Wm2"}, **looks})
        .with_transformation(step("filterFieldsByName", include={"names": ["poa", *looks]}))
        .with_transformation(
            step("convertFieldType", conversions=[{"targetField": "poa", "destinationType": "number"}])
        )
        .with_transformation(sorted_by("poa"))
        .x_field("poa")
        .unit(unit)
        .legend(_legend())
        .tooltip(_tooltip())
    )


def array_link(dashboard: str) -> Look:
    url = f"/d/pvwatch-{dashboard}?var-database=${{database}}&var-array=${{__value.raw:percentencode}}"
    return {"links": [{"title": "Open this array", "url": url}]}


def open_incidents(of_sites: bool) -> table.Panel:
    """Whole incidents of the selected sites, or else the selected arrays' parts in them."""
    subject, source = ("site", f'"incident" WHERE {SITE}') if of_sites else ("array", f'"alert" WHERE {ARRAY}')
    grades = {"critical": {"color": "red"}, "warning": {"color": "orange"}}
    graded: Look = {"custom.cellOptions": {"type": "color-text"}, "mappings": [{"type": "value", "options": grades}]}
    narrow: Look = {"custom.width": 130}
    return (
        listing(
            "Open incidents",
            "All open incidents, regardless of the selected time range. The largest energy loss comes first.",
            rows(f'SELECT "{subject}", "kind", "severity", "lost_kwh", "summary" FROM {source} AND {IS_OPEN}'),
            {
                subject: narrow | ({} if of_sites else array_link("array")),
                "kind": narrow,
                "severity": narrow | graded,
                "lost_kwh": narrow | {"displayName": "lost", "unit": KWH, "noValue": "-"},
                "Time": narrow | {"displayName": "began", "unit": "dateTimeFromNow"},
                "summary": {"custom.inspect": True},
            },
            width=24,
        )
        .with_transformation(sorted_by("lost_kwh", descending=True))
        .no_value("No open incident")
        .height(7)
    )
