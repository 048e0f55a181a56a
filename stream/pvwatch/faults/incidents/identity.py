"""Give each incident the id that it had before, if it is recognisably the same event."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from pvwatch._util.dates import DAY_S
from pvwatch.faults.incidents.records import Alert, AnyRecord, Incident
from pvwatch.faults.incidents.summary import RENAMEABLE, Found, unused_id

_SLACK_S = 3600
_SAME_ONSET_S = 3 * DAY_S
_SAME_SPAN = 0.5  # The share of the longer one's time.


def keep_ids(
    found: list[Found], incidents: Sequence[Incident], alerts: Sequence[Alert], preferred: Collection[str]
) -> dict[str, Incident]:
    """Give `found` the ids of the earlier `incidents` and `alerts`. Of several that merge, a `preferred` one wins.

    Returns the incident that each earlier one has become or has joined, by the earlier one's id.
    """
    _inherit([alert for _, own in found for alert in own], alerts, preferred)
    for incident, own in found:
        incident.id = own[0].id
    successors = _inherit([incident for incident, _ in found], incidents, preferred)
    for incident, own in found:
        for alert in own:
            alert.incident = incident.id
    return successors


def _inherit(new: list[AnyRecord], old: Sequence[AnyRecord], preferred: Collection[str]) -> dict[str, AnyRecord]:
    def rank(pair: tuple[AnyRecord, AnyRecord]) -> tuple[object, ...]:
        now, before = pair
        return now.kind != before.kind, before.id not in preferred, abs(now.start_s - before.start_s), before.id, now.id

    inherited: dict[AnyRecord, str] = {}
    successors: dict[str, AnyRecord] = {}
    for now, before in sorted(_same_events(new, old), key=rank):
        if before.id not in successors:
            successors[before.id] = now
            inherited.setdefault(now, before.id)
    taken = set(successors)
    for record in new:
        record.id = inherited.get(record) or (unused_id(record.id, taken) if record.id in taken else record.id)
        taken.add(record.id)
    return successors


def _same_events(new: list[AnyRecord], old: Sequence[AnyRecord]) -> Iterator[tuple[AnyRecord, AnyRecord]]:
    by_month: dict[tuple[str, int], list[AnyRecord]] = defaultdict(list)
    for before in old:
        for place in _places(before):
            by_month[place].append(before)
    for now in new:
        nearby = dict.fromkeys(before for place in _places(now) for before in by_month.get(place, ()))
        yield from ((now, before) for before in nearby if _is_same(now, before))


def _last_s(record: Alert | Incident) -> int:
    return record.end_s or record.seen_s or record.start_s


def _places(record: Alert | Incident) -> list[tuple[str, int]]:
    months = range((record.start_s - _SLACK_S) // (30 * DAY_S), (_last_s(record) + _SLACK_S) // (30 * DAY_S) + 1)
    return [(array_id, month) for array_id in record.arrays for month in months]


def _is_same(now: Alert | Incident, before: Alert | Incident) -> bool:
    starts_s, lasts_s = sorted((now.start_s, before.start_s)), sorted((_last_s(now), _last_s(before)))
    shared_s = lasts_s[0] - starts_s[1]
    if shared_s < -_SLACK_S or now.kind == before.kind:
        return shared_s >= -_SLACK_S
    is_alike = starts_s[1] - starts_s[0] <= _SAME_ONSET_S or shared_s >= _SAME_SPAN * (lasts_s[1] - starts_s[0])
    return is_alike and {now.kind, before.kind} <= RENAMEABLE
