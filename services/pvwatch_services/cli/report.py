"""The command that writes the owner's report."""

from pathlib import Path
from typing import Annotated

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch_services.cli.options import (
    ConfigPath,
    DataPath,
    From,
    Portfolio,
    ReportOptions,
    SiteId,
    SubjectId,
    To,
    about_subject,
)
from pvwatch_services.cli.output import note


def report(
    context: typer.Context,
    name: SubjectId = None,
    site: SiteId = None,
    portfolio: Portfolio = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .pdf or .html file.", show_default="NAME-report.html"),
    ] = None,
    first: From = None,
    last: To = None,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Write the owner's report as PDF or HTML: energy, budget, availability, incidents and degradation."""
    from pvwatch.plant.subjects import find_subject
    from pvwatch_services.reports import document
    from pvwatch_services.reports.wording import file_name

    if output and output.suffix.lower() not in (".pdf", *document.HTML_SUFFIXES):
        raise PvwatchError(f"the name {output} must end in .html or .pdf, which chooses the format")
    options = ReportOptions(context, first, last, config=config, data=data)
    with options.open(about_subject(name, site, portfolio)) as (reports, dates):
        # Where a site and an array share an id, this command has always meant the site.
        if site is None and any(one.id == name and len(one.arrays) > 0 for one in reports.fleet.config.sites):
            name, site = None, name
        subject = find_subject(reports.fleet, name, site, portfolio)
        path = output or Path(file_name(subject.id, "report.html"))
        write = document.pdf_report if path.suffix.lower() == ".pdf" else document.report
        document.save(path, write(reports, subject, dates))
    note(f"Wrote {path}.")
