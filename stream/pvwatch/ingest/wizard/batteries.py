"""Find a battery behind an inverter's AC power, and keep a battery's own power from being taken for an array."""

from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.vocabulary import plain_words, says
from pvwatch.ingest.wizard.column_names import BATTERY, VAGUE
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, energy_ratio, peak

_DARK = 0.005  # Of the peak PV power.
_LEAST_SHIFTED = 0.12  # The share of the energy that comes out at another time. An inverter's losses explain less.
_LEAST_AT_NIGHT = 0.02  # Of the AC energy.
_FOLLOWS = 0.7
_TWO_WAY = 0.25  # The smaller direction's energy over the larger one's. Standby consumption is far less.


def with_batteries_found(sample: Sample) -> Sample:
    """Return the sample with each hybrid's PV power as its p_dc, and other two-way power marked as no production."""
    powers = [c for c in sample.of_kind("p_ac", "p_dc") if not c.guess.is_grid_or_load and c.guess.score >= VAGUE]
    solar = [c for c in powers if c.guess.kind == "p_dc" or says(plain_words(c.name), "solar")]
    outputs = [c for c in powers if all(c is not other for other in solar) and c.guess.flow is None]
    changed: dict[str, Candidate] = {}
    hybrids = []
    for ac in outputs:
        own = [c for c in solar if c.guess.owner == ac.guess.owner or len(outputs) == 1]
        if dc := next((c for c in own if _has_battery_between(c.values, ac.values, sample)), None):
            hybrids.append(ac.name)
            for twin in (c for c in own if c is dc or correlation(c.values, dc.values) > 0.98):
                changed[twin.name] = replace(twin, guess=replace(twin.guess, kind="p_dc", owner=ac.guess.owner))
    one_way = [c for c in powers if peak(c.values) > 0 and not _is_two_way(c.values)]
    for candidate in sample.of_kind("p_ac", "p_dc") if one_way else ():
        if candidate.name not in hybrids and candidate.guess.score < 10 and _is_two_way(candidate.values):
            changed[candidate.name] = replace(candidate, guess=replace(candidate.guess, is_grid_or_load=True))
    return replace(sample, candidates=[changed.get(c.name, c) for c in sample.candidates], hybrids=hybrids)


def _is_two_way(values: Floats) -> bool:
    out, back = values[values > 0], -values[values < 0]
    is_varied = min(len(np.unique(out)), len(np.unique(back))) >= 10  # A sentinel is one value.
    return is_varied and bool(min(out.sum(), back.sum()) > _TWO_WAY * max(out.sum(), back.sum()))


def _has_battery_between(dc: Floats, ac: Floats, sample: Sample) -> bool:
    """Return whether about the same energy comes out as goes in, but at other times."""
    scale = next((factor for factor in (1, 1e3, 1e-3) if 0.5 < energy_ratio(dc * factor, ac) < 2), None)
    if scale is None:
        return False
    dc = dc * scale
    surplus = dc - ac * energy_ratio(dc, ac)
    if not energy_ratio(np.abs(surplus), dc) > _LEAST_SHIFTED:
        return False
    signs = [c.values for c in sample.candidates if BATTERY in (c.guess.kind, c.guess.flow)]
    signs += [np.diff(c.values, append=np.nan) for c in sample.of_kind("soc")]
    if any(abs(correlation(surplus, sign)) > _FOLLOWS for sign in signs):
        return True
    # Output without PV power is a discharge only within hours of it. For longer, the DC reading may have failed.
    lit_s = sample.time_s[dc > _DARK * peak(dc)]
    since_s = sample.time_s - lit_s[(np.searchsorted(lit_s, sample.time_s, "right") - 1).clip(0)]
    is_evening = (dc <= _DARK * peak(dc)) & (since_s > 3600) & (since_s < 8 * 3600)
    discharges = energy_ratio(ac * is_evening, ac) > _LEAST_AT_NIGHT
    charges = np.mean(ac[dc > 0.3 * peak(dc)] < 0.6 * dc[dc > 0.3 * peak(dc)]) > 0.1
    return bool(discharges and (signs or charges))


def discharges_at_night(sample: Sample, power_w: Floats) -> bool:
    """Return whether a sample with a battery has AC power for more of the day than the sun can explain."""
    known = power_w[~np.isnan(power_w)]
    hour = sample.time_s[~np.isnan(power_w)] // 3600 % 24
    hours_with_output = len(np.unique(hour[known > 0.02 * peak(known)]))
    return bool(sample.of_kind("soc", BATTERY)) and hours_with_output > 20
