"""The report's first page, for a reader who is not an engineer: how much, against what, and what needs attention."""

from collections.abc import Iterator

from msgspec.structs import replace

from pvwatch._util.columns import Row
from pvwatch_services.reports.charts import totals
from pvwatch_services.reports.owner import incidents
from pvwatch_services.reports.owner.blocks import Block, Charts, Figure, Figures, Heading, Paragraph
from pvwatch_services.reports.owner.facts import MOST_DAYS_IN_CHART, Facts
from pvwatch_services.reports.wording import capitalised, counted, energy, warnings

_WHOLE_COVERAGE = 0.98  # Below this, the missing readings are worth a sentence.
_MOST_OPEN = 3


def first_page(facts: Facts) -> Iterator[Block]:
    yield from (Paragraph(text, "lead") for text in account(facts))
    if facts.total:
        yield Figures(list(_figures(facts.total)))
    yield from (Paragraph(text, "banner") for text in cautions(facts))
    if still_open := [one for one in facts.serious if one["end"] is None]:
        yield Heading("What needs attention")
        yield from incidents.listed(facts, still_open, _MOST_OPEN)
    is_monthly = facts.day_count > MOST_DAYS_IN_CHART
    if facts.total and len(rows := facts.rows("month" if is_monthly else "day")) > 1:
        yield Charts([replace(totals.energy(rows, is_monthly), note="")])
    if waterfall := facts.total and facts.totals.waterfall():
        yield Charts([replace(totals.waterfall(waterfall, facts.total), is_wide=True)])


def account(facts: Facts) -> list[str]:
    """Return what was produced and what went wrong, as two short paragraphs."""
    if not (total := facts.total):
        return ["No readings of output arrived for this period, so nothing is known of its energy or its faults."]
    return [" ".join(_production(facts, total)), " ".join(_faults(facts, total))]


def _production(facts: Facts, total: Row) -> Iterator[str]:
    worth = f", worth {money}" if (money := facts.money("energy_kwh")) else ""
    side = {"dc": ", measured before the inverter", "mixed": ", partly measured before the inverter"}.get(total["side"])
    yield f"The {facts.subject.kind} produced {energy(total['energy_kwh'])} kWh{worth}{side or ''}."
    if total["budget_ratio"] is not None:
        who, its = (
            ("the arrays that have a budget", "their budget") if facts.is_partly_budgeted else ("it", "its budget")
        )
        reached = f"{who} reached {total['budget_ratio']:.0%} of {its}"
        if total["coverage"] < _WHOLE_COVERAGE:
            yield f"In the time that has readings, {reached}."
        else:
            yield f"{capitalised(reached)} of {energy(total['budget_kwh'])} kWh."
        if total["budget_ratio_weather"] is not None:
            yield f"With the budget adjusted to the real sunshine, that is {total['budget_ratio_weather']:.0%}."
    elif total["performance_index"] is not None and total["reference"] in ("sensor", "modelled"):
        yield f"It gave {total['performance_index']:.0%} of what it gives in such weather when it is healthy."


def _faults(facts: Facts, total: Row) -> Iterator[str]:
    if total["lost_kwh"] is None:
        yield "There is too little to compare the output with, so a fault may have gone unnoticed."
    elif total["lost_kwh"] >= 0.05:
        worth = f", or {money}" if (money := facts.money("lost_kwh")) else ""
        yield f"Faults cost about {energy(total['lost_kwh'])} kWh{worth}."
    if facts.serious:
        count = sum(one["end"] is None for one in facts.serious)
        state = f"{count:,} {'is' if count == 1 else 'are'} still open" if count else "none is still open"
        yield f"{counted(len(facts.serious), 'incident')} needed attention, and {state}."
    elif total["lost_kwh"] is not None:
        yield f"No incident needed attention{' in the time that has readings' * (total['coverage'] < _WHOLE_COVERAGE)}."


def cautions(facts: Facts) -> Iterator[str]:
    """Yield what the reader must know before trusting the figures."""
    if not (total := facts.total):
        return
    if total["coverage"] < _WHOLE_COVERAGE:
        silent = total["arrays"] - total["arrays_with_data"]
        none = f", and {counted(silent, 'array')} sent none at all" * bool(silent)
        yield (
            f"Readings are missing for {1 - total['coverage']:.0%} of the daylight hours{none}. "
            "The true energy may be higher, and a fault in that time would not show."
        )
    judged = facts.totals.days.query("expected_kwh > 0 or lost_kwh > 0")["array"].nunique()
    if 0 < judged < total["arrays_with_data"]:
        unjudged = counted(total["arrays_with_data"] - judged, "array")
        yield f"There is too little to compare {unjudged} with, so a fault there may have gone unnoticed."
    if count := sum(array.is_rating_guessed for array in facts.arrays):
        whose = "the array" if len(facts.arrays) == 1 else counted(count, "array")
        yield (
            f"The rating of {whose} was guessed from the readings, and is not the datasheet's. The energy is as "
            "measured, but the performance ratio, the yields and the shares of the losses are not reliable."
        )
    yield from warnings(total)


def _figures(total: Row) -> Iterator[Figure]:
    def percent(name: str, decimals: int = 0) -> tuple[str, str]:
        return ("unknown", "") if total[name] is None else (f"{100 * total[name]:.{decimals}f}", "%")

    yield Figure("Energy produced", energy(total["energy_kwh"]), "kWh")
    if total["budget_ratio"] is not None:
        yield Figure("Of the budget", *percent("budget_ratio"))
    yield Figure("Time in operation", *percent("availability", 1))
    yield Figure("Lost to faults", *(("unknown",) if total["lost_kwh"] is None else (energy(total["lost_kwh"]), "kWh")))
    if total["budget_ratio"] is None:
        yield Figure("Daylight with readings", *percent("coverage"))
