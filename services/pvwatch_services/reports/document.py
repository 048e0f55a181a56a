"""Self-contained files: the report for an owner, as HTML or PDF, and saved plots."""

from pathlib import Path

import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.providers import needs_credit
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.figure import Chart
from pvwatch_services.reports.owner.blocks import Document
from pvwatch_services.reports.owner.content import compose
from pvwatch_services.reports.owner.facts import Facts
from pvwatch_services.reports.owner.pdf import as_pdf
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.rendering import render

HTML_SUFFIXES = (".html", ".htm")


def report(reports: Reports, subject: Subject | list[str], dates: Dates) -> str:
    """Return the report as HTML. A list holds the ids of arrays of one site."""
    if isinstance(subject, list):
        subject = _of_arrays(reports.fleet, subject)
    document = _composed(reports, subject, dates)
    return render("report", report=msgspec.to_builtins(document), needs_credit=document.needs_credit)


def pdf_report(reports: Reports, subject: Subject, dates: Dates) -> bytes:
    return as_pdf(_composed(reports, subject, dates))


def _composed(reports: Reports, subject: Subject, dates: Dates) -> Document:
    facts = Facts(reports, subject, dates)
    if facts.total is None:
        raise PvwatchError(f"there are no readings of {subject.id} in this range")
    return compose(facts)


def _of_arrays(fleet: Fleet, array_ids: list[str]) -> Subject:
    numbers = tuple(map(fleet.find_array, array_ids))
    site, array = fleet.sites[numbers[0]], fleet.arrays[numbers[0]]
    if len(numbers) == 1:
        return Subject("array", array.id, array.name or array.id, (site,), numbers)
    return Subject("site", site.id, site.name or site.id, (site,), numbers)


def save_charts(path: Path, title: str, charts: list[Chart], fleet: Fleet | None = None) -> None:
    is_credited = fleet is not None and needs_credit(fleet.config.sites)
    save(path, render("plots", title=title, charts=msgspec.to_builtins(charts), needs_credit=is_credited))


def save(path: Path, content: str | bytes) -> None:
    """Write HTML, which is text, or a PDF."""
    if isinstance(content, str) and path.suffix.lower() not in HTML_SUFFIXES:
        raise PvwatchError(f"{path} will hold HTML, so its name must end in .html")
    try:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise PvwatchError(f"cannot write {path}: {error.strerror}") from None
