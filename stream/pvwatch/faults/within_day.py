"""Run the detectors that look at the hours of one day. Each sees only the slots that those before it have left."""

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import learning, short, tallies
from pvwatch.faults.causes import status
from pvwatch.faults.day import NO_SLOTS, SLOTS, UNKNOWN
from pvwatch.faults.detectors import (
    daily_totals,
    data_gap,
    day_shape,
    dip,
    inputs,
    outage,
    plateau,
    recurring,
    shortfall,
)
from pvwatch.faults.examination import Examination
from pvwatch.faults.expected.clear_sky import direct_share
from pvwatch.faults.expected.expectation import Expectation

LIVE_SYMPTOMS = ("gap", "no_output")  # These begin and end within minutes.
_ASLEEP_SUNS = 0.25  # Some inverters give nothing below this irradiance.
_NEAR_LIMIT = 0.97
_BRIGHT_OUTPUT = 0.15  # As a share of the rating.


def examine(exam: Examination, site_coldest_c: float) -> None:
    """An unfinished day is checked only for what cannot wait, and is not learned from."""
    day, best = exam.day, exam.best
    _note_weather(exam, site_coldest_c)
    for symptom, evidence in exam.trusted.evidence.items():
        exam.report(symptom, evidence)
    if daily_totals.applies(exam.state.totals, day, exam.state.gaps.heard_s > 0):
        _totals(exam)
        return
    suns = np.fmin.reduce([UNKNOWN, *(one.reference.suns for one in exam.expected.values())])
    exam.report("gap", *data_gap.detect(exam.state.gaps, day, suns, exam.limits))
    down_share, had_outage = _stops(exam)
    exam.tally |= tallies.orientation(exam.state.planes.of_array.trusted_plane)
    if by_sensor := exam.expected.get("sensor"):
        exam.tally |= tallies.heat(day, by_sensor)
    if best:
        exam.tally |= tallies.energy(day, best, exam.healthy_output, down_share > 0) | tallies.limits(
            day, best, exam.array.ac_rating_w
        )
    if not day.is_finished:
        return
    down = short.widened(down_share > 0)
    is_asleep = (day.output <= 0) & (suns < _ASLEEP_SUNS)
    exam.report("shortfall", shortfall.detect(day, best, down | is_asleep) if best and not had_outage else None)
    taken = down | ~(day.output > 0)
    if not exam.is_under_snow and day.has_readings:
        _parts(exam, taken)
    if best is None or exam.is_under_snow or exam.has_faulty_part:
        for symptom in ("dip", "recurring_loss", "recurring_gain") if exam.has_faulty_part else ("dip",):
            exam.report(symptom)
        return
    taken = _losses(exam, best, taken)
    status.learn(exam.state.running_codes, day)
    for name, expected in exam.expected.items():
        gains = _gains(exam, expected, taken) if name == "sensor" and not day.is_modelled else NO_SLOTS
        learning.learn(exam, name, expected.bright & ~taken & ~gains)
    exam.state.clipping[day.side].learn(day)


def _totals(exam: Examination) -> None:
    """Daily totals show only whole days without output or without a reading."""
    state, day = exam.state, exam.day
    stopped, missing = daily_totals.detect(state.totals, day)
    exam.report("no_output", stopped)
    exam.report("gap", missing)
    state.gaps.gap, state.outages.stretch = None, None
    if day.is_daily:
        state.gaps.heard_s = day.stop_s


def _note_weather(exam: Examination, site_coldest_c: float) -> None:
    state, day, coldest_c, sky_clearness = exam.state, exam.day, exam.trusted.coldest_c, np.nan
    if name := next(iter(exam.expected), None):
        sky_clearness = state.by[name].baseline.clear_sky.midday_clearness(day, exam.expected[name].reference.suns)
    coldest_c = site_coldest_c if np.isnan(coldest_c) else coldest_c
    state.weather.note(day.number, coldest_c, sky_clearness, state.clear_sky.midday_clearness(day, day.output))


def _stops(exam: Examination) -> tuple[Floats, bool]:
    """Return the share of each slot without output, and whether an outage took enough of the day to matter."""
    if_running = exam.without_faults(exam.best, if_clean=False)
    stops = outage.detect(exam.state.outages, exam.day, exam.best, if_running, exam.limits)
    outages = [one for one in exam.report("no_output", *stops) if one.kind == "outage"]
    down_share = sum((one.down_share for one in stops), np.zeros(SLOTS))
    exam.tally |= tallies.availability(exam.day, down_share * bool(outages), exam.limits)
    return down_share, any(one.severity != "info" and one.evidence.slots.any() for one in outages)


def _parts(exam: Examination, taken: Bools) -> None:
    """Look for a fault of one input, one plane or the tracker."""
    state, day, array, causes = exam.state, exam.day, exam.array, []
    if array.inputs:
        is_limited = day.output > _NEAR_LIMIT * np.fmin(
            day.limit, array.ac_rating_w / day.rating_w if array.ac_rating_w else np.nan
        )
        causes = exam.report("inputs", inputs.detect(state.siblings, day, ~taken & ~is_limited & ~day.in_maintenance))
    if (array.tracker or len(array.planes) > 1) and array.geometry and exam.trusted.is_timed_right:
        is_independent = "sensor" in exam.expected and not state.planes.sensor_may_ride(array, day)
        shape = (
            None
            if causes
            else day_shape.detect(state.day_shapes, day, array.geometry, exam.best, is_independent, taken)
        )
        causes += exam.report("day_shape", shape)
    if exam.has_faulty_part and exam.tally["expected_kwh"]:
        lost_kwh = sum(one.lost_kwh.get(day.number, 0) for one in state.open_episodes.values())
        exam.tally["expected_kwh"] = max(exam.tally["expected_kwh"], exam.tally["compared_kwh"] + lost_kwh)


def _losses(exam: Examination, best: Expectation, taken: Bools) -> Bools:
    """Return `taken` with the slots that are capped, shaded or in a dip."""
    state, day = exam.state, exam.day
    capped = plateau.detect(state.plateaus, day, best, best.bright & ~taken, state.clipping[day.side].proven_w)
    exam.report("plateau", capped)
    taken = taken | (capped.slots if capped else NO_SLOTS)
    shaded = recurring.detect(state.recurring_losses, day, best, best.bright & ~taken, best.direct)
    exam.report("recurring_loss", shaded.evidence)
    if shaded.evidence:
        learning.remember_shade(exam, best, shaded.evidence.slots)
    dipped = dip.detect(day, best, best.bright & ~taken & ~shaded.confirmed, exam.limits)
    exam.report("dip", dipped)
    return taken | shaded.confirmed | shaded.suspected | (dipped.slots if dipped else NO_SLOTS)


def _gains(exam: Examination, by_sensor: Expectation, taken: Bools) -> Bools:
    """Return the slots in which the array gives more than its sensor can explain."""
    state, day = exam.state, exam.day
    # A shaded sensor cannot show whether the sun is out, but the array's output can.
    direct = direct_share(state.clear_sky.clearness(day, day.output))
    slots = by_sensor.comparable & ~taken & (day.output > _BRIGHT_OUTPUT)
    found = recurring.detect(state.recurring_gains, day, by_sensor, slots, direct)
    exam.report("recurring_gain", found.evidence)
    return found.confirmed | found.suspected
