"""Choose which column of a sample holds each weather quantity, and in which unit, from names and values."""

from collections import defaultdict

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.column_names import OWN_NAME, PLAIN, TEMPERATURE
from pvwatch.ingest.wizard.samples import Candidate, Sample, correlation, energy_ratio, peak
from pvwatch.ingest.wizard.temperatures import guess_temperature_units, unit_by_peak
from pvwatch.plant.quantities import QUANTITIES

_MOST_REAR_SHARE = 0.6  # Of the front's irradiance. Even fresh snow gives less.


class WeatherChooser:
    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._by_kind: dict[str, list[Candidate]] = defaultdict(list)
        for candidate in sample.candidates:
            self._by_kind[candidate.guess.kind].append(candidate)

    def weather(self, power_w: Floats | None) -> dict[str, Choice]:
        """Return the weather columns. Modelled irradiance is among them only if none is measured."""
        kinds = ("poa_global", "ghi", "temp_module", "temp_air", "wind_speed")
        pools = {kind: list(self._by_kind[kind]) for kind in kinds}
        # Of unidentified temperatures, the lowest is taken as air, and one that peaks far higher as module.
        unnamed = sorted(self._by_kind[TEMPERATURE], key=lambda candidate: peak(candidate.values))
        if self._sample.strings and not pools["poa_global"] + pools["ghi"]:
            unnamed = []  # In an inverter's own log, that is the temperature of its electronics.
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
                if quantity == "poa_global" and best.guess.score < PLAIN:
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
        return candidate.guess.unit in QUANTITIES[quantity].units

    def _with_unit(self, quantity: str, candidate: Candidate, *remarks: str) -> Choice:
        stated = candidate.guess.unit
        if stated and self._is_stated(quantity, candidate):
            return Choice(quantity, candidate, stated, remarks)
        stored = unit = QUANTITIES[quantity].unit
        if quantity.startswith("temp"):
            unit = unit_by_peak(quantity, peak(candidate.values))
        elif quantity in ("poa_global", "ghi") and 0.2 < peak(candidate.values) < 2:
            unit = "kW/m2"
        if stated and stated != unit:
            remarks += (f"the header says {stated}, which does not fit the values",)
        elif candidate.guess.score < OWN_NAME or unit != stored:
            remarks += ("the file gives no unit",)
        return Choice(quantity, candidate, unit, remarks)


def _varies(values: Floats) -> bool:
    return bool(np.nanmax(values) > np.nanmin(values))
