"""What the checks and the detectors report. Evidence says what was seen, and never what caused it."""

from dataclasses import dataclass, field
from typing import TypedDict

from pvwatch._util.columns import Bools
from pvwatch.faults.day import NO_SLOTS


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """A symptom as it stands today. It is reported again on each day until it is over."""

    start_s: int
    seen_s: int  # When it last showed.
    end_s: int | None = None  # Set on its last report, if the time of its end is known.
    stake: float = 0  # What it costs in energy or in data, as a share of one day's.
    lost_kwh: dict[int, float] = field(default_factory=dict)  # By day. Days that were reported before may be left out.
    slots: Bools = field(default_factory=lambda: NO_SLOTS)  # Today's slots in which it showed.


class Span(TypedDict):
    start_s: int
    seen_s: int


@dataclass
class Streak:
    """The days on which a symptom has shown since it was last seen to be absent."""

    days: int = 0
    start_s: int = 0
    seen_s: int = 0

    def extend(self, span_s: tuple[int, int]) -> None:
        self.start_s = self.start_s if self.days else span_s[0]
        self.seen_s, self.days = span_s[1], self.days + 1

    def end(self) -> None:
        self.days = 0

    @property
    def span(self) -> Span:
        return {"start_s": self.start_s, "seen_s": self.seen_s}
