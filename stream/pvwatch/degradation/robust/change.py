"""Find out whether a trend changes its slope, and when."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.degradation.estimate import Rate, RateChange
from pvwatch.degradation.reference_errors import ReferenceErrors
from pvwatch.degradation.robust.trend import Bend, Shift, Trend, TrendModel
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.timeseries.periods import label

_MIN_YEARS = 2.5  # In less, a bend cannot be told from the seasons.
_MIN_DAYS_BEFORE, _MIN_DAYS_AFTER, _DAYS_APART = 120, 240, 30
_MIN_LOG_ODDS = np.log(5)  # Against a straight line with its own steps and dips.
_MIN_SIGMAS = 2.75
_MIN_SIZE = 0.005  # Per year. A smaller change is of no practical use.
_MIN_WANDER = 0.0015  # Between two years, any instrument differs by this much.


@dataclass(frozen=True)
class Change:
    trend: Trend  # With the bend. Its slope is the mean over the record.
    days: Floats  # The likeliest day, and the two ends of its 95% interval.
    slopes: Floats  # Before and after.
    sigmas: Floats

    @property
    def size(self) -> float:
        return float(self.slopes[1] - self.slopes[0])

    def finding(self, offset: float = 0, extra_sigma: float = 0) -> RateChange:
        """Return the change in %/year. `offset` is added to both slopes, and has the error `extra_sigma`."""
        first_day, last_day = self.trend.model.span
        years = np.diff([first_day, self.days[0], last_day]) / YEAR_DAYS
        slopes = self.slopes + offset
        start = np.array([1, np.exp(slopes[0] * years[0])])
        bounds = slopes + np.outer([0, -1.96, 1.96], np.hypot(self.sigmas, extra_sigma))
        before, after = (100 * start * np.expm1(bounds * years) / years).T.tolist()
        date, earliest, latest = (label(round(day), "day") for day in self.days.tolist())
        return RateChange(
            date, earliest, latest, "slowed" if self.size > 0 else "steepened", Rate(*before), Rate(*after)
        )


def find_change(straight: Trend, errors: ReferenceErrors) -> Change | None:
    """Return the one change of slope that explains the series clearly better than `straight` does, if there is one."""
    model, found = straight.model, list(straight.shifts)
    first_day, last_day = model.span
    if last_day - first_day < _MIN_YEARS * YEAR_DAYS:
        return None
    days = np.arange(first_day + _MIN_DAYS_BEFORE, last_day - _MIN_DAYS_AFTER, _DAYS_APART)
    bends = [Bend(day, first_day, last_day) for day in days.tolist()]

    # A straight line mimics a bend with steps, so the search also starts without the small ones.
    large = [shift for shift in found if abs(straight.shifts[shift][0]) > 5 * errors.min_shift]
    starts = [model.scan(bends, shifts).log_odds for shifts in ([found] if large == found else [found, large])]
    promising = sorted({int(odds.argmax()) for odds in starts if odds.max() > 0})
    if not promising:
        return None
    shifts = _shifts_beside([model.bent(bends[one]) for one in promising], found) if found else []
    scan = model.scan(bends, shifts)
    best = int(scan.log_odds.argmax())
    bent, chance = model.bent(bends[best]), np.exp(scan.log_odds - scan.log_odds[best])
    if not bent.score(shifts) + np.log(chance.mean()) - model.score(found) > _MIN_LOG_ODDS:
        return None

    wander = max(errors.yearly, _MIN_WANDER) * scan.wander_gains[:, best]
    size = abs(scan.slopes[1, best] - scan.slopes[0, best])
    if size < max(_MIN_SIZE, _MIN_SIGMAS * max(scan.size_variance[best] ** 0.5, wander[2])):
        return None
    chance /= chance.sum()
    variances = (scan.variances + (scan.slopes - scan.slopes[:, best, None]) ** 2) @ chance
    ends = days[np.searchsorted(chance.cumsum(), [0.025, 0.975])] + [-_DAYS_APART, _DAYS_APART]
    dates = np.array([days[best], min(ends[0], days[best]), max(ends[1], days[best])])
    sigmas = np.hypot(np.maximum(np.sqrt(variances), wander[:2]), errors.trend)
    return Change(bent.fit(shifts), dates, scan.slopes[:, best], sigmas)


def _shifts_beside(bent: list[TrendModel], found: list[Shift]) -> list[Shift]:
    """Return the likeliest shifts under these bends, unless they outnumber the straight line's: that is wander."""
    _, shifts = max((model.score(shifts), shifts) for model in bent for shifts in [model.find_shifts()])
    return found if len(shifts) > len(found) else shifts
