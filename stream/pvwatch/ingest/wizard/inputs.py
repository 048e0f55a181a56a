"""Give each inverter its strings or MPP trackers, if their readings agree with its power."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, energy_ratio, peak
from pvwatch.ingest.wizard.strings import Family, families
from pvwatch.plant.quantities import INPUT_MEASURES, MAX_INPUTS

# The inputs' energy over the array's. A file may have only some of the strings.
_ALL_OF_IT, _SOME_OF_IT = (0.85, 1.3), (0.05, 1.3)
_FOLLOWS = 0.8


@dataclass(frozen=True)
class ProposedInputs:
    columns: dict[str, dict[str, Candidate]]  # By the input's id, and then by measure.
    units: dict[str, str]  # By measure.
    remark: str


def assign_inputs(sample: Sample, power_w: dict[str, Floats]) -> tuple[dict[str, ProposedInputs], list[str]]:
    """Return the inputs of each array in `power_w`, and the columns of inputs that fit no array."""
    found: dict[str, ProposedInputs] = {}
    unfit = []
    for (owner, _), family in families(sample.strings).items():
        columns = _by_input(family)
        if not 2 <= len(columns) <= MAX_INPUTS:
            continue
        is_named = owner in power_w and (bool(owner) or len(power_w) == 1)
        hosts = [owner] if is_named else list(power_w) if not owner or len(power_w) == 1 else []
        limits = _SOME_OF_IT if len(hosts) == 1 else _ALL_OF_IT
        fits = {host: one for host in hosts if (one := _fitted(columns, power_w[host], limits))}
        if len(fits) == 1 or "" in fits:
            host = "" if "" in fits else next(iter(fits))
            # Strings show a fault more plainly than the MPP trackers that they are joined to.
            if host not in found or len(columns) > len(found[host].columns):
                found[host] = fits[host]
        elif hosts:
            unfit += [candidate.name for _, candidate in family]
    return found, unfit


def _by_input(family: Family) -> dict[str, dict[str, Candidate]]:
    columns: dict[str, dict[str, Candidate]] = defaultdict(dict)
    for channel, candidate in family:
        if channel.measure in INPUT_MEASURES:
            columns[channel.id].setdefault(channel.measure, candidate)
    in_order = sorted(columns, key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(6), name))
    return {name: columns[name] for name in in_order if columns[name].keys() & {"current", "power"}}


def _fitted(
    columns: dict[str, dict[str, Candidate]], power_w: Floats, limits: tuple[float, float]
) -> ProposedInputs | None:
    """Return the inputs with the units that make them agree with the array's power, or None if no units do."""

    def total(*measures: str) -> Floats | None:
        parts = [
            np.prod([one[m].values for m in measures], axis=0) for one in columns.values() if one.keys() >= {*measures}
        ]
        return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0)) if parts else None

    def unit_of(measure: str, watts: Floats) -> str | None:
        units = INPUT_MEASURES[measure].units
        return next((u for u in units if limits[0] < energy_ratio(watts * units[u][0], power_w) < limits[1]), None)

    units: dict[str, str | None] = {"voltage": "V"}
    power, product, current = total("power"), total("current", "voltage"), total("current")
    if power is not None:
        units["power"] = unit_of("power", power)
    if product is not None:
        units["current"] = unit_of("current", product)
    elif current is not None:
        # No string or combiner works below 20 V, so a current that would mean less is in mA.
        units["current"] = "mA" if peak(power_w) < 20 * peak(current) * _SOME_OF_IT[0] else "A"
    leading = next((one for one in (power, product, current) if one is not None), None)
    if leading is None or None in units.values() or correlation(leading, power_w) < _FOLLOWS:
        return None
    how = "their current follows" if leading is current else "their power agrees with"
    return ProposedInputs(
        columns, {m: unit for m, unit in units.items() if unit}, f"from their names; {how} the array's power"
    )
