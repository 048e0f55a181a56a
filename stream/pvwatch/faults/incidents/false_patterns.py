"""The verdict `false` mutes its incident, and the same pattern on the same arrays later, until the pattern grows."""

from collections import defaultdict
from collections.abc import Iterable

from pvwatch.faults.incidents.journal import Seen
from pvwatch.faults.incidents.records import Actions, Incident
from pvwatch.plant.alert_kinds import SEVERITIES

_GROWN = 1.5  # The weather alone makes the same trouble cost a little more on one day than on another.
# These are graded higher while they last than once they have ended, so their severity does not show growth.
_GRADED_WHILE_LASTING = ("outage", "no_data")


def find_muted(incidents: Iterable[Incident], actions: Actions) -> dict[str, str]:
    """Return the id of the false incident that mutes each one, by id. A verdict of its own comes first."""
    patterns = defaultdict[str, list[tuple[str, Seen]]](list)
    for false_id, action in sorted(actions.items()):
        for array_id in action["judged"].arrays if action["verdict"] == "false" else ():
            patterns[array_id].append((false_id, action["judged"]))
    muted = {}
    for incident in incidents if patterns else ():
        own = actions.get(incident.id, {})
        if own.get("verdict"):
            is_within = own["verdict"] == "false" and set(incident.arrays) <= set(own["judged"].arrays)
            matches = [incident.id if is_within and _repeats(incident, own["judged"]) else ""]
        else:
            earlier = (
                [one for one in patterns[name] if one[1].start_s <= incident.start_s] for name in incident.arrays
            )
            matches = [next((name for name, seen in found if _repeats(incident, seen)), "") for found in earlier]
        if all(matches):
            muted[incident.id] = matches[0]
    return muted


def _repeats(incident: Incident, judged: Seen) -> bool:
    """Return whether the incident shows what was judged false, and has not outgrown it."""
    now, ranks = incident.seen(), dict[str, int](zip(SEVERITIES, range(len(SEVERITIES)), strict=True))
    is_worse = ranks[now.severity] > ranks[judged.severity]
    if now.stake is not None and judged.stake is not None:
        is_worse = now.stake > _GROWN * judged.stake or (is_worse and now.kind not in _GRADED_WHILE_LASTING)
    return (now.kind, now.part) == (judged.kind, judged.part) and not is_worse
