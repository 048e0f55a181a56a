"""Group a sample's production columns into arrays."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Ints
from pvwatch.ingest.vocabulary import plain_words, says
from pvwatch.ingest.wizard.amounts import is_daily, rises_like_a_counter
from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.column_names import PLAIN
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, energy_ratio, peak
from pvwatch.ingest.wizard.units import read_as

_DC_OVER_AC = (1.01, 1.15)
_MOST_COUNTERS = 8


@dataclass(frozen=True)
class ArrayColumns:
    """The columns that show one array's production."""

    leading: Candidate
    other_side: Candidate | None  # The DC power, if the leading column is AC, and for a hybrid the reverse.
    counters: Sequence[Candidate]  # Columns of energy that may be this array's, the likeliest first.

    def choices(self, time_s: Ints, rating_w: float | None) -> dict[str, Choice]:
        """Return the columns by quantity. The first one stands for the array's production."""
        leading, *counter = read_as(self.leading, self.counters, time_s, rating_w)
        size_w = leading.peak_w(time_s) or rating_w
        other = read_as(self.other_side, (), time_s, size_w) if self.other_side else []
        return {choice.quantity: choice for choice in (leading, *other, *counter)}


def arrays_in(sample: Sample) -> dict[str, ArrayColumns]:
    """Return the columns of each array, keyed by the array's name in the header."""
    own = [candidate for candidate in sample.candidates if candidate.guess.is_power_or_energy]
    energy = [candidate for candidate in own if candidate.guess.kind.startswith("energy")]
    # A day's own energy is better than a counter, which may have been read at either end of the day.
    if totals := [
        c for c in energy if is_daily(sample.time_s, c.values) and not rises_like_a_counter(sample.time_s, c.values)
    ]:
        owners = {candidate.guess.owner for candidate in totals}
        energy = totals + [candidate for candidate in energy if candidate.guess.owner not in owners]
    # Power beside daily totals is the day's peak or mean.
    power = [c for c in own if c.guess.kind.startswith("p_") and not (energy and is_daily(sample.time_s, c.values))]
    # Meters, strings and daily counters measure an inverter's output a second time, so plain names come first.
    tiers = [
        [c for c in pool if c.guess.score >= least] for least in (PLAIN - 0.25, -np.inf) for pool in (power, energy)
    ]
    if _are_of_more_arrays(tiers[1], tiers[0]):
        tiers = tiers[1:]
    columns = next((tier for tier in tiers if any(map(_is_live, tier))), next(filter(None, tiers), []))
    live_forms = {_form(c) for c in columns if _is_live(c)}
    groups: dict[str, list[Candidate]] = defaultdict(list)
    for candidate in columns:
        # A column of zeros is a dead array if it is named like a live one, and otherwise a channel that is not in use.
        if _is_live(candidate) or not live_forms or _form(candidate) in live_forms or sample.device_id:
            groups["" if sample.device_id else candidate.guess.owner].append(candidate)
    with_ac = [owner for owner, group in groups.items() if any(c.guess.kind != "p_dc" for c in group)]
    if len(with_ac) == 1 and len(groups) == 2:
        groups = {with_ac[0]: [candidate for group in groups.values() for candidate in group]}
    elif with_ac:
        groups = {owner: groups[owner] for owner in with_ac}
    return {
        owner: _columns(group, [c for c in energy if c.guess.owner == owner or c.guess.owner not in groups], sample)
        for owner, group in groups.items()
    }


def _is_live(candidate: Candidate) -> bool:
    return peak(candidate.values) > 0


def _form(candidate: Candidate) -> tuple[str, ...]:
    """Return what the names of like arrays have in common: all but the words that identify each."""
    owner = candidate.guess.owner.split()
    return (str(bool(owner)), *(word for word in plain_words(candidate.name).split() if word not in owner))


def _are_of_more_arrays(energy: list[Candidate], power: list[Candidate]) -> bool:
    """Return whether power is given only for the whole plant, and daily or other energy for each inverter."""
    numbered = {c.guess.owner for c in energy if re.search(r"inv\w* \d", c.guess.owner)}
    return len(numbered) > 1 and len({c.guess.owner for c in power}) == 1 and not power[0].guess.owner


def _columns(group: list[Candidate], counters: list[Candidate], sample: Sample) -> ArrayColumns:
    ranked = sorted(_with_dc_found(group), key=lambda c: (not _is_live(c), -c.guess.score, not _says_solar(c)))
    ac = next((c for c in ranked if c.guess.kind != "p_dc"), None)
    dc = next((c for c in ranked if c.guess.kind == "p_dc"), None)
    leading, other = (ac, dc) if ac and not (dc and ac.name in sample.hybrids) else (dc, ac)
    assert leading
    others = [] if leading.guess.kind.startswith("energy") and leading.guess.unit else counters
    others = sorted(others, key=lambda c: (c.guess.owner != leading.guess.owner, -c.guess.score))
    return ArrayColumns(leading, other, [c for c in others if c is not leading][:_MOST_COUNTERS])


def _says_solar(candidate: Candidate) -> bool:
    return says(plain_words(candidate.name), "solar")


def _with_dc_found(group: list[Candidate]) -> list[Candidate]:
    """Return the columns, with PV power as DC power if another column follows it, less an inverter's losses."""
    powers = [c for c in group if c.guess.kind == "p_ac"]

    def feeds_another(pv: Candidate) -> bool:
        return any(
            _DC_OVER_AC[0] < energy_ratio(pv.values, ac.values) < _DC_OVER_AC[1]
            and correlation(pv.values, ac.values) > 0.98
            for ac in powers
            if not _says_solar(ac)
        )

    is_dc = [c.guess.kind == "p_ac" and c.guess.score <= PLAIN and _says_solar(c) and feeds_another(c) for c in group]
    return [replace(c, guess=replace(c.guess, kind="p_dc")) if dc else c for c, dc in zip(group, is_dc, strict=True)]
