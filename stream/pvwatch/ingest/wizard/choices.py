"""Choose which column of a sample holds each quantity, and in which unit, from names and values."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch.ingest.wizard.column_names import ENERGY, TEMPERATURE
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, energy_ratio, peak
from pvwatch.ingest.wizard.temperatures import guess_temperature_units, unit_by_peak
from pvwatch.plant.quantities import QUANTITIES

_LARGEST_PLANT_W = 2e9
_SMALLEST_PLANT_W = 100
_MOST_REAR_SHARE = 0.6  # Of the front's irradiance. Even fresh snow gives less.
_POWER = ("p_ac", "p_dc")


@dataclass(frozen=True)
class Choice:
    quantity: str
    candidate: Candidate
    unit: str
    remarks: tuple[str, ...] = ()
    warning: str | None = None  # A warning about a guess that the user must check.

    @property
    def values(self) -> Floats:
        """The column's values in the stored unit."""
        factor, offset = QUANTITIES[self.quantity].units[self.unit]
        return self.candidate.values * factor + offset


def mean_power_w(choice: Choice, time_s: Ints) -> Floats:
    """Return the power at each row in W, from a column of power or of energy."""
    if choice.quantity in _POWER:
        return choice.values
    rows = np.flatnonzero(~np.isnan(choice.values))
    power_w, wh = np.full(len(time_s), np.nan), choice.values[rows]
    # Average over at least half an hour, so that the steps of a coarse energy counter do not look like peaks.
    later = np.searchsorted(time_s[rows], time_s[rows] + 1800).clip(max=len(rows) - 1)
    count_wh = wh if choice.quantity == "energy_ac" else np.cumsum(wh) - wh
    rise_wh, apart_s = count_wh[later] - count_wh, time_s[rows[later]] - time_s[rows]
    is_valid = (apart_s > 0) & (apart_s <= 7200) & (rise_wh >= 0) & ((count_wh > 0) | (rise_wh < count_wh.max() / 4))
    power_w[rows[is_valid]] = rise_wh[is_valid] * 3600 / apart_s[is_valid]
    return power_w


