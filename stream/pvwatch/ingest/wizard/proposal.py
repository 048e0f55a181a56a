"""Propose the arrays and sensors that a set of files describes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.opening import OpenOptions, open_each
from pvwatch.ingest.messages.parser import MessageParser
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.wizard.choices import Choice, ColumnChooser, mean_power_w
from pvwatch.ingest.wizard.production import select_production
from pvwatch.ingest.wizard.samples import Sample, SampledTable, device_tag_of, peak, samples_of
from pvwatch.plant.devices import DateOrder, Decimal
from pvwatch.plant.quantities import QUANTITIES

ASSUMED_PR = {"p_dc": 0.9, "p_ac": 0.85}
_BRIGHT_W_M2 = 400


@dataclass
class Proposed:
    id: str
    choices: dict[str, Choice]
    sample: Sample
    table: SampledTable
    is_array: bool
    weather: "Proposed | None" = None
    rating_w: float | None = None  # Set only if the user gave it.
    unused: list[str] = field(default_factory=list)

    def sun_signal(self) -> Floats | None:
        """Return the values that follow the sun best: irradiance in W/m², or else power in W, or else None."""
        sensor = self.choices.get("poa_global") or self.choices.get("ghi")
        return sensor.values if sensor else self.power_w() if self.is_array else None

    def power_w(self) -> Floats:
        return mean_power_w(next(iter(self.choices.values())), self.sample.time_s)

    def rate(self, rating_w: float) -> None:
        """Set the rating, and use it to choose the power and energy units that the file does not state."""
        self.rating_w = rating_w
        for quantity, choice in self.choices.items():
            if quantity.startswith(("p_", "energy")) and not choice.candidate.guess.unit:
                options = [replace(choice, unit=unit) for unit in QUANTITIES[quantity].units]
                shares = [peak(mean_power_w(option, self.sample.time_s)) / rating_w for option in options]
                fitting = [option for option, share in zip(options, shares, strict=True) if 0.01 < share < 2]
                self.choices[quantity] = fitting[0] if fitting else options[0]

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each guess that would silently distort the results if it were wrong."""
        for quantity, choice in self.choices.items():
            if choice.warning:
                yield f"{self.id}: {choice.warning}"
            if choice.candidate.guess.is_grid_or_load:
                yield (
                    f"{self.id}: {choice.candidate.name!r} is taken for production. If a load or a battery is behind "
                    f"that meter, give the inverter's own column for {quantity} in `columns`"
                )

    def guess_rating(self) -> tuple[float, str]:
        """Return an estimate of the DC rating in W, and a remark on how it was made."""
        power_w, poa = self.power_w(), self._poa()
        assumed_pr = ASSUMED_PR.get(next(iter(self.choices)), ASSUMED_PR["p_ac"])
        bright = (poa > _BRIGHT_W_M2) & (power_w > 0)
        if bright.sum() >= 3:
            rating_w = float(np.quantile(power_w[bright] / poa[bright], 0.6)) * 1000 / assumed_pr
            how = f"fitted so that PR is about {assumed_pr}"
        else:
            rating_w, how = peak(power_w) / assumed_pr, "from the highest power in the data"
        if not rating_w > 0:
            raise PvwatchError(f"{self.id} produces nothing in these files, so its rating is unknown: give --rating-w")
        return float(f"{max(rating_w, peak(power_w) / 1.3):.3g}"), how

    def _poa(self) -> Floats:
        """Return POA irradiance in W/m², interpolated to this device's times. It is NaN where unknown."""
        for device in filter(None, (self, self.weather)):
            if "poa_global" in device.choices:
                poa, time_s = device.choices["poa_global"].values, device.sample.time_s
                known = ~np.isnan(poa)
                return np.interp(self.sample.time_s, time_s[known], poa[known], np.nan, np.nan)
        return np.full(len(self.sample.time_s), np.nan)


