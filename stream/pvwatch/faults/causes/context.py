"""What is known of an array and its site on one day, apart from the evidence itself."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pvwatch.faults.day import Day
from pvwatch.faults.episodes import Cause, Episode
from pvwatch.faults.expected.baseline import Baseline
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.reference import ReferenceName
from pvwatch.plant.alert_kinds import Severity
from pvwatch.plant.sites import Array, Thresholds

# A tenth of a day's energy deserves a warning. Losses are estimates, so the line is drawn a little below that.
WARNING_STAKE = 0.08
MODEL_WARNING_DAYS = 8  # One spell of weather can mislead modelled irradiance for a week.
_KEPT_DAYS = 10


@dataclass
class RecentWeather:
    """The sky and the cold of the last few days, by day, and when snow and shade last showed. NaN is unknown."""

    coldest_c: dict[int, float] = field(default_factory=dict)
    sensor_clearness: dict[int, float] = field(default_factory=dict)  # Midday irradiance over a clear day's.
    output_clearness: dict[int, float] = field(default_factory=dict)
    last_snow_day: int = -1000
    last_shade_day: int = -1000
    last_shade_stake: float = 0
    last_loss_day: int = -1000  # Of a loss that lasts all day.

    def note_cause(self, day: Day, cause: Cause) -> None:
        if cause.kind in ("string_loss", "soiling", "low_pr", "snow") and cause.evidence.stake >= WARNING_STAKE / 2:
            self.last_loss_day = day.number
        if cause.evidence.seen_s > day.start_s and cause.kind == "snow":
            self.last_snow_day = day.number
        if cause.evidence.seen_s > day.start_s and cause.kind == "shading":
            self.last_shade_day, self.last_shade_stake = day.number, cause.evidence.stake

    def note(self, day: int, coldest_c: float, sensor_clearness: float, output_clearness: float) -> None:
        trails = (self.coldest_c, self.sensor_clearness, self.output_clearness)
        for trail, value in zip(trails, (coldest_c, sensor_clearness, output_clearness), strict=True):
            trail[day] = value
            trail.pop(day - _KEPT_DAYS, None)


@dataclass
class Context:
    day: Day
    array: Array
    zone: str
    limits: Thresholds
    weather: RecentWeather
    expected: dict[ReferenceName, Expectation]
    baselines: dict[ReferenceName, Baseline]
    open_episodes: dict[str, Episode]  # By symptom.
    # The change of the index since a day, as the arrays under the site's other sensors have seen it. NaN if unknown.
    change_under_other_sensors: Callable[[int], float] = lambda _: np.nan


def by_stake(stake: float, least: float = WARNING_STAKE) -> Severity:
    return "warning" if stake >= least else "info"
