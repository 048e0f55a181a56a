"""The report's pages on one array: its periods, charts, losses, degradation and warranty."""

import time
from collections.abc import Iterator

from msgspec.structs import replace

from pvwatch._util.columns import Row
from pvwatch._util.dates import day_at, first_of_month, to_date
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports import references
from pvwatch_services.reports.charts import long_term, periods
from pvwatch_services.reports.owner import tables, warranty
from pvwatch_services.reports.owner.blocks import Block, Charts, Figure, Figures, Heading, Paragraph
from pvwatch_services.reports.owner.facts import Facts
from pvwatch_services.reports.wording import energy, sentence, warnings
from pvwatch_services.reports.year_before import with_year_before


def performance(facts: Facts, array: Subject) -> Iterator[Block]:
    reports, dates = facts.reports, facts.dates
    total = next(reports.kpi(array.id, "all", None, dates), None)
    if total is None or total["energy_kwh"] is None:
        yield Paragraph("This array has no readings of its output in this period.")
        return
    months = list(reports.kpi(array.id, "month", None, dates))
    yield Figures(_figures(total, reports.fleet.arrays[array.arrays[0]].is_rating_guessed))
    yield Paragraph(" ".join(filter(None, _basis(total, months, reports.has_only_totals(array.id, dates)))))
    yield from (Paragraph(text, "banner") for text in warnings(total))
    rows = months if facts.by != "year" else list(reports.kpi(array.id, "year", None, dates))
    if total["pr"] is None:
        rows = with_year_before(reports, array.id, facts.by, None, dates)
    yield from tables.figures("Period", [row["period"] for row in rows], rows, tables.OF_PERIODS)
    by_month = periods.monthly(reports, array.id, dates) if len(months) > 1 else []
    # The table's notes have said why a chart is empty, and what the warnings are.
    yield Charts(
        [replace(one, warnings=()) for one in (*periods.by_day(reports, array.id, dates), *by_month) if one.data]
    )
    yield from tables.losses(facts.totals.of(array).days, total)


def degradation(facts: Facts, array: Subject) -> Iterator[Block]:
    """Degradation takes years to show, so it uses the whole history up to the end of the period."""
    settings, site = facts.reports.fleet.arrays[array.arrays[0]], array.sites[0]
    last_whole = to_date(first_of_month(day_at(time.time(), site.timezone)) - 1)
    history = Dates(None, min(facts.dates.last or last_whole, last_whole))
    result = facts.reports.degradation(array.id, None, history)
    if reason := result["best"]["reason"]:
        yield Heading("Degradation")
        yield Paragraph(sentence(f"there is no rate yet: it {reason}"))
    else:
        yield Charts([long_term.owners_chart(result)])
    if settings.warranty_pct_per_year is not None:
        yield from warranty.claim(settings, site, result, history.select(facts.reports.days(array.id).sums()))


def _figures(total: Row, is_rating_guessed: bool) -> list[Figure]:
    def shown(name: str, spec: str) -> str:
        return tables.UNKNOWN if total[name] is None else format(total[name], spec)

    if total["pr"] is None:
        by = f"by {references.NAMES[total['reference']]}" if total["reference"] else ""
        ratio = Figure("Performance index", shown("performance_index", ".2f"), by)
    else:
        caution = "guessed" if is_rating_guessed else "modelled" * total["pr_modelled"]
        ratio = Figure("Performance ratio", shown("pr", ".3f"), caution)
    lost = (tables.UNKNOWN,) if total["lost_kwh"] is None else (energy(total["lost_kwh"]), "kWh")
    made = Figure(f"Energy, {total['side'].upper()}", energy(total["energy_kwh"]), "kWh")
    return [made, ratio, Figure("Availability", shown("availability", ".1%")), Figure("Lost to faults", *lost)]


def _basis(total: Row, months: list[Row], has_only_totals: bool) -> Iterator[str]:
    both = f", and both power and irradiance for {total['pr_coverage']:.1%}" * bool(total["pr_coverage"])
    what = "Daily totals were" if has_only_totals else "Power was"
    yield f"{what} recorded for {total['coverage']:.1%} of daylight hours{both}."
    yield references.explain(months)
    yield references.fitted_plane(months)
    if total["pr_reason"]:
        yield sentence(f"there is no PR: {total['pr_reason']}")
    if has_only_totals:
        yield "The same goes for the performance index, availability, losses by cause and degradation."
        yield "Of faults, only days without output or without a total are found."