class ColumnChooser:
    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._by_kind: dict[str, list[Candidate]] = defaultdict(list)
        for candidate in sample.candidates:
            self._by_kind[candidate.guess.kind].append(candidate)
        # If the header gives one column an impossible unit, none of its units is trusted.
        self._header_is_wrong = any(
            peak(candidate.values) * QUANTITIES["p_ac"].units.get(candidate.guess.unit or "", (1,))[0]
            > _LARGEST_PLANT_W
            for kind in _POWER
            for candidate in self._by_kind[kind]
        )

    def arrays(self) -> dict[str, dict[str, Choice]]:
        """Return the power and energy columns of each array, keyed by the array's name in the header."""
        power = [candidate for kind in _POWER for candidate in self._by_kind[kind]]
        energy = [c for kind in (ENERGY, "energy_ac", "energy_ac_interval") for c in self._by_kind[kind]]
        leading = power or energy
        live = [candidate for candidate in leading if peak(candidate.values) > 0] or leading
        # Leave out meters, strings and phases, which measure the inverter's output a second time.
        plain = [candidate for candidate in live if candidate.guess.score >= 2] or live
        groups: dict[str, list[Candidate]] = defaultdict(list)
        for candidate in plain:
            groups["" if self._sample.device_id else candidate.guess.owner].append(candidate)
        with_ac = [owner for owner, group in groups.items() if any(c.guess.kind != "p_dc" for c in group)]
        if len(with_ac) == 1 and len(groups) == 2:
            groups = {with_ac[0]: plain}
        elif with_ac:
            groups = {owner: groups[owner] for owner in with_ac}
        return {owner: self._production(group, energy if power else []) for owner, group in groups.items()}

    def _production(self, group: list[Candidate], counters: list[Candidate]) -> dict[str, Choice]:
        choices: dict[str, Choice] = {}
        for candidate in sorted(group, key=lambda candidate: -candidate.guess.score):
            quantity = _quantity_of(candidate)
            if quantity in _POWER or not choices:
                choices.setdefault(quantity, self._with_unit(quantity, candidate))
        power = next(iter(choices.values()))
        if "p_dc" in choices and "p_ac" in choices and choices["p_ac"].candidate.name in self._sample.hybrids:
            return {"p_dc": choices["p_dc"]} | choices  # The first one stands for the array's production.
        for counter in counters:
            quantity = _quantity_of(counter)
            options = (Choice(quantity, counter, unit) for unit in QUANTITIES[quantity].units)
            if fitting := next((option for option in options if self._energy_matches_power(option, power)), None):
                return choices | {quantity: fitting}
        return choices

    def _energy_matches_power(self, energy: Choice, power: Choice) -> bool:
        """Return whether the energy column agrees with the power column to within 10%."""
        counted_w, power_w = mean_power_w(energy, self._sample.time_s), power.values.clip(0)
        both = ~np.isnan(counted_w + power_w)
        return bool(0.9 * power_w[both].sum() < counted_w[both].sum() < 1.1 * power_w[both].sum())

    def weather(self, power_w: Floats | None) -> dict[str, Choice]:
        """Return the weather columns. Modelled irradiance is among them only if none is measured."""
        kinds = ("poa_global", "ghi", "temp_module", "temp_air", "wind_speed")
        pools = {kind: list(self._by_kind[kind]) for kind in kinds}
        # Of unidentified temperatures, the lowest is taken as air, and one that peaks far higher as module.
        unnamed = sorted(self._by_kind[TEMPERATURE], key=lambda candidate: peak(candidate.values))
        pools["temp_air"] += unnamed[:1]
        pools["temp_module"] += [c for c in unnamed[-1:] if peak(c.values) > peak(unnamed[0].values) + 10]
        if any(not c.guess.is_modelled for c in pools["poa_global"] + pools["ghi"]):
            pools |= {kind: [c for c in pools[kind] if not c.guess.is_modelled] for kind in ("poa_global", "ghi")}
        if pools["poa_global"]:
            pools["ghi"] = []
        chosen = {}
        for quantity, pool in pools.items():
            if pool:
                best = max(pool, key=lambda c: (_varies(c.values), c.guess.score, correlation(c.values, power_w)))
                others = [repr(c.name) for c in pool if c is not best]
                remarks = [f"chosen over {', '.join(others[:3])}" + ", ..." * (len(others) > 3)] * bool(others)
                if quantity == "poa_global" and best.guess.score < 2:
                    remarks.append("assumed to be in the plane of the array")
                chosen[quantity] = self._with_unit(quantity, best, *remarks)
        return chosen | self._temperatures(chosen, power_w) | self._rear(chosen.get("poa_global") or chosen.get("ghi"))

    def modelled_irradiance(self) -> dict[str, Choice]:
        """Return one modelled irradiance column, if there is any. A horizontal one needs no plane to be known."""
        modelled = [c for kind in ("ghi", "poa_global") for c in self._by_kind[kind] if c.guess.is_modelled]
        return {c.guess.kind: self._with_unit(c.guess.kind, c) for c in modelled[:1]}

    def _rear(self, front: Choice | None) -> dict[str, Choice]:
        for candidate in self._by_kind["poa_rear"] if front else ():
            stated = self._is_stated("poa_rear", candidate)
            unit = candidate.guess.unit if stated else front and front.unit
            rear = Choice("poa_rear", candidate, unit or "W/m2")
            if front and 0 < energy_ratio(rear.values, front.values) < _MOST_REAR_SHARE:
                return {"poa_rear": rear}
        return {}

    def _temperatures(self, chosen: dict[str, Choice], power_w: Floats | None) -> dict[str, Choice]:
        """Return the temperature choices, with units inferred where the file states none."""
        poa, sensor = chosen.get("poa_global"), chosen.get("poa_global") or chosen.get("ghi")
        own = {quantity: choice.candidate for quantity, choice in chosen.items() if quantity.startswith("temp")}
        stated = {quantity: chosen[quantity].unit for quantity in own if self._is_stated(quantity, own[quantity])}
        sun_signal = sensor.values if sensor else power_w
        resolved = {}
        guesses = guess_temperature_units(own, stated, sun_signal, poa.values if poa else None, self._sample.time_s)
        for quantity, inferred in guesses.items():
            choice = chosen[quantity]
            warning = (
                f"{choice.candidate.name!r} may be in °C or °F, and °{inferred.unit} is assumed: {inferred.reason}. "
                f"Check the `unit` of {quantity}"
            )
            remarks = choice.remarks + (inferred.reason,) * (inferred.unit != choice.unit)
            unsure = None if inferred.is_sure else warning
            resolved[quantity] = Choice(quantity, choice.candidate, inferred.unit, remarks, unsure)
        return resolved

    def _is_stated(self, quantity: str, candidate: Candidate) -> bool:
        return candidate.guess.unit in QUANTITIES[quantity].units and not self._header_is_wrong

    def _with_unit(self, quantity: str, candidate: Candidate, *remarks: str) -> Choice:
        stated = candidate.guess.unit
        if stated and self._is_stated(quantity, candidate):
            return Choice(quantity, candidate, stated, remarks)
        as_stored = Choice(quantity, candidate, QUANTITIES[quantity].unit)
        is_energy = quantity.startswith("energy")
        top = peak(mean_power_w(as_stored, self._sample.time_s) if is_energy else candidate.values)
        unit = as_stored.unit
        if quantity.startswith("temp"):
            unit = unit_by_peak(quantity, top)
        elif quantity in ("poa_global", "ghi"):
            unit = "kW/m2" if 0.2 < top < 2 else unit
        elif quantity != "wind_speed" and 0 < top < _SMALLEST_PLANT_W and candidate.guess.score < 10:
            unit = f"k{unit}"
        if stated and stated != unit:
            remarks += (f"the header says {stated}, but the header's units do not fit the values",)
        elif candidate.guess.score < 10 or unit != as_stored.unit:
            remarks += ("the file gives no unit",)
        return Choice(quantity, candidate, unit, remarks)


def _quantity_of(candidate: Candidate) -> str:
    """Return the column's quantity. An energy column is a counter if it rises, apart from its resets."""
    if candidate.guess.kind != ENERGY:
        return candidate.guess.kind
    moves = np.diff(candidate.values[candidate.values > 0])
    return "energy_ac" if np.count_nonzero(moves < 0) <= 0.25 * np.count_nonzero(moves) else "energy_ac_interval"


def _varies(values: Floats) -> bool:
    return bool(np.nanmax(values) > np.nanmin(values))
