"""The command that writes the owner's report."""

import re
from pathlib import Path
from typing import Annotated

import typer

from pvwatch_services.cli.options import ConfigPath, DataPath, From, ReportOptions, To
from pvwatch_services.cli.output import note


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
