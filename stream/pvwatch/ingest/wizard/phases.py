"""Find the columns that are the phases of one inverter or meter."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pvwatch.ingest.vocabulary import pattern, plain_words, says, without
from pvwatch.ingest.wizard.column_names import PLAIN, PRECISE, SECONDARY_PENALTY, owner_in
from pvwatch.ingest.wizard.samples import Candidate, Sample, agree

_TOTAL_WITHIN = 0.02
_LETTERED = {"r", "s", "t"}  # Nobody names three inverters so.


def with_phases_added(sample: Sample) -> Sample:
    """Return the sample with phases dropped if it has their total, and otherwise replaced by their sum."""
    for term in ("phase", "possible_phase"):
        for parts in _phases(sample, term):
            sample = _joined(sample, parts, term)
    return sample


def _phases(sample: Sample, term: str) -> list[dict[str, Candidate]]:
    """Return the groups of columns whose names differ only in one marker, by that marker."""
    groups: dict[tuple[str, str, str | None], dict[str, Candidate]] = defaultdict(dict)
    for candidate in sample.candidates:
        words = plain_words(candidate.name)
        markers = list(pattern(term).finditer(words))
        if candidate.guess.is_power_or_energy and markers and not (candidate.parts or candidate.guess.channel):
            groups[words[: markers[-1].start()], words[markers[-1].end() :], candidate.guess.unit][markers[-1][0]] = (
                candidate
            )
    return [parts for parts in groups.values() if (2 if term == "phase" else 3) <= len(parts) <= 3]


def _joined(sample: Sample, parts: dict[str, Candidate], term: str) -> Sample:
    marker, first = next(iter(parts.items()))
    names, values = tuple(part.name for part in parts.values()), np.sum([p.values for p in parts.values()], axis=0)
    others = [c for c in sample.candidates if c.name not in names]
    owner = owner_in(re.sub(rf"\b{marker}\b(?!.*\b{marker}\b)", "", first.guess.owner))
    totals = [
        c
        for c in others
        if (c.guess.kind, c.guess.is_grid_or_load) == (first.guess.kind, first.guess.is_grid_or_load)
        and c.guess.score >= PLAIN
        and not c.parts
        and agree(values, c.values, _TOTAL_WITHIN)
    ]
    if term == "possible_phase" and parts.keys() != _LETTERED:
        # Numbered columns are phases only under the very name of their total, as Pac1 is under PacTot.
        words = plain_words(first.name)
        is_of_one = any(c.guess.owner == owner for c in totals) and not without(owner, "inverter").strip(" 0123456789")
        if not is_of_one or says(words, "solar", "array") or (says(words, "inverter") and not owner):
            return sample
    if totals:
        return replace(sample, candidates=others)
    score = min(first.guess.score + SECONDARY_PENALTY * (term == "phase"), PRECISE)
    guess = replace(first.guess, owner=owner, score=score)
    summed = Candidate(" + ".join(names), guess, values, names, remark="these are the phases of one array")
    return replace(sample, candidates=[*others, summed])
