"""Give each incident the id that it had before, if it is recognisably the same event."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from pvwatch._util.dates import DAY_S
from pvwatch.faults.incidents.journal import Seen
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


def find_heirs(
    after: list[Incident], before: Sequence[Incident], successors: Mapping[str, Incident], last_seen: Mapping[str, Seen]
) -> dict[str, list[Incident]]:
    """Return the incidents that take over each earlier one's journal, by its id: its successor, and what has split off.

    `last_seen` has each incident as its journal's latest writer saw it. A part that began after that takes nothing.
    Some of those incidents may have merged or been withdrawn already, and their event may be back.
    """
    known = {one.id for one in before}
    fresh, heirs = [one for one in after if one.id not in known], defaultdict[str, list[Incident]](list)
    for old_id, successor in successors.items():
        heirs[old_id] += [successor] * (successor.id != old_id)
    for now, old in _same_events(fresh, before) if fresh else ():
        was_seen = old.id not in last_seen or now.start_s < last_seen[old.id].last_s
        if was_seen and now is not successors[old.id] and _has_shrunk(old, successors[old.id]):
            heirs[old.id].append(now)
    for old_id, seen in (one for one in last_seen.items() if one[0] not in known):
        same = (one for one in after if not set(seen.arrays).isdisjoint(one.arrays) and _is_same(one, seen))
        heirs[old_id] = [one for one in same if one.id != old_id and one.kind == seen.kind]
    return heirs


def _has_shrunk(before: Incident, now: Incident) -> bool:
    """If not, a new incident beside it is another trouble, and no part of it."""
    is_shorter = now.start_s > before.start_s + _SLACK_S or now.last_s < before.last_s - _SLACK_S
    return is_shorter or now.episodes < before.episodes or not set(before.arrays) <= set(now.arrays)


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


def _places(record: Alert | Incident | Seen) -> list[tuple[str, int]]:
    months = range((record.start_s - _SLACK_S) // (30 * DAY_S), (record.last_s + _SLACK_S) // (30 * DAY_S) + 1)
    return [(array_id, month) for array_id in record.arrays for month in months]


def _is_same(now: Alert | Incident | Seen, before: Alert | Incident | Seen) -> bool:
    starts_s, lasts_s = sorted((now.start_s, before.start_s)), sorted((now.last_s, before.last_s))
    shared_s = lasts_s[0] - starts_s[1]
    if shared_s < -_SLACK_S or now.kind == before.kind:
        return shared_s >= -_SLACK_S
    is_alike = starts_s[1] - starts_s[0] <= _SAME_ONSET_S or shared_s >= _SAME_SPAN * (lasts_s[1] - starts_s[0])
    return is_alike and {now.kind, before.kind} <= RENAMEABLE
