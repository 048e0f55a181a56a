"""The report's lists of incidents."""

from collections.abc import Iterator

from pvwatch._util.columns import Row
from pvwatch.faults.wording import arrays_in_words, kind_in_words
from pvwatch_services.reports.owner.blocks import Block, Entry, Heading, Incidents, Paragraph
from pvwatch_services.reports.owner.facts import Facts
from pvwatch_services.reports.wording import capitalised, counted

_MOST_LISTED = 100
_MOST_IN_MESSAGE = 20
_DIGEST_DAYS = 7  # A report of up to a week lists the minor incidents, of which nobody is notified.
_KINDS = {"low_pr": "Low output", "high_pr": "High output", "no_data": "No readings"}
_VERDICTS = {"false": ", false alarm", "excused": ", excused"}


def section(facts: Facts) -> Iterator[Block]:
    yield Heading("Incidents")
    yield from (
        listed(facts, facts.serious) if facts.serious else [Paragraph("No incident that needed attention was found.")]
    )
    if digest := _digest(facts):
        yield Heading("Minor incidents")
        yield Paragraph("These are not worth a visit, and nobody was notified of them.", "quiet")
        yield from listed(facts, digest)
    elif count := sum(one["severity"] == "info" for one in facts.incidents):
        yield Paragraph(f"Minor incidents, which were not worth a visit: {count:,}.", "quiet")
    if count := sum(one["severity"] != "info" for one in facts.incidents) - len(facts.serious):
        yield Paragraph(f"Incidents that an operator has judged to be false alarms: {count:,}.", "quiet")


def listed(facts: Facts, incidents: list[Row], most: int = _MOST_LISTED) -> Iterator[Block]:
    yield Incidents([_entry(facts, one) for one in incidents[:most]])
    if len(incidents) > most:
        yield Paragraph(f"The list leaves out {counted(len(incidents) - most, 'less pressing incident')}.", "quiet")


def as_text(facts: Facts) -> Iterator[str]:
    """Yield a paragraph each for the serious incidents and the digest."""
    for title, own in (("Incidents", facts.serious), ("Minor incidents, not worth a visit", _digest(facts))):
        entries = (_entry(facts, one) for one in own[:_MOST_IN_MESSAGE])
        more = [f"- and {len(own) - _MOST_IN_MESSAGE:,} more"] * (len(own) > _MOST_IN_MESSAGE)
        if own:
            yield "\n".join([f"{title}:", *(f"- {one.kind} ({one.state}). {one.text}" for one in entries), *more])


def _digest(facts: Facts) -> list[Row]:
    return [one for one in facts.incidents if one["severity"] == "info" and facts.day_count <= _DIGEST_DAYS]


def _entry(facts: Facts, incident: Row) -> Entry:
    """The summary begins with ids, which give way to the arrays' names."""
    fleet, text = facts.reports.fleet, incident["summary"]
    site, device = fleet.sites[fleet.numbers[incident["arrays"][0]]], incident["device"]
    ids = [device] if device else incident["arrays"]
    if text.startswith(opening := f"{device or arrays_in_words(ids, site)}: "):
        names = [getattr(fleet.devices[fleet.numbers[one]], "name", None) or one for one in ids if one in fleet.numbers]
        text = f"{arrays_in_words(names, site) or device}: {text.removeprefix(opening)}"
    where = f"{site.name or site.id}, " * (len(facts.subject.sites) > 1)
    kind = _KINDS.get(incident["kind"]) or capitalised(kind_in_words(incident["kind"]))
    state = ("resolved" if incident["end"] else "open") + _VERDICTS.get(incident["verdict"], "")
    tone = "resolved" if incident["end"] else incident["severity"]
    return Entry(kind, tone, f"{where}{text}.", state)
