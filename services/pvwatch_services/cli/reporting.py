"""The commands that print measures, losses and rejects."""

from typing import Annotated, Literal, get_args

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import Side
from pvwatch_services.cli.options import ArrayId, AsCsv, AsJson, ConfigPath, DataPath, From, Paths, To, open_reports
from pvwatch_services.cli.output import Columns, Output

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
    ("availability", "available", ".1%"),
    ("lost_kwh", "lost kWh", ",.1f"),
    ("pr_modelled", "PR modelled", ""),
    ("pr_reason", "no PR, because", ""),
    ("warning", "warning", ""),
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
    ("pr_stc", "PR 25 °C", ".3f"),
    ("flags", "flags", ""),
)
LOSS_COLUMNS: Columns = (
    ("period", "period", ""),
    ("reference_kwh", "reference kWh", ",.1f"),
    ("energy_kwh", "energy", ",.1f"),
    *(
        (f"{cause}_kwh", cause, ",.1f")
        for cause in (
            "temperature",
            "outage",
            "string",
            "shading",
            "snow",
            "soiling",
            "clipping",
            "curtailment",
            "other",
        )
    ),
)
REJECT_COLUMNS: Columns = (
    ("received", "received", ""),
    ("reason", "reason", ""),
    ("device", "device", ""),
    ("count", "count", ",d"),
    ("detail", "detail", ""),
)


def kpi(
    context: typer.Context,
    array: ArrayId,
    by: Annotated[Literal["minute", "day", "week", "month", "year", "all"], typer.Option(help="The window.")] = "day",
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
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        columns = MINUTE_COLUMNS if by == "minute" else WINDOW_COLUMNS
        output.rows(reports.kpi(array, by, side, dates), columns, f"{array} has no readings in this range.")


def losses(
    context: typer.Context,
    array: ArrayId,
    by: Annotated[Literal["day", "week", "month", "year", "all"], typer.Option(help="The window.")] = "month",
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Where an array's energy went, in kWh: from what the light would give at its rating, to what it gave."""
    output = Output(as_json, as_csv)
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        output.rows(reports.losses(array, by, dates), LOSS_COLUMNS, f"{array} has no readings in this range.")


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
    from pvwatch.timeseries.readings import Reason

    output = Output(as_json, as_csv)
    if reason is not None and reason not in get_args(Reason):
        raise PvwatchError(f"--reason takes one of {', '.join(get_args(Reason))}")
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        output.rows(reports.rejects(dates, reason), REJECT_COLUMNS, "Nothing was refused.")
