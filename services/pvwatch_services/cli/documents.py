"""The command that writes a report."""

import re
from pathlib import Path
from typing import Annotated

import typer

from pvwatch_services.cli.options import ConfigPath, DataPath, From, Paths, To, open_reports
from pvwatch_services.cli.output import note


def report(
    context: typer.Context,
    subject: Annotated[
        str | None, typer.Argument(metavar="[ARRAY|SITE]", help="Whom it is about.", show_default="the only site")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Where to write it.", show_default="NAME-report.html"),
    ] = None,
    first: From = None,
    last: To = None,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Write one HTML file for an owner: KPIs, losses, alerts, degradation and coverage."""
    from pvwatch_services.reports import document

    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        name, array_ids = reports.arrays_of(subject)
        path = output or Path(re.sub(r"[^\w-]+", "-", name) + "-report.html")
        document.save(path, document.report(reports, array_ids, dates))
    note(f"Wrote {path}.")
