"""Decide which power and energy columns are the plant's production, and what their sign is."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.batteries import with_batteries_found
from pvwatch.ingest.wizard.column_names import guess_from_name, without_phase
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, peak
from pvwatch.ingest.wizard.strings import with_strings_apart

_MIN_DISTINCT_VALUES = 10  # Standby consumption and sentinels take fewer distinct values than this.


def is_power_or_energy(candidate: Candidate) -> bool:
    return candidate.guess.kind.startswith(("p_ac", "p_dc", "energy"))


def select_production(samples: list[Sample]) -> list[Sample]:
    """Return the samples with phases summed and production positive. Grid meters stay only if nothing is better."""
    samples = [with_batteries_found(with_strings_apart(_with_signs(_with_phases_added(one)))) for one in samples]
    has_own = any(
        is_power_or_energy(c) and not c.guess.is_grid_or_load and peak(c.values) > 0
        for s in samples
        for c in s.candidates
    )
    sorted_out = []
    for sample in samples:
        left_out = [c for c in sample.candidates if c.guess.is_grid_or_load and not _may_be_output(c, sample, has_own)]
        kept = [c for c in sample.candidates if all(c is not other for other in left_out)]
        kept += [replace(c, guess=replace(c.guess, kind=c.guess.flow)) for c in left_out if c.guess.flow]
        sorted_out.append(replace(sample, candidates=kept, left_out=[name for c in left_out for name in c.names]))
    return sorted_out


def _may_be_output(candidate: Candidate, sample: Sample, has_own: bool) -> bool:
    """Return whether a grid column may be production. Inverters and plants without a load name their output so."""
    values = candidate.values
    if peak(-values) > 0.1 * peak(values):
        return False
    if not has_own:
        return candidate.guess.kind not in ("p_ac", "p_dc") or correlation(values, _irradiance(sample)) >= 0
    own = [c for c in sample.candidates if c.guess.kind in ("p_ac", "p_dc") and not c.guess.is_grid_or_load]
    is_dc = [c.guess.kind == "p_dc" for c in own]
    return candidate.guess.kind == "p_ac" and all(is_dc) and any(_agree(values, c.values, 0.15) for c in own)


def _irradiance(sample: Sample) -> Floats | None:
    return next((c.values for c in sample.candidates if c.guess.kind in ("poa_global", "ghi")), None)


def _agree(one: Floats, other: Floats, share: float) -> bool:
    """Return whether two columns differ by less than `share` of their total, even if one is in W and one in kW."""
    both = ~np.isnan(one + other)
    one, other = np.abs(one[both]), np.abs(other[both])
    return any(np.abs(one * factor - other).sum() < share * other.sum() for factor in (1, 1e3, 1e-3))


def _with_phases_added(sample: Sample) -> Sample:
    phases: dict[tuple[str, str | None], list[Candidate]] = defaultdict(list)
    for candidate in filter(is_power_or_energy, sample.candidates):
        if (whole := without_phase(candidate.name)) != candidate.name:
            phases[whole, candidate.guess.unit].append(candidate)
    candidates = sample.candidates
    for (whole, unit), parts in phases.items():
        guess, values = guess_from_name(whole) or parts[0].guess, np.sum([part.values for part in parts], axis=0)
        if not 2 <= len(parts) <= 3:
            continue
        names = tuple(part.name for part in parts)
        others = [c for c in candidates if c.name not in names]
        totals = [
            c
            for c in others
            if (c.guess.kind, c.guess.is_grid_or_load) == (guess.kind, guess.is_grid_or_load)
            and without_phase(c.name) == c.name
            and not c.parts
        ]
        if not any(_agree(values, total.values, 0.02) and total.guess.score >= 2 for total in totals):
            guess = replace(guess, unit=unit, score=min(guess.score, 3))
            remark = "these are the phases of one array"
            candidates = [*others, Candidate(" + ".join(names), guess, values, names, remark=remark)]
        else:
            # The file has a total, so rank the phases below it whatever their names.
            lowered = [replace(c, guess=replace(c.guess, score=min(c.guess.score, 1.5))) for c in parts]
            candidates = [*others, *lowered]
    return replace(sample, candidates=candidates)


def _with_signs(sample: Sample) -> Sample:
    irradiance = _irradiance(sample)
    candidates = [
        replace(c, values=-c.values, is_negated=True) if is_power_or_energy(c) and _is_negative(c, irradiance) else c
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
