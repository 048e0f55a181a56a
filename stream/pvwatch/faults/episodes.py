"""An episode is one unbroken stretch of one symptom on one array, with its named cause. Incidents are made of them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from msgspec import Struct
from msgspec import field as struct_field

from pvwatch.faults.evidence import Evidence
from pvwatch.faults.tallies import TALLIES
from pvwatch.plant.alert_kinds import SEVERITIES, Kind, Severity

Facts = dict[str, float | str]  # Those whose name ends in "_h" are durations, which add up over episodes.
_LOSS_OF_KIND = {"string_loss": "string_kwh"} | {
    one: f"{one}_kwh" for one in ("outage", "tracker", "shading", "snow", "soiling", "derating")
}


@dataclass(frozen=True)
class Cause:
    """The name that some evidence has earned, and how to tell it."""

    kind: Kind
    severity: Severity
    finding: str  # "{when}" stands for its time, and "{was}" for the verb in the right tense.
    evidence: Evidence
    facts: Facts = field(default_factory=dict)
    device: str | None = None  # The sensor to look at.
    kwh_per_day: float | None = None  # What a whole day of it would cost, if the days so far do not show that.
    covers_all_days: bool = False  # If not, the episode keeps the finding and the severity of its worst day.


class Episode(Struct, kw_only=True):
    array: str
    symptom: str
    start_s: int
    seen_s: int  # The end of the latest evidence.
    kind: Kind
    severity: Severity = "info"
    end_s: int | None = None
    closed_day: int | None = None  # The day whose readings ended it.
    stake: float = 0  # The most that it has cost in energy or data, as a share of one day's.
    finding: str = ""
    facts: Facts = struct_field(default_factory=dict)
    device: str | None = None
    lost_kwh: dict[int, float] = struct_field(default_factory=dict)  # By day.
    kwh_per_day: float | None = None

    @property
    def key(self) -> tuple[str, str, int]:
        return self.array, self.symptom, self.start_s

    def update(self, cause: Cause) -> None:
        """The finding is that of the worst day, so that a mild last day does not rewrite it."""
        evidence = cause.evidence
        is_regraded = cause.kind != self.kind or cause.covers_all_days
        if is_regraded or evidence.stake >= self.stake:
            self.finding, self.facts, self.device = cause.finding, rounded(cause.facts), cause.device
        self.severity = cause.severity if is_regraded else max(self.severity, cause.severity, key=SEVERITIES.index)
        self.kind, self.seen_s, self.stake = (
            cause.kind,
            max(self.seen_s, evidence.seen_s),
            max(self.stake, float(evidence.stake)),
        )
        self.lost_kwh = {} if cause.device else self.lost_kwh | as_stored(evidence.lost_kwh)  # A sensor loses nothing.
        self.kwh_per_day = None if evidence.end_s else cause.kwh_per_day

    def close(self, day: int, end_s: int | None = None) -> None:
        self.end_s, self.closed_day = max(end_s or self.seen_s, self.start_s + 60), day


def rounded(facts: Facts) -> Facts:
    return {name: value if isinstance(value, str) else round(float(value), 4) for name, value in facts.items()}


def as_stored(lost_kwh: Mapping[int, float]) -> dict[int, float]:
    """Round daily losses as a store does, so that results are the same with one and without."""
    return {day: max(float(np.float32(kwh)), 0) for day, kwh in lost_kwh.items()}


def record(
    open_episodes: dict[str, Episode], array_id: str, symptom: str, causes: list[Cause], day: int
) -> list[Episode]:
    """Update a symptom's episodes with today's causes, and return the new ones. One without a cause is over."""
    new = []
    for cause in causes:
        evidence, episode = cause.evidence, open_episodes.pop(symptom, None)
        if episode and episode.start_s != evidence.start_s:
            episode.close(day)
        if not episode or episode.end_s:
            episode = Episode(array=array_id, symptom=symptom, start_s=evidence.start_s, seen_s=0, kind=cause.kind)
            new.append(episode)
        episode.update(cause)
        if evidence.end_s:
            episode.close(day, evidence.end_s)
        else:
            open_episodes[symptom] = episode
    if not causes and (episode := open_episodes.pop(symptom, None)):
        episode.close(day)
    return new


def daily_losses(
    episodes: Iterable[Episode],
    tallies: Mapping[int, Mapping[str, float]],
    is_excused: Callable[[Episode], bool] = lambda _: False,
) -> pd.DataFrame:
    """For each day of one array: its tallies, the kWh lost to each kind of fault, and `lost_kwh` for all of them.

    `outage_kwh` includes the stops in maintenance. `excused_kwh` is its part in those and in excused episodes.
    """
    names = (*_LOSS_OF_KIND.values(), "lost_kwh", "excused_kwh")
    lost: dict[str, dict[int, float]] = {name: defaultdict(float) for name in names}
    for day, tally in tallies.items():
        lost["outage_kwh"][day] = lost["excused_kwh"][day] = tally["maintenance_kwh"] or 0
    # Degradation beyond the warranty is a matter of years, and is not the loss of any one day.
    for episode in sorted((one for one in episodes if one.kind != "degradation"), key=lambda one: one.key):
        excused = "excused_kwh" if episode.kind == "outage" and is_excused(episode) else None
        for day, kwh in episode.lost_kwh.items():
            for name in filter(None, (_LOSS_OF_KIND.get(episode.kind), "lost_kwh", excused)):
                lost[name][day] += kwh
    days = sorted(tallies.keys() | lost["lost_kwh"])
    columns = {name: [tallies[day][name] if day in tallies else 0 for day in days] for name in TALLIES}
    return pd.DataFrame(columns | {name: [kwh[day] for day in days] for name, kwh in lost.items()}, days, dtype=float)
