"""How an array's output in direct sun depends on the sun's position: fixed shade, or an unlike plane."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOTS, Day

_PERIOD_DAYS, _PERIODS = 15, 26  # The profile is kept for each half month of a little over a year.
_LEAST_AGE_PERIODS = 3  # Shade that is still spreading must not vouch for itself.
_SAME_DECLINATION = 0.11  # In radians: the most that the sun moves in one period.
_LEAST_LEARNING_SHARE = 0.2
_SEEN = 0.5  # The weight from which a slot counts as seen in the sun.
_LOW_SUN_UP = np.sin(np.radians(40))
_NEW_SUN_MARGIN = 0.01
_HIGH_SUN_SHARE = 0.6  # Of the sun's height at noon.
_LEAST_MIDDAY_SLOTS, _UNSHADED_QUANTILE, _PULL = 8, 0.65, 0.05
_EVEN_WITHIN = 0.05
_BEFORE, _AFTER = np.roll(np.arange(SLOTS), 1), np.roll(np.arange(SLOTS), -1)


@dataclass
class ShadeProfile:
    recent: Floats = field(default_factory=lambda: np.ones(SLOTS))  # For each slot, 1 if it is unshaded.
    sunny_days: Floats = field(default_factory=lambda: np.zeros(SLOTS))
    lowest_sun: Floats = field(default_factory=lambda: np.ones(SLOTS))  # That has been seen in each slot.
    past: dict[int, Floats] = field(default_factory=dict)  # By period.
    past_declination: dict[int, float] = field(default_factory=dict)

    def bounds(self, day: Day) -> tuple[Floats, Floats]:
        """Return the least and the most to expect in each slot. Shade moves a little, and returns with the season."""
        lowest, newest = self.recent, day.number // _PERIOD_DAYS - _LEAST_AGE_PERIODS
        for period, declination in self.past_declination.items():
            if period <= newest and abs(declination - day.declination) < _SAME_DECLINATION:
                lowest = np.minimum(lowest, self.past[period])
        highest = np.maximum(np.maximum(self.recent[_BEFORE], self.recent[_AFTER]), np.maximum(self.recent, 1))
        return np.minimum(lowest, np.minimum(lowest[_BEFORE], lowest[_AFTER])), highest

    def is_new_sun(self, day: Day) -> Bools:
        """Return the slots in which the sun is lower than ever seen, and may be behind what was always there."""
        return day.up < np.minimum(self.lowest_sun + _NEW_SUN_MARGIN, _LOW_SUN_UP)

    def is_even(self, day: Day) -> bool:
        """Return whether the array follows its reference through the day, as it does if they share a plane."""
        profile = self.recent[day.up > _HIGH_SUN_SHARE * day.noon_up]
        return short.median(np.abs(profile - short.median(profile))) < _EVEN_WITHIN

    def learn(self, day: Day, seen: Floats, weight: Floats) -> None:
        """`seen` is today's profile, and `weight` is 1 where it was seen in full sun and 0 where it was not seen."""
        self.sunny_days += weight
        share = weight * np.maximum(1 / np.maximum(self.sunny_days, 1), _LEAST_LEARNING_SHARE)
        self.recent = self.recent + short.or_zero(share * (seen - self.recent))
        # A change at all hours belongs to the performance index, so the best midday slots are drawn back to 1.
        is_seen = (weight > _SEEN) & (day.up > _HIGH_SUN_SHARE * day.noon_up)
        if is_seen.sum() >= _LEAST_MIDDAY_SLOTS:
            self.recent /= (
                short.quantile(self.recent[day.up > _HIGH_SUN_SHARE * day.noon_up], _UNSHADED_QUANTILE) ** _PULL
            )
        self.lowest_sun = np.where(weight > _SEEN, np.minimum(self.lowest_sun, day.up), self.lowest_sun)
        self.remember(day, np.where(weight > _SEEN, self.recent, np.nan))

    def remember(self, day: Day, profile: Floats) -> None:
        """Keep the lowest profile of this period, so that it is expected when the sun comes back here."""
        period = day.number // _PERIOD_DAYS
        if period not in self.past:
            self.past = {one: kept for one, kept in self.past.items() if one > period - _PERIODS}
            self.past_declination = {one: self.past_declination[one] for one in self.past} | {period: day.declination}
        self.past[period] = np.fmin(self.past.get(period, 1.0), profile.round(2))
