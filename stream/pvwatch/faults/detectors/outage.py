"""Find the stretches in which an array reports, but produces nothing although it should, to the minute."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.faults import short
from pvwatch.faults.day import MIN_SUN_UP, SLOT_H, SLOT_S, SLOTS, UNKNOWN, Day
from pvwatch.faults.detectors.habit import Habit
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.reference import NAMEPLATE_INDEX
from pvwatch.performance.operating_state import OperatingState
from pvwatch.plant.sites import Thresholds

_METER_NOISE = 0.01  # A share of the rating. The meter of a dead inverter seldom reads exactly zero.
_STANDBY = 0.045  # The most that an idle inverter draws from the DC side, as a share of the rating.
_STANDBY_SHARE, _STANDBY_SLOTS = 0.12, 4  # It is standby if it stays below this share of the expected output.
_AWAKE = 0.03  # A share of the rating.
_GOOD_SUNS = 0.35  # Every inverter has started by this irradiance.
_DOUBT_SIGMAS, _MOST_DOUBT = 2, 0.6  # How far the reference may be above the array's own irradiance.
# Without a reference, only a high sun and a long wait rule out a dark sky. A lower sun counts for a quarter.
_HIGH_SUN_UP, _MIDDAY_SHARE, _LOW_SUN_WEIGHT = float(np.sin(np.radians(25))), 0.75, 0.25
_UNLIT_MIN = 150  # Longer than the darkest part of a thunderstorm.
_SUDDEN_FROM, _SUDDEN_AFTER_MIN = 0.3, 45  # No cloud takes a steady output from this share of the rating to nothing.
_WAKING_MARGIN, _WAKING_KEPT = 1.25, 0.99  # A start in a little more light is still the same habit.
_PARTLY_DOWN = 0.85  # Of the healthy output. A neighbouring record below this was down for a part of its time.
# A coarse meter that stands still shows an outage only once it has missed this many ticks, even in the worst case:
_TICKS_MISSED, _POOR_PR, _DARKEST_SUNS = 1.5, 0.5, 0.04  # The last is an overcast sky's, with the sun overhead.
_USUAL_YIELD_SHARE = 0.1  # The weight of one day in the array's usual yield.


@dataclass(frozen=True, kw_only=True)
class NoOutput(Evidence):
    down_h: float
    in_good_sun: bool  # It lasted long enough in good sun for no late start or dark sky to explain it.
    is_habit: bool  # It is like the array's recent trips or late starts, which ended by themselves.
    from_dawn: bool
    is_late_start: bool  # From dawn, and only in weak light.
    day_stake: float  # Of all of today's stretches so far.
    usual_kwh_per_day: float
    down_share: Floats  # Of each of today's slots.


@dataclass
class Stretch:
    start_s: int
    from_dawn: bool
    is_sudden: bool
    seen_s: int = 0
    lit_min: int = 0
    good_sun_min: int = 0
    unlit_min: float = 0
    down_min: int = 0
    most_suns: float = 0
    stake: float = 0
    least_missed_wh: float = 0


@dataclass
class State:
    stretch: Stretch | None = None
    trips: Habit = field(default_factory=Habit)
    waking_suns: float = 0  # The most irradiance that the inverter has lately slept through in the morning.
    usual_yield_h: float = 0
    tick_wh: float = 0  # Of a coarse energy meter. A day on which it shows only zero does not tell.


@dataclass(frozen=True)
class _Minutes:
    """A day minute by minute. All but `producing` are set only in minutes without output."""

    time_s: Ints
    slots: Ints
    producing: Bools
    idle: Bools
    lit: Bools  # A reference shows enough irradiance.
    good_sun: Bools
    suns: Floats  # By slot.
    unlit: Floats  # The weight of a minute that has no reference.


def detect(state: State, day: Day, expected: Expectation | None, healthy: Floats, limits: Thresholds) -> list[NoOutput]:
    """`healthy` is the output to expect without any fault, by which the loss is counted."""
    found: list[NoOutput] = []
    if not np.isnan(tick_wh := np.fmax.reduce(day.tick_wh)) or (day.output > 0).any():
        state.tick_wh = float(tick_wh) if tick_wh > 0 else 0.0
    may_be_down = state.stretch or _may_be_down(day, expected, limits)
    minutes = _minutes(state, day, expected, limits) if len(day.runs) and may_be_down else None
    if minutes and (state.stretch or minutes.lit.any() or minutes.unlit.any()):
        if minutes.producing[0] and (ended := _report(state, day, minutes, slice(0, 0), healthy, 0, limits)):
            found.append(ended)
        for run in short.runs(~minutes.producing):
            day_stake = found[-1].day_stake if found else 0
            if stretch := _report(state, day, minutes, run, healthy, day_stake, limits):
                found.append(stretch)
    elif not minutes and (going_on := _report(state, day, None, slice(0, 0), healthy, 0, limits)):
        found.append(going_on)
    if day.is_finished and not found and (yield_h := day.yield_h(day.output, day.output > 0)):
        state.usual_yield_h += (yield_h - state.usual_yield_h) * (_USUAL_YIELD_SHARE if state.usual_yield_h else 1)
    return found


def _may_be_down(day: Day, expected: Expectation | None, limits: Thresholds) -> bool:
    """A quick look that spares most days the work of going through their minutes."""
    suns = expected.reference.suns if expected else UNKNOWN
    is_lit = (day.up > MIN_SUN_UP) & ~(suns < limits.alert_outage_min_poa_w_m2 / 1000)
    if (is_lit & (day.output <= _STANDBY)).any():
        return True
    idle = day.runs[day.runs[:, 0] != OperatingState.producing.value, 1:].tolist()
    return any(
        is_lit[max((start_s - day.grid_s) // SLOT_S, 0) : max((stop_s - 1 - day.grid_s) // SLOT_S + 1, 0)].any()
        for start_s, stop_s in idle
    )


def _minutes(state: State, day: Day, expected: Expectation | None, limits: Thresholds) -> _Minutes:
    time_s = np.arange(day.runs[0, 1], day.runs[-1, 2], 60)
    run, slots = day.runs[:, 1].searchsorted(time_s, "right") - 1, day.slots_at(time_s)
    operating = np.where(time_s < day.runs[run, 2], day.runs[run, 0], -1)
    suns, is_dead = UNKNOWN, ~(day.output > _METER_NOISE)
    if expected:
        doubt = np.minimum(_DOUBT_SIGMAS * expected.sigma + expected.may_lose, _MOST_DOUBT)
        suns = expected.reference.suns * (1 - doubt * (expected.reference.name == "peers"))
        suns = np.where((expected.may_lose >= 1) & (expected.is_trained), 0, suns)
        is_dead = is_dead | _on_standby(state, day, suns)
    producing = (operating == OperatingState.producing.value) & ~is_dead[slots]
    idle = (operating >= 0) & (operating != OperatingState.held.value) & ~producing
    idle &= ((day.up > MIN_SUN_UP) & ~day.in_maintenance)[slots]
    # A slot's mean hides a start within it, and a sensor's state knows when a coarse meter is between two ticks.
    is_dim = (operating == OperatingState.producing.value) & (suns[slots] < 2 * limits.alert_outage_min_poa_w_m2 / 1000)
    is_dim |= (operating == OperatingState.idle_in_dark.value) & ~np.isnan(day.poa)[slots]
    lit = idle & ~is_dim & (suns >= limits.alert_outage_min_poa_w_m2 / 1000)[slots]
    is_midday = day.up > max(_MIDDAY_SHARE * day.noon_up, MIN_SUN_UP)
    unlit = np.isnan(suns) * np.where(day.up > _HIGH_SUN_UP, 1, _LOW_SUN_WEIGHT * is_midday)
    is_zero = operating != OperatingState.producing.value
    return _Minutes(
        time_s, slots, producing, idle, lit, lit & (suns >= _GOOD_SUNS)[slots], suns, unlit[slots] * (idle & is_zero)
    )


def _on_standby(state: State, day: Day, suns: Floats) -> Bools:
    standby = np.zeros(SLOTS, dtype=bool)
    is_faint = ~(day.output > _STANDBY) & ~(day.limit < 1)
    for run in short.runs(is_faint) if day.side == "dc" else ():
        goes_on = run.start == 0 and state.stretch is not None and state.stretch.good_sun_min > 0
        standby[run] = (
            goes_on or (day.output[run] < _STANDBY_SHARE * NAMEPLATE_INDEX * suns[run]).sum() >= _STANDBY_SLOTS
        )
    return standby


def _report(
    state: State, day: Day, minutes: _Minutes | None, run: slice, healthy: Floats, day_stake: float, limits: Thresholds
) -> NoOutput | None:
    """Add a run of minutes without output to the current stretch, and return that stretch if it is an outage."""
    down_share, lost_kwh = np.zeros(SLOTS), {}
    if minutes and (down := minutes.lit[run] | (minutes.unlit[run] > 0)).any():
        down_s = minutes.time_s[run][down]
        stretch = state.stretch = state.stretch or _begin(day, minutes, run, int(down_s[0]))
        stretch.seen_s, stretch.down_min = int(down_s[-1]) + 60, stretch.down_min + len(down_s)
        stretch.lit_min += int(minutes.lit[run].sum())
        stretch.most_suns = float(np.fmax.reduce(minutes.suns[minutes.slots[run][down]], initial=stretch.most_suns))
        stretch.unlit_min += float(minutes.unlit[run].sum())
        stretch.good_sun_min += int((down if stretch.is_sudden else minutes.good_sun[run]).sum())
        least_output = np.where(np.isnan(minutes.suns), _DARKEST_SUNS * day.up, _POOR_PR * minutes.suns)
        stretch.least_missed_wh += float(least_output[minutes.slots[run][minutes.idle[run]]].sum()) * day.rating_w / 60
        down_share = _down_share(day, minutes.slots[run][minutes.idle[run]], healthy)
        lost_h = SLOT_H * float(np.nansum(healthy * down_share))
        lost_kwh = {day.number: lost_h * day.rating_w / 1000} if lost_h else {}
        stake = _stake(state, day, healthy, down_share)
        stretch.stake, day_stake = stretch.stake + stake, day_stake + stake
    if state.stretch is None:
        return None
    stretch = state.stretch
    end_s = int(minutes.time_s[run.stop]) if minutes and run.stop < len(minutes.time_s) else None
    in_good_sun = stretch.good_sun_min >= limits.alert_outage_min
    is_late_start = stretch.from_dawn and not in_good_sun and stretch.unlit_min < _UNLIT_MIN
    is_habit = state.trips.covers(stretch.start_s, stretch.down_min)
    if is_late_start:
        is_habit = stretch.most_suns < _WAKING_MARGIN * state.waking_suns
    if end_s:
        state.stretch = None
        if is_late_start:
            state.waking_suns = max(state.waking_suns * _WAKING_KEPT, stretch.most_suns)
        if stretch.good_sun_min:
            state.trips.note(stretch.start_s, end_s, stretch.down_min)
    if not (in_good_sun or stretch.lit_min >= limits.alert_outage_min or stretch.unlit_min >= _UNLIT_MIN):
        return None
    if stretch.least_missed_wh < _TICKS_MISSED * state.tick_wh:
        return None
    return NoOutput(
        start_s=stretch.start_s,
        seen_s=stretch.seen_s,
        end_s=end_s,
        stake=stretch.stake,
        lost_kwh=lost_kwh,
        slots=down_share > 0,
        down_h=stretch.down_min / 60,
        in_good_sun=in_good_sun,
        is_habit=is_habit,
        is_late_start=is_late_start,
        from_dawn=stretch.from_dawn,
        day_stake=day_stake,
        usual_kwh_per_day=state.usual_yield_h * day.rating_w / 1000,
        down_share=down_share,
    )


def _begin(day: Day, minutes: _Minutes, run: slice, start_s: int) -> Stretch:
    slot, stride = int(minutes.slots[run.start]), day.record_slots
    was_steady = run.start >= _SUDDEN_AFTER_MIN and minutes.producing[run.start - _SUDDEN_AFTER_MIN : run.start].all()
    before = day.output[max(slot - (1 if stride == 1 else 2 * stride), 0) : slot]
    is_sudden = was_steady and minutes.unlit[run.start] > 0 and (before > _SUDDEN_FROM).any()
    return Stretch(start_s, not (day.output[day.time_s < start_s] > _STANDBY).any(), bool(is_sudden))


def _down_share(day: Day, idle_slots: Ints, healthy: Floats) -> Floats:
    """Return the share of each slot that was down. A long record at either end may be partly down, and so reads low."""
    share = np.bincount(idle_slots, minlength=SLOTS) * 60 / SLOT_S
    if day.step_min * 60 >= SLOT_S:
        beside = short.widened(share > 0, day.record_slots) & (share == 0) & (healthy > _AWAKE)
        beside &= (day.output < _PARTLY_DOWN * healthy) & (day.output > _METER_NOISE)
        share[beside] = 1 - day.output[beside] / healthy[beside]
    return share


def _stake(state: State, day: Day, healthy: Floats, down_share: Floats) -> float:
    """Return the share of a day's energy that these slots cost. A dull day counts against a usual one."""
    day_h = max(SLOT_H * float(np.nansum(healthy)), state.usual_yield_h, 1)
    return float(np.where(np.isnan(healthy), day.daylight_shares, healthy * SLOT_H / day_h) @ down_share)
