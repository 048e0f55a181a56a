"""Tell the columns of strings and MPP trackers from those of whole arrays."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.vocabulary import section
from pvwatch.ingest.wizard.column_names import BATTERY, INPUT, Channel, ColumnGuess
from pvwatch.ingest.wizard.samples import Candidate, Sample, energy_ratio

Family = list[tuple[Channel, Candidate]]
_DC_OVER_AC = (0.97, 1.2)  # The energy that goes into an inverter, over what comes out.
_DC_OVER_AC_WITH_BATTERY = (0.7, 1.5)


def families(candidates: Iterable[Candidate]) -> dict[tuple[str, str], Family]:
    """Return the columns of inputs, by the inverter's name and the kind of input."""
    found = defaultdict(list)
    for candidate in candidates:
        if channel := candidate.guess.channel:
            found[channel.owner, channel.family].append((channel, candidate))
    return found


def with_strings_apart(sample: Sample) -> Sample:
    """Return the sample with the inputs' columns moved to `strings`. Where no total is, their power is added up."""
    strings: list[Candidate] = []
    totals: list[Candidate] = []
    own = [c for c in sample.candidates if c.guess.is_power_or_energy]
    wholes = [c for c in own if not (c.guess.channel or c.guess.is_grid_or_load)]
    has_battery = any(BATTERY in (c.guess.kind, c.guess.flow) or c.guess.kind == "soc" for c in sample.candidates)
    for (owner, marker), family in families(sample.candidates).items():
        powers = [candidate for channel, candidate in family if channel.measure == "power"]
        if marker in section("inputs")["ambiguous"] and not _are_strings(family, powers, wholes):
            continue
        if not (powers or wholes):  # Counters of energy, and nothing else shows production.
            continue
        strings += [candidate for _, candidate in family]
        beside = [c for c in (*wholes, *totals) if c.guess.owner == owner or not owner]
        if powers and not any(c.guess.kind == "p_dc" for c in beside) and (has_battery or not (beside or wholes)):
            totals += _total(owner, powers)
    names = {candidate.name for candidate in strings}
    kept = [c for c in sample.candidates if c.name not in names and c.guess.kind != INPUT]
    return replace(sample, candidates=[*kept, *totals], strings=strings)


def _are_strings(family: Family, powers: list[Candidate], wholes: list[Candidate]) -> bool:
    """Return whether columns such as `PV1` and `PV2` are inputs of one inverter, and not an array each."""
    outputs = [c for c in wholes if c.guess.kind == "p_ac"]
    if len({channel.id for channel, _ in family}) < 2:
        return any(c.guess.kind == "p_dc" for c in wholes) and any(
            _feeds(c.values, outputs, _DC_OVER_AC) for c in powers
        )
    if powers and all(
        _feeds(one.values, [c for c in outputs if c.guess.owner == one.guess.owner], _DC_OVER_AC) for one in powers
    ):
        return False
    if any(channel.measure in ("current", "voltage") for channel, _ in family):
        return True
    totals = [c for c in wholes if c.guess.kind in ("p_ac", "p_dc")]
    return bool(powers) and _feeds(np.nansum([c.values for c in powers], axis=0), totals, _DC_OVER_AC_WITH_BATTERY)


def _feeds(dc: Floats, outputs: list[Candidate], limits: tuple[float, float]) -> bool:
    """Return whether this DC power can be the input of one of the outputs, even if one is in W and one in kW."""
    ratios = (energy_ratio(dc, output.values) * factor for output in outputs for factor in (1, 1e3, 1e-3))
    return any(limits[0] < ratio < limits[1] for ratio in ratios)


def _total(owner: str, powers: list[Candidate]) -> list[Candidate]:
    if len({candidate.guess.unit for candidate in powers}) > 1:
        return []
    names, guess = tuple(c.name for c in powers), ColumnGuess("p_dc", 3, powers[0].guess.unit, owner)
    values = np.sum([candidate.values for candidate in powers], axis=0)
    remark = "the inputs of one inverter give its DC power"
    return [Candidate(" + ".join(names), guess, values, names if len(names) > 1 else (), powers[0].is_negated, remark)]
