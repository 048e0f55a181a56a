"""All that detection carries from one day to the next."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults.alerts import Alert, new_alert
from pvwatch.faults.baseline import Baseline
from pvwatch.faults.day import SLOTS, Day
from pvwatch.plant.alert_kinds import Kind
from pvwatch.plant.sites import Array, Site, Thresholds


@dataclass
class DetectorState:
    normal: Baseline = field(default_factory=Baseline)
    side: str = ""
    # At most one alert is open in each channel. Kinds that explain the same symptom share one.
    open: dict[str, Alert] = field(default_factory=dict)
    # An alert that has just ended, or a suspicion that is not yet an alert, by channel.
    lately: dict[str, Alert] = field(default_factory=dict)
    suspected: dict[str, Alert] = field(default_factory=dict)
    notes: dict[str, float] = field(default_factory=dict)
    trails: dict[str, list[float]] = field(default_factory=dict)
    reporting_share: Floats = field(default_factory=lambda: np.ones(SLOTS))
    # The times of day of the shade on the array, and of that on the sensor.
    shaded_slots: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))


@dataclass
class Watch:
    """A detector's view: the array, its memory, and the alerts found so far."""

    site: Site
    array: Array
    memory: DetectorState
    alerts: dict[str, Alert] = field(default_factory=dict)
    today: int = 0
    tally: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # The day's figures, by name.

    @property
    def limits(self) -> Thresholds:
        return self.array.thresholds

    @property
    def normal(self) -> Baseline:
        return self.memory.normal

    @property
    def is_trained(self) -> bool:
        return self.normal.days >= self.limits.alert_min_baseline_days

    @property
    def fault_share(self) -> float:
        """What a lasting fault has left of the healthy level."""
        return self.memory.notes.get("fault_share", 1.0)

    @property
    def sleeps_with_inverter(self) -> bool:
        """Its logger says nothing at night."""
        return self.memory.notes.get("wakeful", 1) < 0.5

    def healthy_w(self, day: Day, clean_share: float = 1) -> Floats:
        """The power to expect, were there no lasting fault; nor dirt, given the share that dirt has left."""
        ceiling_w = self.normal.ceiling_w(day)
        healthy: Floats = np.fmin(np.minimum(day.potential_w / self.fault_share / clean_share, ceiling_w), day.limit_w)
        return healthy

    def report(self, channel: str, kind: Kind, span_s: tuple[int, int], rejoin_s: int = 0) -> Alert:
        """Evidence of a fault. It opens an alert, unless one is open or ended under `rejoin_s` before."""
        alert = self.memory.open.get(channel)
        if alert is None:
            earlier = self.memory.lately.pop(channel, None)
            if earlier and earlier.end_s is not None and span_s[0] - earlier.end_s < rejoin_s:
                alert, earlier.end_s, earlier.closed_day = earlier, None, None
            else:
                alert = new_alert(self.array.id, kind, span_s[0])
            self.adopt(channel, alert)
        alert.seen_s = max(alert.seen_s, span_s[1])
        self.memory.notes.pop(f"{channel}_clear_days", None)
        return alert

    def adopt(self, channel: str, alert: Alert) -> None:
        self.memory.open[channel] = self.alerts[alert.id] = alert

    def resolve(self, channel: str, end_s: int | None = None) -> None:
        if alert := self.memory.open.pop(channel, None):
            alert.end_s, alert.closed_day = max(end_s or alert.seen_s, alert.start_s + 60), self.today
            self.memory.lately[channel] = alert
        self.memory.notes.pop(f"{channel}_clear_days", None)

    def seen_clear(self, channel: str, days_needed: int) -> None:
        """Today could have shown the fault, and did not."""
        if channel in self.memory.open:
            count = self.memory.notes[f"{channel}_clear_days"] = self.memory.notes.get(f"{channel}_clear_days", 0) + 1
            if count >= days_needed:
                self.resolve(channel)

    def take_back(self, channel: str, since_s: int) -> Alert | None:
        """An alert of a single day since then, which more evidence shows to have been the start of another fault."""
        for alerts in (self.memory.open, self.memory.lately):
            if (alert := alerts.get(channel)) and alert.start_s >= since_s and alert.seen_s - alert.start_s < 86_400:
                alert.end_s, alert.closed_day, alert.evidence = None, None, {}
                return alerts.pop(channel)
        return None

    def withdraw(self, alert: Alert) -> None:
        self.alerts.pop(alert.id, None)

    def grade(self, alert: Alert, loss: float) -> None:
        """Severity only rises, so that a receiver is not told of each swing."""
        if loss >= self.limits.alert_critical_loss:
            alert.severity = "critical"
