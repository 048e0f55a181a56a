"""Put the report together, for an array, a site or a portfolio. Its length is bounded however large that is."""

from collections.abc import Iterator
from datetime import UTC, datetime

from pvwatch import __version__
from pvwatch._util.columns import Row
from pvwatch.plant.providers import needs_credit
from pvwatch.plant.subjects import Subject, find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import totals
from pvwatch_services.reports.owner import arrays, first_page, incidents, methods, tables
from pvwatch_services.reports.owner.blocks import Block, Charts, Document, Heading, Paragraph, Terms
from pvwatch_services.reports.owner.facts import MOST_CURRENT_ARRAYS, MOST_DAYS_IN_CHART, Facts
from pvwatch_services.reports.wording import counted, long_date, period_in_words

_MOST_DETAILED_ARRAYS = 12  # Each takes a page or two, and a second or two for its degradation.
_MOST_ROWS = 100


def compose(facts: Facts, with_array_pages: bool = True) -> Document:
    subject, blocks = facts.subject, list(first_page.first_page(facts))
    if facts.total:
        blocks += _totals(facts, facts.total)
    if facts.total or facts.incidents:
        blocks += incidents.section(facts)
    if facts.total and with_array_pages:
        blocks += _array_pages(facts)
    if facts.total:
        terms = [one for one in methods.TERMS.items() if one[0] != "Budget" or facts.total["budget_kwh"] is not None]
        blocks += [Heading("How this was computed", 1), Terms(terms)]
    parts = {
        "array": [subject.sites[0].name or subject.sites[0].id],
        "site": [counted(len(subject.arrays), "array")],
        "portfolio": [counted(len(subject.sites), "site"), counted(len(subject.arrays), "array")],
    }
    made = f"Made on {long_date(datetime.now(UTC).date())} with pvwatch {__version__}."
    return Document(
        title=subject.name,
        period=period_in_words(*facts.span),
        detail=" · ".join([*parts[subject.kind], facts.rating(subject.arrays)]),
        blocks=blocks,
        footer=f"{made} Dates are in the site's time zone.",
        needs_credit=needs_credit(subject.sites),
        summary="\n\n".join([*first_page.account(facts), *first_page.cautions(facts), *incidents.as_text(facts)]),
    )


def _totals(facts: Facts, total: Row) -> Iterator[Block]:
    yield Heading("The period in figures", 1)
    if len(facts.subject.arrays) > MOST_CURRENT_ARRAYS:
        yield Paragraph("The totals leave out any readings that the service had yet to analyse.", "quiet")
    yield from tables.availability(total)
    if len(facts.subject.arrays) == 1:  # The array's own pages have the rest.
        return
    yield from _parts(facts, total)
    if len(facts.subject.sites) == 1 and 1 < facts.day_count <= MOST_DAYS_IN_CHART:
        yield Charts([totals.heat_map(facts.reports.fleet, facts.subject, facts.totals)])
    if len(rows := facts.rows(facts.by)) > 1:
        yield Heading(f"By {facts.by}")
        yield from tables.figures("Period", [row["period"] for row in rows], rows, tables.OF_PERIODS)
    yield from tables.losses(facts.totals.days, total)


def _parts(facts: Facts, total: Row) -> Iterator[Block]:
    """Yield the table of the sites or, of a single site, the arrays."""
    fleet, subject = facts.reports.fleet, facts.subject
    kind = "site" if len(subject.sites) > 1 else "array"
    ids = [site.id for site in subject.sites] if kind == "site" else [array.id for array in facts.arrays]
    worst = dict.fromkeys(fleet.sites[one].id if kind == "site" else fleet.ids[one] for one in _worst_first(facts))
    shown = ids if len(ids) <= _MOST_ROWS else list(worst)[:_MOST_ROWS]
    parts = [find_subject(fleet, site=one) if kind == "site" else find_subject(fleet, one) for one in shown]
    rows = [_row(facts, part) for part in parts]
    yield Heading(f"By {kind}")
    if len(shown) < len(ids):
        yield Paragraph(
            f"These are the {len(shown)} of {len(ids):,} {kind}s that most need a look. The total is of all."
        )
    rows.append(total | {"rating": facts.rating(subject.arrays)})
    yield from tables.figures(kind.capitalize(), [*(part.name for part in parts), "Total"], rows, tables.OF_PARTS, True)


def _row(facts: Facts, part: Subject) -> Row:
    row: Row = next(iter(facts.rows("all", part)), {"coverage": 0.0}) | {"rating": facts.rating(part.arrays)}
    if part.kind == "array" and len(facts.subject.arrays) > _MOST_DETAILED_ARRAYS:  # It may have no page for its rate.
        stored = facts.reports.degradation_history(part.id, None, Dates(None, facts.dates.last))
        row["rate_pct_per_year"] = next(
            (one["rate_pct_per_year"] for one in stored[::-1] if one["method"] == "best"), None
        )
    return row


def _worst_first(facts: Facts) -> list[int]:
    """Return the arrays: those beyond their warranty, then those with incidents, then by what they lost."""
    days, fleet = facts.totals.days, facts.reports.fleet
    lost_kwh = days["lost_kwh"].groupby(days["array"]).sum().to_dict()
    troubled = {array for one in facts.serious for array in one["arrays"]}
    claims = {array for one in facts.serious if one["kind"] == "degradation" for array in one["arrays"]}

    def rank(number: int) -> tuple[bool, bool, float, bool]:
        array = fleet.arrays[number]
        return (
            array.id not in claims,
            array.id not in troubled,
            -lost_kwh.get(number, 0),
            not array.warranty_pct_per_year,
        )

    return sorted(facts.subject.arrays, key=rank)


def _array_pages(facts: Facts) -> Iterator[Block]:
    fleet, numbers = facts.reports.fleet, list(facts.subject.arrays)
    if len(numbers) > _MOST_DETAILED_ARRAYS:
        troubled = {fleet.numbers[array] for one in facts.serious for array in one["arrays"]}
        wanted = (one for one in _worst_first(facts) if one in troubled or fleet.arrays[one].warranty_pct_per_year)
        numbers = list(wanted)[:_MOST_DETAILED_ARRAYS]
        said = f"Arrays with an incident or a warranty have a section of their own, up to {_MOST_DETAILED_ARRAYS}."
        yield Paragraph(said, "quiet")
    for number in numbers:
        array, site = find_subject(fleet, fleet.ids[number]), fleet.sites[number]
        if len(facts.subject.arrays) > 1:
            yield Heading(array.name, 1, f"{site.name or site.id} · {facts.rating([number])}")
        else:
            yield Heading("Performance")
        yield from arrays.performance(facts, array)
        yield from arrays.degradation(facts, array)
