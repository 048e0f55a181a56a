"""Match the incidents that were raised with the faults that were planted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.faulty import RIGHT_KIND, Fault
from pvwatch.faults.episodes import Episode
from pvwatch.faults.incidents.grouping import group
from pvwatch.faults.incidents.summary import find_incidents
from pvwatch.plant.sites import Site

_SLACK = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Raised:
    kind: str
    start: pd.Timestamp
    end: pd.Timestamp
    notifies: bool = True
    episode_starts: tuple[pd.Timestamp, ...] = ()


def raised_on(array_id: str, episodes: list[Episode], site: Site, last: pd.Timestamp) -> list[Raised]:
    """The array's incidents. Their episodes tell when a fault has joined an incident that was already there."""

    def time(time_s: int | None) -> pd.Timestamp:
        return pd.Timestamp(time_s, unit="s", tz=site.timezone) if time_s else last

    raised = []
    for own, (incident, _) in zip(group(episodes), find_incidents(episodes, site, 1 << 32), strict=True):
        if starts := tuple(time(one.start_s) for one in own if one.array == array_id):
            raised.append(Raised(incident.kind, starts[0], time(incident.end_s), incident.severity != "info", starts))
    return raised


def score(faults: list[Fault], raised: list[Raised], without_faults: list[Raised]) -> tuple[list[dict], list[Raised]]:
    """A row for each fault, and the warnings that belong to none.

    An incident finds a fault if one of its episodes starts during the fault, and is not there without it. As soiling is
    dated back to the start of a slide, of which the season may be part, such an incident need only overlap planted
    soiling.
    """
    unprovoked = {(old.kind, start) for old in without_faults for start in old.episode_starts or [old.start]}
    rows, used = [], set()
    for fault in faults:
        hits = [
            one
            for one in raised
            for start in [start for start in one.episode_starts or [one.start] if start < fault.end][-1:]
            if (one.kind, start) not in unprovoked
            and (
                start >= fault.start - _SLACK or (one.kind == fault.name == "soiling" and one.end > fault.end - _SLACK)
            )
        ]
        used.update(hits)
        right = any(one.kind == RIGHT_KIND[fault.name] for one in hits)
        rows.append(
            {
                "fault": fault.name,
                "found": bool(hits),
                "named": right if hits else np.nan,
                "own incident": any(one.start >= fault.start - _SLACK or one.kind == "soiling" for one in hits),
                "notified": any(one.notifies for one in hits),
                "alerts": sum(one.notifies for one in hits) or np.nan,
            }
        )
    return rows, [one for one in raised if one.notifies and one not in used]
