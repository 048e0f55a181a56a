"""Run the detectors that look at the hours of one day. Each sees only the slots that those before it have left."""

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import learning, short, tallies
from pvwatch.faults.day import NO_SLOTS, SLOTS, UNKNOWN
from pvwatch.faults.detectors import data_gap, dip, outage, plateau, recurring, shortfall
from pvwatch.faults.examination import Examination
from pvwatch.faults.expected.clear_sky import direct_share
from pvwatch.faults.expected.expectation import Expectation

LIVE_SYMPTOMS = ("gap", "no_output")  # These begin and end within minutes.
_ASLEEP_SUNS = 0.25  # Some inverters give nothing below this irradiance.
_BRIGHT_OUTPUT = 0.15  # As a share of the rating.


def examine(exam: Examination, site_coldest_c: float) -> None:
    """An unfinished day is checked only for what cannot wait, and is not learned from."""
    day, best = exam.day, exam.best
    _note_weather(exam, site_coldest_c)
    for symptom, evidence in exam.trusted.evidence.items():
        exam.report(symptom, evidence)
    suns = np.fmin(
        *(exam.expected[name].reference.suns if name in exam.expected else UNKNOWN for name in exam.state.by)
    )
    exam.report("gap", *data_gap.detect(exam.state.gaps, day, suns, exam.limits))
    down_share, had_outage = _stops(exam)
    if by_sensor := exam.expected.get("sensor"):
        exam.tally |= tallies.energy(day, by_sensor, exam.without_faults(by_sensor))
    if not day.is_finished:
        return
    down = short.widened(down_share > 0)
    is_asleep = (day.output <= 0) & (suns < _ASLEEP_SUNS)
    exam.report("shortfall", shortfall.detect(day, best, down | is_asleep) if best and not had_outage else None)
    if best is None or exam.is_under_snow:
        exam.report("dip")
        return
    taken = _losses(exam, best, down | ~(day.output > 0))
    for name, expected in exam.expected.items():
        gains = _gains(exam, expected, taken) if name == "sensor" else NO_SLOTS
        learning.learn(exam, name, expected.bright & ~taken & ~gains)
    exam.state.clipping[day.side].learn(day)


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
