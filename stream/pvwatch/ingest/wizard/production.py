"""Decide which power and energy columns are the plant's production, and what their sign is."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.naming import meaning_of, without_phase
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, peak

_FEWEST_LEVELS = 10  # Standby consumption and sentinels take fewer distinct values than this.


def is_flow(candidate: Candidate) -> bool:
    return candidate.meaning.kind.startswith(("p_ac", "p_dc", "energy"))


def with_production(samples: list[Sample]) -> list[Sample]:
    """Return the samples with phases summed and production positive. Grid meters stay only if nothing is better."""
    samples = [_with_signs(_with_phases_added(sample)) for sample in samples]
    has_own = any(
        is_flow(c) and not c.meaning.is_elsewhere and peak(c.values) > 0 for s in samples for c in s.candidates
    )
    sorted_out = []
    for sample in samples:
        left_out = [c for c in sample.candidates if c.meaning.is_elsewhere and not _may_be_output(c, sample, has_own)]
        kept = [c for c in sample.candidates if all(c is not other for other in left_out)]
        sorted_out.append(replace(sample, candidates=kept, left_out=[name for c in left_out for name in c.names]))
    return sorted_out


def _may_be_output(candidate: Candidate, sample: Sample, has_own: bool) -> bool:
    """Return whether a grid column may be production. Inverters and plants without a load name their output so."""
    values = candidate.values
    if peak(-values) > 0.1 * peak(values):
        return False
    if not has_own:
        return candidate.meaning.kind not in ("p_ac", "p_dc") or correlation(values, _light(sample)) >= 0
    own = [c for c in sample.candidates if c.meaning.kind in ("p_ac", "p_dc") and not c.meaning.is_elsewhere]
    is_dc = [c.meaning.kind == "p_dc" for c in own]
    return candidate.meaning.kind == "p_ac" and all(is_dc) and any(_agree(values, c.values, 0.15) for c in own)


def _light(sample: Sample) -> Floats | None:
    return next((c.values for c in sample.candidates if c.meaning.kind in ("poa_global", "ghi")), None)


def _agree(one: Floats, other: Floats, share: float) -> bool:
    """Return whether two columns differ by less than `share` of their total, even if one is in W and one in kW."""
    both = ~np.isnan(one + other)
    one, other = np.abs(one[both]), np.abs(other[both])
    return any(np.abs(one * factor - other).sum() < share * other.sum() for factor in (1, 1e3, 1e-3))


def _with_phases_added(sample: Sample) -> Sample:
    phases: dict[tuple[str, str | None], list[Candidate]] = defaultdict(list)
    for candidate in filter(is_flow, sample.candidates):
        if (whole := without_phase(candidate.name)) != candidate.name:
            phases[whole, candidate.meaning.unit].append(candidate)
    candidates = sample.candidates
    for (whole, unit), parts in phases.items():
        meaning, values = meaning_of(whole) or parts[0].meaning, np.sum([part.values for part in parts], axis=0)
        if not 2 <= len(parts) <= 3:
            continue
        names = tuple(part.name for part in parts)
        others = [c for c in candidates if c.name not in names]
        totals = [
            c
            for c in others
            if (c.meaning.kind, c.meaning.is_elsewhere) == (meaning.kind, meaning.is_elsewhere)
            and without_phase(c.name) == c.name
            and not c.parts
        ]
        if not any(_agree(values, total.values, 0.02) and total.meaning.score >= 2 for total in totals):
            meaning = replace(meaning, unit=unit, score=min(meaning.score, 3))
            candidates = [*others, Candidate(" + ".join(names), meaning, values, parts=names)]
        else:
            # The file has a total, so rank the phases below it whatever their names.
            lowered = [replace(c, meaning=replace(c.meaning, score=min(c.meaning.score, 1.5))) for c in parts]
            candidates = [*others, *lowered]
    return replace(sample, candidates=candidates)


def _with_signs(sample: Sample) -> Sample:
    light = _light(sample)
    candidates = [
        replace(c, values=-c.values, is_negated=True) if is_flow(c) and _is_negative(c, light) else c
        for c in sample.candidates
    ]
    return replace(sample, candidates=candidates)


def _is_negative(candidate: Candidate, light: Floats | None) -> bool:
    flipped = -candidate.values[~np.isnan(candidate.values)]
    if peak(flipped) <= 10 * peak(-flipped) or len(np.unique(flipped[flipped > 0])) < _FEWEST_LEVELS:
        return False
    if candidate.meaning.kind.startswith("energy"):
        return True
    if light is not None:
        return correlation(-candidate.values, light) > 0.5
    # Production falls smoothly to zero at dusk, whereas standby consumption never comes near zero.
    return bool(np.quantile(flipped, 0.1) < 0.1 * peak(flipped) and np.diff(flipped).std() < flipped.std())
