"""The commands that report an array's KPIs and losses, and the input that was refused."""

from typing import Annotated, Literal, get_args

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import Side
from pvwatch_services.cli.columns import HIGH, KEY, columns
from pvwatch_services.cli.options import NO_SITES, Portfolio, ReportOptions, SiteId, SubjectId, about_subject
from pvwatch_services.cli.output import note

WINDOW_COLUMNS = columns(
    "period energy_kwh insolation_kwh_m2 yield_h capacity_factor pr pr_stc pr_filtered performance_index reference "
    "coverage pr_coverage readings side availability lost_kwh pr_modelled pr_reason warning"
)
# Beside a measured PR, the index would only widen the table.
COLUMNS_WITH_SENSOR = {
    name: one for name, one in WINDOW_COLUMNS.items() if name not in ("performance_index", "reference")
}
COLUMNS_WITHOUT_PR = columns(
    "period energy_kwh year_before_kwh yield_h capacity_factor performance_index reference coverage readings side "
    "availability lost_kwh warning"
)
TOTAL_COLUMNS = columns(
    "period energy_kwh budget_kwh budget_ratio budget_ratio_weather pr coverage availability_contractual lost_kwh "
    "yield_h performance_index availability availability_energy insolation_kwh_m2 pr_stc pr_modelled "
    "arrays_with_data warning"
)
MINUTE_COLUMNS = columns(
    "period p_ac p_dc poa_global temp_module temp_air wind_speed pr pr_stc flags", period=("time", "", KEY)
)
REJECT_COLUMNS = columns("received reason device count detail", reason=("reason", "", KEY), count=("count", ",d"))


def kpi(
    options: ReportOptions,
    name: SubjectId = None,
    site: SiteId = None,
    portfolio: Portfolio = None,
    by: Annotated[Literal["minute", "day", "week", "month", "year", "all"], typer.Option(help="The period.")] = "day",
    side: Annotated[Side | None, typer.Option(help="AC or DC power.", show_default="ac, if reported")] = None,
) -> None:
    """Print the energy, performance ratio (PR), budget and availability of an array, a site or a portfolio."""
    from pvwatch.performance.data_quality import NEEDS_FINER_DATA
    from pvwatch.plant.subjects import find_subject
    from pvwatch_services.reports import references
    from pvwatch_services.reports.year_before import with_year_before

    with options.open(about_subject(name, site, portfolio)) as (reports, dates):
        subject = find_subject(reports.fleet, name, site, portfolio)
        rows, when_empty = reports.totals(subject, by, dates, side), f"{subject.id} has no readings in this range."
        if by == "minute" or options.output.as_json or options.output.as_csv:
            options.output.rows(rows, MINUTE_COLUMNS, when_empty)
            if by == "minute" and reports.has_only_totals(subject.id, dates):
                note(f"Power by the minute {NEEDS_FINER_DATA}: use --by day.")
            return
        shown = list(rows)
        others = [row for row in shown if row["reference"] not in ("sensor", None)]
        has_index = any(row["reference"] for row in shown)
        if subject.kind != "array" or any(row["budget_kwh"] is not None for row in shown):
            options.output.rows(shown, TOTAL_COLUMNS, when_empty)
        elif any(row["pr"] is not None for row in shown) or not (
            has_index or reports.has_only_totals(subject.id, dates)
        ):
            options.output.rows(shown, WINDOW_COLUMNS if others else COLUMNS_WITH_SENSOR, when_empty)
        else:
            if by in ("month", "year"):
                shown = with_year_before(reports, subject.id, by, side, dates)
            options.output.rows(({"year_before_kwh": None} | row for row in shown), COLUMNS_WITHOUT_PR)
            note(f"There is no PR: {shown[-1]['pr_reason']}.")
        for sentence in filter(None, (references.explain(others), references.fitted_plane(shown))):
            note(sentence)


def losses(
    options: ReportOptions,
    name: SubjectId = None,
    site: SiteId = None,
    portfolio: Portfolio = None,
    by: Annotated[Literal["day", "week", "month", "year", "all"], typer.Option(help="The period.")] = "month",
) -> None:
    """Print energy losses by cause, in kWh, from the reference energy to the measured energy."""
    from pvwatch.performance.data_quality import NEEDS_FINER_DATA
    from pvwatch.performance.losses import CAUSES
    from pvwatch.plant.subjects import find_subject

    table = columns("period reference_kwh energy_kwh") | {f"{name}_kwh": (name, ",.1f") for name in CAUSES}
    table["other_kwh"] = ("other", ",.1f", HIGH)
    with options.open(about_subject(name, site, portfolio)) as (reports, dates):
        subject = find_subject(reports.fleet, name, site, portfolio)
        rows = reports.total_losses(subject, by, dates)
        options.output.rows(rows, table, f"{subject.id} has no readings in this range.")
        if subject.kind == "array" and reports.has_only_totals(subject.id, dates):
            note(f"Telling losses by cause {NEEDS_FINER_DATA}.")


def waterfall(options: ReportOptions, name: SubjectId = None, site: SiteId = None, portfolio: Portfolio = None) -> None:
    """Print the steps from the budget to the energy: weather, outage, other faults, curtailment and the rest."""
    from pvwatch.plant.subjects import find_subject

    table = columns("step energy_kwh share", energy_kwh=("kWh", ",.1f"), share=("of budget", ".1%"))
    with options.open(about_subject(name, site, portfolio)) as (reports, dates):
        subject = find_subject(reports.fleet, name, site, portfolio)
        rows = reports.waterfall_rows(subject, dates)
        options.output.rows(rows, table, f"{subject.id} has no readings in this range.")


def rejects(
    options: ReportOptions,
    reason: Annotated[str | None, typer.Option(help="List only the input refused for this reason.")] = None,
) -> None:
    """List the messages and values that were refused, and why. --json also shows their content."""
    from pvwatch.timeseries.readings import Reason

    if reason is not None and reason not in get_args(Reason):
        raise PvwatchError(f"--reason takes one of {', '.join(get_args(Reason))}")
    with options.open(NO_SITES) as (reports, dates):
        options.output.rows(reports.rejects(dates, reason), REJECT_COLUMNS, "Nothing was refused.")
