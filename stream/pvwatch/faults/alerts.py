"""An alert while the detectors work on it: one fault of one array, from its first sign to its end."""

from hashlib import sha256

from msgspec import Struct, field

from pvwatch.plant.alert_kinds import Kind, Severity


class Alert(Struct, kw_only=True):
    """Its kind can change as evidence comes in. Its id stays."""

    id: str
    kind: Kind
    start_s: int
    seen_s: int  # The end of the latest evidence.
    end_s: int | None = None
    closed_day: int | None = None  # The day whose readings ended it.
    severity: Severity = "warning"
    finding: str = ""  # What was seen, in words; "{when}" stands for its time.
    evidence: dict[str, float | str] = field(default_factory=dict)
    lost_kwh: dict[int, float] = field(default_factory=dict)  # By day.

    def lose(self, day: int, kwh: float) -> None:
        self.lost_kwh[day] = self.lost_kwh.get(day, 0) + max(float(kwh), 0)


def new_alert(array_id: str, kind: Kind, start_s: int) -> Alert:
    """The id depends only on the array, the kind and the start, so every process gives the alert the same one."""
    alert_id = sha256(f"{array_id}\n{kind}\n{start_s}".encode()).hexdigest()[:12]
    return Alert(id=alert_id, kind=kind, start_s=start_s, seen_s=start_s)
