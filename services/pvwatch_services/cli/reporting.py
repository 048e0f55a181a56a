"""The commands that print results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

from pvwatch.errors import PvwatchError
from pvwatch.quantities import Side
from pvwatch_services.cli.options import ArrayId, AsCsv, AsJson, ConfigPath, DataPath, From, Paths, To
from pvwatch_services.cli.output import Columns, Output, Row, note, print_json

if TYPE_CHECKING:
    from pvwatch_services.reports import Dates, Reports

WINDOW_COLUMNS: Columns = (
    ("period", "period", ""),
    ("energy_kwh", "energy kWh", ",.1f"),
    ("insolation_kwh_m2", "sun kWh/m²", ",.2f"),
    ("yield_h", "yield h", ",.2f"),
    ("capacity_factor", "capacity", ".1%"),
    ("pr", "PR", ".3f"),
    ("pr_stc", "PR 25 °C", ".3f"),
    ("pr_filtered", "PR filtered", ".3f"),
    ("coverage", "coverage", ".0%"),
    ("pr_coverage", "PR coverage", ".0%"),
    ("readings", "readings", ",d"),
    ("side", "side", ""),
)
MINUTE_COLUMNS: Columns = (
    ("period", "time", ""),
    ("p_ac", "AC W", ",.1f"),
    ("p_dc", "DC W", ",.1f"),
    ("poa_global", "sun W/m²", ",.1f"),
    ("temp_module", "module °C", ".1f"),
    ("temp_air", "air °C", ".1f"),
    ("wind_speed", "wind m/s", ".1f"),
    ("pr", "PR", ".3f"),
    ("flags", "flags", ""),
)
RATE_COLUMNS: Columns = (
    ("rate_pct_per_year", "%/year", "+.2f"),
    ("low", "95% low", "+.2f"),
    ("high", "95% high", "+.2f"),
    ("r_squared", "R²", ".2f"),
    ("months", "months", "d"),
    ("reason", "no rate, because it", ""),
)
HISTORY_COLUMNS: Columns = (
    ("through", "through", ""),
    ("method", "method", ""),
    *RATE_COLUMNS,
    ("estimated", "estimated", ""),
    ("superseded", "superseded", ""),
)
ALERT_COLUMNS: Columns = (
    ("id", "id", ""),
    ("kind", "kind", ""),
    ("severity", "severity", ""),
    ("start", "start", ""),
    ("end", "end", ""),
    ("lost_kwh", "lost kWh", ",.1f"),
    ("summary", "summary", ""),
)
REJECT_COLUMNS: Columns = (
    ("received", "received", ""),
    ("reason", "reason", ""),
    ("device", "device", ""),
    ("count", "count", ",d"),
    ("detail", "detail", ""),
)


@contextmanager
def _reports(paths: Paths, first: From, last: To) -> Iterator[tuple["Reports", "Dates"]]:
    from pvwatch_services.reports import Dates, Reports

    dates = Dates(first, last)
    with paths.store(create=False) as store:
        yield Reports(store), dates


def kpi(
    context: typer.Context,
    array: ArrayId,
    by: Annotated[Literal["minute", "day", "week", "month", "year"], typer.Option(help="The window.")] = "day",
    side: Annotated[Side | None, typer.Option(help="Which power.", show_default="ac, where reported")] = None,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Energy, yields and performance ratio of an array."""
    output = Output(as_json, as_csv)
    with _reports(Paths.of(context, config, data), first, last) as (reports, dates):
        columns = MINUTE_COLUMNS if by == "minute" else WINDOW_COLUMNS
        output.rows(reports.kpi(array, by, side, dates), columns, f"{array} has no readings in this range.")


def degradation(
    context: typer.Context,
    array: ArrayId,
    side: Annotated[Side | None, typer.Option(help="Which power.", show_default="dc, where it gives a rate")] = None,
    min_poa: Annotated[float | None, typer.Option(metavar="G", help="Filter at this irradiance, in W/m².")] = None,
    history: Annotated[bool, typer.Option("--history", help="List the estimates as they stood each month.")] = False,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """The yearly change of an array's performance. Negative is a loss."""
    output = Output(as_json, as_csv)
    if history and min_poa is not None:
        raise PvwatchError("--history lists stored estimates, which --min-poa cannot change")
    with _reports(Paths.of(context, config, data), first, last) as (reports, dates):
        if history:
            output.rows(reports.degradation_history(array, side, dates), HISTORY_COLUMNS, "No estimate yet.")
            return
        result = reports.degradation(array, side, dates, min_poa)
    if as_json:
        print_json(result)
    else:
        rows = [
            {"method": name, "side": result["side"]} | {key: value for key, value in estimate.items() if key != "parts"}
            for name, estimate in result["methods"].items()
        ]
        output.rows(rows, (("method", "method", ""), ("side", "side", ""), *RATE_COLUMNS), "")
        if months := result["methods"]["decomposition"]["interpolated_months"]:
            note(f"Interpolated months: {', '.join(months)}")
    for warning in result["warnings"]:
        note(f"warning: {warning}")


def alerts(
    context: typer.Context,
    array: Annotated[str | None, typer.Argument(metavar="[ARRAY]", help="Only this array's.")] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are still open.")] = False,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Faults, open and resolved."""
    output = Output(as_json, as_csv)
    with _reports(Paths.of(context, config, data), first, last) as (reports, dates):
        print_alerts(output, reports.alerts(dates, array, only_open))


def print_alerts(output: Output, rows: list[dict[str, Any]]) -> None:
    def for_people(row: dict[str, Any]) -> Row:
        return row | {"start": row["start"][:10], "end": (row["end"] or "open")[:10]}

    output.rows(rows if output.as_json or output.as_csv else map(for_people, rows), ALERT_COLUMNS, "No alerts.")


def rejects(
    context: typer.Context,
    reason: Annotated[str | None, typer.Option(help="Only those with this reason.")] = None,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Messages and values that were refused, and why. --json shows their content too."""
    from pvwatch.readings import Reason

    output = Output(as_json, as_csv)
    if reason is not None and reason not in get_args(Reason):
        raise PvwatchError(f"--reason takes one of {', '.join(get_args(Reason))}")
    with _reports(Paths.of(context, config, data), first, last) as (reports, dates):
        output.rows(reports.rejects(dates, reason), REJECT_COLUMNS, "Nothing was refused.")
