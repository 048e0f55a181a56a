"""The commands that report an array's KPIs and losses, and the input that was refused."""

import re
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import Side
from pvwatch_services.cli.columns import KEY, columns
from pvwatch_services.cli.options import ArrayId, ConfigPath, DataPath, From, ReportOptions, To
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
MINUTE_COLUMNS = columns(
    "period p_ac p_dc poa_global temp_module temp_air wind_speed pr pr_stc flags", period=("time", "", KEY)
)
REJECT_COLUMNS = columns("received reason device count detail", reason=("reason", "", KEY), count=("count", ",d"))


def kpi(
    options: ReportOptions,
    array: ArrayId,
    by: Annotated[Literal["minute", "day", "week", "month", "year", "all"], typer.Option(help="The period.")] = "day",
    side: Annotated[Side | None, typer.Option(help="AC or DC power.", show_default="ac, if reported")] = None,
) -> None:
    """Print an array's energy, yields, performance ratio (PR) and performance index."""
    from pvwatch.performance.data_quality import NEEDS_FINER_DATA
    from pvwatch_services.reports import references
    from pvwatch_services.reports.year_before import with_year_before

    with options.open() as (reports, dates):
        rows, when_empty = reports.kpi(array, by, side, dates), f"{array} has no readings in this range."
        if by == "minute" or options.output.as_json or options.output.as_csv:
            options.output.rows(rows, MINUTE_COLUMNS, when_empty)
            if by == "minute" and reports.has_only_totals(array, dates):
                note(f"Power by the minute {NEEDS_FINER_DATA}: use --by day.")
            return
        shown = list(rows)
        others = [row for row in shown if row["reference"] not in ("sensor", None)]
        has_index = any(row["reference"] for row in shown)
        if any(row["pr"] is not None for row in shown) or not (has_index or reports.has_only_totals(array, dates)):
            options.output.rows(shown, WINDOW_COLUMNS if others else COLUMNS_WITH_SENSOR, when_empty)
        else:
            if by in ("month", "year"):
                shown = with_year_before(reports, array, by, side, dates)
            options.output.rows(({"year_before_kwh": None} | row for row in shown), COLUMNS_WITHOUT_PR)
            note(f"There is no PR: {shown[-1]['pr_reason']}.")
        for sentence in filter(None, (references.explain(others), references.fitted_plane(shown))):
            note(sentence)


def losses(
    options: ReportOptions,
    array: ArrayId,
    by: Annotated[Literal["day", "week", "month", "year", "all"], typer.Option(help="The period.")] = "month",
) -> None:
    """Print an array's energy losses by cause, in kWh, from its reference energy to its measured energy."""
    from pvwatch.performance.data_quality import NEEDS_FINER_DATA
    from pvwatch.performance.losses import CAUSES

    table = columns("period reference_kwh energy_kwh") | {f"{name}_kwh": (name, ",.1f") for name in (*CAUSES, "other")}
    with options.open() as (reports, dates):
        options.output.rows(reports.losses(array, by, dates), table, f"{array} has no readings in this range.")
        if reports.has_only_totals(array, dates):
            note(f"Telling losses by cause {NEEDS_FINER_DATA}.")


def rejects(
    options: ReportOptions,
    reason: Annotated[str | None, typer.Option(help="List only the input refused for this reason.")] = None,
) -> None:
    """List the messages and values that were refused, and why. --json also shows their content."""
    from pvwatch.timeseries.readings import Reason

    if reason is not None and reason not in get_args(Reason):
        raise PvwatchError(f"--reason takes one of {', '.join(get_args(Reason))}")
    with options.open() as (reports, dates):
        options.output.rows(reports.rejects(dates, reason), REJECT_COLUMNS, "Nothing was refused.")


def report(
    context: typer.Context,
    subject: Annotated[
        str | None, typer.Argument(metavar="[ARRAY|SITE]", help="What to report on.", show_default="the only site")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The file to write.", show_default="NAME-report.html"),
    ] = None,
    first: From = None,
    last: To = None,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Write an HTML report for a plant's owner, with KPIs, losses, incidents, degradation and data coverage."""
    from pvwatch_services.reports import document

    with ReportOptions(context, first, last, config=config, data=data).open() as (reports, dates):
        name, array_ids = reports.arrays_of(subject)
        path = output or Path(re.sub(r"[^\w-]+", "-", name) + "-report.html")
        document.save(path, document.report(reports, array_ids, dates))
    note(f"Wrote {path}.")
