"""The state that fault detection carries from one day to the next.

The field names of `DetectorState` and the keys of its dictionaries are part of the stored format of checkpoints.
"""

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
    # The open alert of each channel. A channel is a symptom, shared by the kinds of fault that can explain it.
    open: dict[str, Alert] = field(default_factory=dict)
    # By channel: the alert that ended last, and a suspected fault that is not yet an alert.
    lately: dict[str, Alert] = field(default_factory=dict)
    suspected: dict[str, Alert] = field(default_factory=dict)
    notes: dict[str, float] = field(default_factory=dict)  # Single numbers that detectors keep, by name.
    trails: dict[str, list[float]] = field(default_factory=dict)  # Short histories that detectors keep, by name.
    reporting_share: Floats = field(default_factory=lambda: np.ones(SLOTS))  # How often each slot has a reading.
    # The slots in which the array is shaded (row 0), and those in which the irradiance sensor is (row 1).
    shaded_slots: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))


@dataclass
class Watch:
    """What every detector works on: the array, its detector state, and the alerts found so far."""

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
        """Return the performance index as a share of the healthy one. It is 1 unless there is a lasting fault."""
        return self.memory.notes.get("fault_share", 1.0)

    @property
    def sleeps_with_inverter(self) -> bool:
        """Return whether the array's logger stops reporting at night."""
        return self.memory.notes.get("wakeful", 1) < 0.5

    def healthy_w(self, day: Day, clean_share: float = 1) -> Floats:
        """Return the power in W expected without any lasting fault, and without soiling if `clean_share` is given."""
        ceiling_w = self.normal.ceiling_w(day)
        healthy: Floats = np.fmin(np.minimum(day.potential_w / self.fault_share / clean_share, ceiling_w), day.limit_w)
        return healthy

    def report(self, channel: str, kind: Kind, span_s: tuple[int, int], rejoin_s: int = 0) -> Alert:
        """Return the channel's alert, extended by this evidence. One that ended within `rejoin_s` is reopened."""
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
        """Count a day that could have shown the fault but did not, and resolve the alert after `days_needed`."""
        if channel in self.memory.open:
            count = self.memory.notes[f"{channel}_clear_days"] = self.memory.notes.get(f"{channel}_clear_days", 0) + 1
            if count >= days_needed:
                self.resolve(channel)

    def take_back(self, channel: str, since_s: int) -> Alert | None:
        """Remove and return the channel's alert if it is recent and under a day long, for another fault to claim."""
        for alerts in (self.memory.open, self.memory.lately):
            if (alert := alerts.get(channel)) and alert.start_s >= since_s and alert.seen_s - alert.start_s < 86_400:
                alert.end_s, alert.closed_day, alert.evidence = None, None, {}
                return alerts.pop(channel)
        return None

    def withdraw(self, alert: Alert) -> None:
        self.alerts.pop(alert.id, None)

    def grade(self, alert: Alert, loss: float) -> None:
        """Make the alert critical if the loss is large. Severity never falls, so swings cause no notifications."""
        if loss >= self.limits.alert_critical_loss:
            alert.severity = "critical"
