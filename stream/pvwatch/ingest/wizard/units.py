"""Decide whether a production column is power or energy, and in which unit.

Every reading of the column gets a cost for how far it is from the header, from the usual sizes of plants, and from the
rating. A counter that agrees with the column has a say too. The cheapest reading wins.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.vocabulary import plain_words, says
from pvwatch.ingest.wizard.amounts import is_daily, rises_like_a_counter
from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.column_names import ENERGY, OWN_NAME
from pvwatch.ingest.wizard.samples import Candidate, peak
from pvwatch.ingest.wizard.sunlight import paired
from pvwatch.plant.quantities import QUANTITIES

_SMALL_PLANT_W, _SMALLEST_PLANT_W, LARGEST_PLANT_W = 100, 10, 2e9
_USUAL_PEAKS, _HIGHEST_PEAK = (0.45, 0.95), 2  # Of the rating.
# Costs. A peak that is e times below the usual ones costs 1, and one that is as far above them costs 3.
_OTHER_PREFIX, _UNLIKELY, _AGAINST_NAME, _AGAINST_HEADER, _IMPOSSIBLE = 1, 3, 3, 10, 100
_AGAINST_VAGUE_NAME = 0.4
_NO_COUNTER = 15  # More than _AGAINST_HEADER: two columns do not agree to a factor of 1000 by chance.
_IN_DOUBT = 1.2  # A reading that costs no more than this above the best one is possible too.
_LEAST_MOVES = 20  # Power also rises all morning, so fewer changes than this do not make it a counter.


@dataclass(frozen=True)
class _Reading:
    choice: Choice
    peak_w: float
    cost: float

    @property
    def factor(self) -> float:
        return QUANTITIES[self.choice.quantity].units[self.choice.unit][0]

    @property
    def overrules_header(self) -> bool:
        return self.choice.candidate.guess.unit not in (None, self.choice.unit)


def likeliest(column: Candidate, time_s: Ints) -> Choice:
    """Return the likeliest reading of a column by itself."""
    return min(_readings(column, time_s, None), key=lambda reading: reading.cost).choice


def read_as(column: Candidate, counters: Sequence[Candidate], time_s: Ints, rating_w: float | None) -> list[Choice]:
    """Return the best reading of a column, followed by that of the counter that agrees with it, if there is one."""
    own = list(_readings(column, time_s, rating_w))
    options: list[tuple[float, _Reading, _Reading | None]] = [(one.cost + _NO_COUNTER, one, None) for one in own]
    for place, counter in enumerate(counters):
        pairs = _agreeing(own, list(_readings(counter, time_s, rating_w)), time_s)
        options += [(one.cost + other.cost + place / 1000, one, other) for one, other in pairs]
    cost, best, counted = min(options, key=lambda option: option[0])
    rivals = [
        one
        for total, one, _ in options
        if total <= cost + _IN_DOUBT and abs(one.peak_w - best.peak_w) > best.peak_w / 3
    ]
    choice = _explained(best, counted, rivals[0] if rivals else None)
    return [choice, *([_explained(counted, best, None)] if counted else [])]


def check_against_rating(choice: Choice, time_s: Ints, rating_w: float) -> None:
    """Refuse a column of energy that is too large for the rating by its stated unit."""
    share, name = choice.peak_w(time_s) / rating_w, choice.candidate.name
    if choice.quantity.startswith("energy") and share > _HIGHEST_PEAK:
        raise PvwatchError(
            f"{name!r}, read as energy in {choice.unit}, means {share:,.1f} times the rating of {rating_w:,.0f} W. "
            f"Correct --rating-w, which is in W, or give the column's true unit, as in --production '{name}=W'"
        )


def _readings(column: Candidate, time_s: Ints, rating_w: float | None) -> Iterator[_Reading]:
    for quantity, cost in _quantities(column, time_s).items():
        units = QUANTITIES[quantity].units
        raw_peak = Choice(quantity, column, next(iter(units))).peak_w(time_s)
        for unit, (factor, _) in units.items():
            peak_w = raw_peak * factor
            total = cost + _unit_cost(column, unit, raw_peak) + _size_cost(peak_w, rating_w, column)
            yield _Reading(Choice(quantity, column, unit), peak_w, total)


def _quantities(column: Candidate, time_s: Ints) -> dict[str, float]:
    """Return the quantities that the column may hold, with the cost of each."""
    guess, values = column.guess, column.values
    if guess.score == OWN_NAME and guess.kind != ENERGY:
        return {guess.kind: 0}
    rises, is_few = rises_like_a_counter(time_s, values), np.count_nonzero(np.diff(values[values > 0])) < _LEAST_MOVES
    if guess.kind == ENERGY or is_daily(time_s, values):
        if rises:
            return {"energy_ac": 0} | ({"energy_ac_interval": _AGAINST_VAGUE_NAME} if is_few else {})
        return {"energy_ac_interval": 0} | ({} if guess.unit or is_daily(time_s, values) else {"p_ac": _AGAINST_NAME})
    if rises and not is_few and np.ptp(time_s) > 86_400 and guess.kind == "p_ac":
        return {"energy_ac": 0}
    if guess.unit or guess.kind != "p_ac":
        return {guess.kind: 0}
    is_vague = not says(plain_words(column.name), "power", "solar")
    return {"p_ac": 0, "energy_ac_interval": _AGAINST_VAGUE_NAME if is_vague else _AGAINST_NAME}


def _unit_cost(column: Candidate, unit: str, raw_peak: float) -> float:
    prefix = unit.removesuffix("h").removesuffix("W")
    if stated := column.guess.unit:
        return _AGAINST_HEADER * (prefix != stated.removesuffix("h").removesuffix("W"))
    usual = "k" if 0 < raw_peak < _SMALL_PLANT_W and column.guess.score < OWN_NAME else ""
    return 0 if prefix == usual else _UNLIKELY if prefix == "M" or raw_peak >= _SMALL_PLANT_W else _OTHER_PREFIX


def _size_cost(peak_w: float, rating_w: float | None, column: Candidate) -> float:
    if not peak_w:
        return 0
    if rating_w:
        share = peak_w / rating_w
        # A stated unit yields only to another column. A rating may be mistyped, and the load then says so.
        if column.guess.unit:
            return _UNLIKELY * (not 0.01 < share < _HIGHEST_PEAK)
        too_low, too_high = math.log(_USUAL_PEAKS[0] / share), math.log(share / _USUAL_PEAKS[1])
        return max(0, too_low, too_high * (_UNLIKELY if share < _HIGHEST_PEAK else _IMPOSSIBLE))
    is_odd = column.guess.score < OWN_NAME and not _SMALLEST_PLANT_W < peak_w < LARGEST_PLANT_W
    return _UNLIKELY * is_odd


def _agreeing(own: list[_Reading], others: list[_Reading], time_s: Ints) -> Iterator[tuple[_Reading, _Reading]]:
    raw = {(n, r.choice.quantity): r for n, side in enumerate((own, others)) for r in side if r.factor == 1}
    hourly = {key: reading.choice.hourly_w(time_s) for key, reading in raw.items()}
    for one in own:
        for other in others:
            if other.choice.quantity.startswith("energy") and other.choice.quantity != one.choice.quantity:
                power, counted = paired(hourly[0, one.choice.quantity], hourly[1, other.choice.quantity])
                if _count_alike(power * one.factor, counted * other.factor):
                    yield one, other


def _count_alike(power_w: Floats, counted_w: Floats) -> bool:
    """Return whether the energy agrees in all, or in the hours of low power, which a register cannot overflow in."""
    if 0.9 * power_w.sum() < counted_w.sum() < 1.1 * power_w.sum():
        return True
    is_low = (counted_w > 0) & (counted_w < peak(power_w) / 2)
    return bool(is_low.sum() >= 4 and np.abs(power_w - counted_w)[is_low].sum() < 0.1 * counted_w[is_low].sum())


def _explained(reading: _Reading, confirmation: _Reading | None, rival: _Reading | None) -> Choice:
    choice, guess = reading.choice, reading.choice.candidate.guess
    name, remarks, warning = choice.candidate.name, [], None
    if reading.overrules_header:
        remarks.append(f"the header says {guess.unit}, which does not fit the values")
        warning = f"{name!r} is read in {choice.unit}, although the header says {guess.unit}"
    elif not guess.unit and (guess.score < OWN_NAME or reading.factor != 1):
        remarks.append("the file gives no unit")
    if confirmation:
        remarks.append(f"it agrees with {confirmation.choice.candidate.name!r}")
    if rival:
        warning = (
            f"{name!r} is read in {choice.unit}, but may be in {rival.choice.unit}. "
            f"If it is, run this again with --production '{name}={rival.choice.unit}'"
        )
        if confirmation and (reading.overrules_header or confirmation.overrules_header):
            raise PvwatchError(
                f"{name!r} and {confirmation.choice.candidate.name!r} differ by a factor of 1000 in the units that "
                "the header gives: give --rating-w, which shows which of them is right"
            )
    return replace(choice, remarks=tuple(remarks), warning=warning)