def propose(
    paths: Sequence[Path], order: DateOrder | None, decimal: Decimal | None, encoding: str | None
) -> tuple[list[Proposed], list[str]]:
    """Return the proposed devices, and warnings about skipped input and uncertain guesses."""
    options = OpenOptions(MessageParser(), encoding=encoding)
    tables, skipped = open_each(paths, options, lambda path, table, usual: SampledTable(path, table, order, usual))
    alike = defaultdict(list)
    for table in tables:
        alike[tuple(table.table.names)].append(table)
    if tag := device_tag_of(alike.values()):
        for table in tables:
            table.set_device_tag(tag)
    found = [(sample, group[0]) for group in alike.values() for sample in samples_of(group, decimal)]
    found = list(zip(select_production([sample for sample, _ in found]), (table for _, table in found), strict=True))
    production = [ColumnChooser(sample).arrays() for sample, _ in found]
    has_station = not all(production)
    left_out = list(dict.fromkeys(name for sample, _ in found for name in sample.left_out))

    devices: dict[object, Proposed] = {}
    for (sample, table), own in zip(found, production, strict=True):
        for device in _devices(sample, table, own, has_station):
            # The same device may come in files whose other columns differ.
            devices.setdefault(sample.device_id or tuple(c.candidate.name for c in device.choices.values()), device)
    if not any(device.is_array for device in devices.values()):
        if left_out:
            raise PvwatchError(
                f"{short_repr(left_out)} is the power or energy of the grid, a load or a battery, and no column looks "
                "like PV production: export that too or, if one of these is production, rename it to p_ac"
            )
        raise PvwatchError(
            "no column looks like power or energy: rename one to p_ac, or write the configuration by hand"
        )
    linked = _linked(list(devices.values()))
    if left_out:
        advice = "If one is PV production, add it to `columns`"
        skipped.append(f"{short_repr(left_out)} as grid, load or battery data. {advice}")
    return linked, [*(f"skipped {cause}" for cause in skipped), *(d for device in linked for d in device.warnings())]


def _devices(
    sample: Sample, table: SampledTable, production: dict[str, dict[str, Choice]], has_station: bool
) -> list[Proposed]:
    fallback_id = _slug(re.sub(r"[\d_.-]{6,}$", "", table.path.name.split(".")[0]))
    arrays = [
        Proposed(sample.device_id or _slug(owner) or fallback_id or "array", choices, sample, table, is_array=True)
        for owner, choices in production.items()
    ]
    weather = ColumnChooser(sample).weather(arrays[0].power_w() if arrays else None)
    used = {choice.candidate.name for part in (weather, *(a.choices for a in arrays)) for choice in part.values()}
    if arrays:
        arrays[0].unused = [c.name for c in sample.candidates if c.guess.kind.startswith("p_") and c.name not in used]
        arrays[0].unused += sample.left_out
    # A device has one time step, so weather data with a shorter step needs a sensor of its own.
    counts = [np.count_nonzero(~np.isnan(c.values)) for c in weather.values()]
    is_faster = bool(arrays) and max(counts, default=0) > 1.9 * _count_by_day(arrays[0])
    stands_apart = sample.device_id is None and (is_faster or (len(arrays) > 1 and not has_station))
    if weather and (stands_apart or not arrays):
        sensor = Proposed(sample.device_id or "weather", weather, sample, table, is_array=False)
        for array in arrays:
            array.weather = sensor
        return [sensor, *arrays]
    for array in arrays:
        array.choices |= weather
    return arrays


def _count_by_day(array: Proposed) -> float:
    """Return how many power readings the sample would have if the array also reported at night."""
    time_s = array.sample.time_s
    own_s = time_s[~np.isnan(next(iter(array.choices.values())).values)]
    return len(time_s) * float(np.median(np.diff(time_s)) / np.median(np.diff(own_s))) if len(own_s) > 1 else np.inf


def _linked(devices: list[Proposed]) -> list[Proposed]:
    """Make the ids unique, give a weather source to the arrays that lack one, and return the devices."""
    taken = {device.id for device in devices if device.sample.device_id}
    for device in devices:
        if not device.sample.device_id:
            names = (f"{device.id}-{number}" if number > 1 else device.id for number in range(1, len(devices) + 2))
            device.id = next(name for name in names if name not in taken)
            taken.add(device.id)
    sensors = [device for device in devices if not device.is_array]
    with_irradiance = [device for device in (*sensors, *devices) if device.choices.keys() & {"poa_global", "ghi"}]
    for array in devices:
        if array.is_array and not any(array.weather is sensor for sensor in sensors):
            has_irradiance = any(array is device for device in with_irradiance)
            array.weather = next(iter(sensors if has_irradiance else with_irradiance or sensors), None)
    return devices


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", text.lower()))[:60]
