"""Decide which power and energy columns are the plant's production, and what their sign is."""

from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.wizard.amounts import is_daily, step_s
from pvwatch.ingest.wizard.batteries import with_batteries_found
from pvwatch.ingest.wizard.column_names import OWN_NAME, POWER_UNITS, VAGUE, says_production
from pvwatch.ingest.wizard.phases import with_phases_added
from pvwatch.ingest.wizard.samples import Candidate, Sample, agree, correlation, peak
from pvwatch.ingest.wizard.strings import with_strings_apart
from pvwatch.ingest.wizard.sunlight import dark_hours, is_constant, is_share_of, unlike_an_array
from pvwatch.ingest.wizard.units import LARGEST_PLANT_W, likeliest

_MIN_DISTINCT_VALUES = 10  # Standby consumption and sentinels take fewer distinct values than this.
_LEAST_ROWS_FOR_STEP = 4
OTHER_FLOW = "it seems to be of the grid, a load or a battery"


def select_production(samples: list[Sample]) -> list[Sample]:
    """Return the samples with phases summed and production positive. Grid meters stay only if nothing is better."""
    steps = (_with_credible_units, with_phases_added, _with_signs, with_strings_apart, with_batteries_found)
    for step in steps:
        samples = list(map(step, samples))
    live = [c for s in samples for c in _production_in(s) if peak(c.values) > 0]
    has_clear_name = any(c.guess.score != VAGUE for c in live)
    sorted_out = []
    for sample in samples:
        flows = [c for c in sample.candidates if c.guess.is_grid_or_load and not _may_be_output(c, sample, bool(live))]
        reasons = {c.name: OTHER_FLOW for c in flows} | _unlike_production(sample)
        # In a weather station's file, a column called Solar is irradiance.
        if has_clear_name and all(c.guess.score == VAGUE for c in _production_in(sample)):
            reasons |= {c.name: "its name does not say that it is power" for c in _production_in(sample)}
        kept = [c for c in sample.candidates if c.name not in reasons]
        kept += [replace(c, guess=replace(c.guess, kind=c.guess.flow)) for c in flows if c.guess.flow]
        left_out = {name: reasons[c.name] for c in sample.candidates if c.name in reasons for name in c.names}
        sorted_out.append(replace(sample, candidates=kept, left_out=left_out))
    for sample in sorted_out:
        _check_step(sample)
    return sorted_out


def _production_in(sample: Sample) -> list[Candidate]:
    return [c for c in sample.candidates if c.guess.is_power_or_energy and not c.guess.is_grid_or_load]


def _check_step(sample: Sample) -> None:
    steps_days = [step_s(sample.time_s, c.values) / DAY_S for c in _production_in(sample)]
    if steps_days and min(steps_days) > 6 and len(sample.time_s) >= _LEAST_ROWS_FOR_STEP:
        raise PvwatchError(f"the rows are {min(steps_days):.0f} days apart: export daily totals, or finer data")


def _with_credible_units(sample: Sample) -> Sample:
    """Return the sample without any unit from its header, if that gives one column an impossible size."""
    powers = (c for c in sample.of_kind("p_ac", "p_dc") if c.guess.unit in POWER_UNITS)
    if all(peak(c.values) * POWER_UNITS[c.guess.unit or "W"][0] <= LARGEST_PLANT_W for c in powers):
        return sample
    remark = "the header's units do not fit the values"
    return replace(
        sample, candidates=[replace(c, guess=replace(c.guess, unit=None), remark=remark) for c in sample.candidates]
    )


def _unlike_production(sample: Sample) -> dict[str, str]:
    """Return the columns of power and energy whose course shows that they are no production, with the reason."""
    own = [c for c in _production_in(sample) if not is_daily(sample.time_s, c.values)]
    if all(c.guess.score == OWN_NAME for c in own):
        return {}
    hourly = {c.name: likeliest(c, sample.time_s).hourly_w(sample.time_s) for c in own}
    doubted = [c for c in own if c.guess.score < OWN_NAME and not c.guess.is_told]
    reasons = {c.name: "it is constant, day and night" for c in doubted if is_constant(hourly[c.name])}

    def likeness(candidate: Candidate) -> tuple[bool, bool, float]:
        is_named = candidate.guess.score == OWN_NAME or says_production(candidate.name)
        return is_named, sample.midnight_hour in dark_hours(hourly[candidate.name]), hourly[candidate.name].sum()

    if with_nights := [c for c in own if dark_hours(hourly[c.name])]:
        surest = max(with_nights, key=likeness)
        for candidate in doubted if any(likeness(surest)[:2]) else ():
            if candidate is surest or says_production(candidate.name):
                continue
            if is_share_of(candidate.values, surest.values):
                reasons.setdefault(candidate.name, f"it is a part of {surest.name!r}")
            elif reason := unlike_an_array(hourly[candidate.name], hourly[surest.name]):
                reasons.setdefault(candidate.name, reason)
    return reasons


def _may_be_output(candidate: Candidate, sample: Sample, has_own: bool) -> bool:
    """Return whether a grid column may be production. Inverters and plants without a load name their output so."""
    values = candidate.values
    if peak(-values) > 0.1 * peak(values):
        return False
    if not has_own:
        return candidate.guess.kind not in ("p_ac", "p_dc") or correlation(values, _irradiance(sample)) >= 0
    own = [c for c in sample.candidates if c.guess.kind in ("p_ac", "p_dc") and not c.guess.is_grid_or_load]
    is_dc = [c.guess.kind == "p_dc" for c in own]
    return candidate.guess.kind == "p_ac" and all(is_dc) and any(agree(values, c.values, 0.15) for c in own)


def _irradiance(sample: Sample) -> Floats | None:
    return next((c.values for c in sample.candidates if c.guess.kind in ("poa_global", "ghi")), None)


def _with_signs(sample: Sample) -> Sample:
    irradiance = _irradiance(sample)
    candidates = [
        replace(c, values=-c.values, is_negated=True)
        if c.guess.is_power_or_energy and _is_negative(c, irradiance)
        else c
        for c in sample.candidates
    ]
    return replace(sample, candidates=candidates)


def _is_negative(candidate: Candidate, irradiance: Floats | None) -> bool:
    flipped = -candidate.values[~np.isnan(candidate.values)]
    if peak(flipped) <= 10 * peak(-flipped) or len(np.unique(flipped[flipped > 0])) < _MIN_DISTINCT_VALUES:
        return False
    if candidate.guess.kind.startswith("energy"):
        return True
    if irradiance is not None:
        return correlation(-candidate.values, irradiance) > 0.5
    # Production falls smoothly to zero at dusk, whereas standby consumption never comes near zero.
    return bool(np.quantile(flipped, 0.1) < 0.1 * peak(flipped) and np.diff(flipped).std() < flipped.std())
