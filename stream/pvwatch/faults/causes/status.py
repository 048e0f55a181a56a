"""Add the inverter's own status code to the evidence of a loss."""

from collections import Counter
from dataclasses import replace

from pvwatch.faults import short
from pvwatch.faults.causes.context import Context
from pvwatch.faults.day import Day
from pvwatch.faults.episodes import Cause, Episode, Facts

_KINDS = ("outage", "string_loss", "derating", "low_pr", "tracker", "snow")
_RUNNING = 0.1  # Of the rating.
_KEPT_PER_DAY, _KEPT_CODES = 0.97, 4


def learn(running_codes: dict[int, float], day: Day) -> None:
    """Count the codes that the inverter gives while it runs."""
    counts = Counter(short.known(day.status[day.output > _RUNNING]).astype(int).tolist())
    for code in running_codes.keys() | counts.keys():
        running_codes[code] = running_codes.get(code, 0) * _KEPT_PER_DAY + counts[code]
    for code in sorted(running_codes, key=running_codes.__getitem__)[:-_KEPT_CODES]:
        del running_codes[code]


def with_status(cause: Cause, context: Context, running_codes: dict[int, float], episode: Episode | None) -> Cause:
    """The code is the commonest during the loss, apart from the one with which the inverter usually runs."""
    if cause.kind not in _KINDS or "status" not in context.array.field_names():
        return cause
    day, slots, texts = context.day, cause.evidence.slots, context.array.status_codes
    counts = Counter(short.known(day.status[slots if slots.any() else day.output > _RUNNING]).astype(int).tolist())
    counts.pop(max(running_codes, key=running_codes.__getitem__, default=None), None)
    facts: Facts = {}
    if counts:
        code = max(counts, key=lambda one: (str(one) in texts, counts[one]))
        facts = {"status": code} | ({"status_text": texts[str(code)]} if str(code) in texts else {})
    elif episode and episode.start_s == cause.evidence.start_s:
        facts = {name: fact for name, fact in episode.facts.items() if name.startswith("status")}
    return replace(cause, facts=cause.facts | facts)
