"""Propose the arrays and sensors that a set of files describes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.opening import OpenOptions, open_each
from pvwatch.ingest.messages.parser import MessageParser
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.wizard.choices import Choice, ColumnChooser
from pvwatch.ingest.wizard.inputs import assign_inputs
from pvwatch.ingest.wizard.meter import with_meter
from pvwatch.ingest.wizard.production import select_production
from pvwatch.ingest.wizard.proposed import Proposed, unused_id
from pvwatch.ingest.wizard.samples import Sample, SampledTable, device_tag_of, samples_of
from pvwatch.ingest.wizard.status import status_and_charge
from pvwatch.ingest.wizard.table_devices import name_devices
from pvwatch.plant.devices import DateOrder, Decimal

_OPTIONAL = ("status", "soc", "poa_rear")


def propose(
    paths: Sequence[Path], order: DateOrder | None, decimal: Decimal | None, encoding: str | None
) -> tuple[list[Proposed], list[str]]:
    """Return the proposed devices, and warnings about skipped input and uncertain guesses."""
    options = OpenOptions(MessageParser(), encoding=encoding)
    tables, skipped = open_each(paths, options, lambda path, table, usual: SampledTable(path, table, order, usual))
    if tag := device_tag_of(_alike(tables)):
        for table in tables:
            table.set_device_tag(tag)
    tables, notes = name_devices(tables, decimal)
    found = [(sample, group[0]) for group in _alike(tables) for sample in samples_of(group, decimal)]
    found = list(zip(select_production([sample for sample, _ in found]), (table for _, table in found), strict=True))
    production = [ColumnChooser(sample).arrays() for sample, _ in found]
    has_station = not all(production)
    left_out = list(dict.fromkeys(name for sample, _ in found for name in sample.left_out))

    devices: dict[object, Proposed] = {}
    for (sample, table), own in zip(found, production, strict=True):
        for device in _devices(sample, table, own, has_station):
            # The same device may come in files whose other columns differ.
            names = tuple(c.candidate.name for c in device.choices.values() if c.quantity not in _OPTIONAL)
            first = devices.setdefault(sample.device_id or names, device)
            if not sample.device_id:  # Such a file is recognised by having all of the device's columns.
                own_names = {c.candidate.name for c in device.choices.values()}
                first.choices = {q: c for q, c in first.choices.items() if c.candidate.name in own_names}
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
    linked += with_meter(linked, found)
    used = {name for one in linked if "p_grid" in one.choices for name in one.choices["p_grid"].candidate.names}
    for device in linked:
        device.unused = [name for name in device.unused if name not in used]
    if left_out := [name for name in left_out if name not in used]:
        advice = "If one is PV production, add it to `columns`"
        skipped.append(f"{short_repr(left_out)} as grid, load or battery data. {advice}")
    return linked, [*(f"skipped {cause}" for cause in skipped), *notes, *(d for one in linked for d in one.warnings())]


def _alike(tables: list[SampledTable]) -> list[list[SampledTable]]:
    groups = defaultdict(list)
    for table in tables:
        groups[tuple(table.table.names)].append(table)
    return list(groups.values())


def _devices(
    sample: Sample, table: SampledTable, production: dict[str, dict[str, Choice]], has_station: bool
) -> list[Proposed]:
    fallback_id = _slug(re.sub(r"[\d_.-]{6,}$", "", table.path.name.split(".")[0]))
    arrays = [
        Proposed(sample.device_id or _slug(owner) or fallback_id or "array", choices, sample, table, is_array=True)
        for owner, choices in production.items()
    ]
    inputs, unfit = assign_inputs(sample, {owner: one.power_w() for owner, one in zip(production, arrays, strict=True)})
    for owner, array in zip(production, arrays, strict=True):
        array.inputs, array.unfit_inputs = inputs.get(owner), unfit if array is arrays[0] else []
        array.choices |= status_and_charge(sample, owner, len(arrays) == 1, array.power_w())
    chooser = ColumnChooser(sample)
    weather, modelled = chooser.weather(arrays[0].power_w() if arrays else None), chooser.modelled_irradiance()
    is_only_modelled = any(c.candidate.guess.is_modelled for q, c in weather.items() if q in ("poa_global", "ghi"))
    # Beside a real sensor, a modelled series is a second opinion.
    is_second = bool(modelled) and not is_only_modelled and sample.device_id is None
    second = [Proposed("satellite", modelled, sample, table, is_array=False)] * is_second
    used = {choice.candidate.name for part in (weather, *(a.choices for a in arrays)) for choice in part.values()}
    if arrays:
        arrays[0].unused = [c.name for c in sample.candidates if c.guess.kind.startswith("p_") and c.name not in used]
        arrays[0].unused += sample.left_out
    # A device has one time step, so weather data with a shorter step needs a sensor of its own.
    counts = [np.count_nonzero(~np.isnan(c.values)) for c in weather.values()]
    is_faster = bool(arrays) and max(counts, default=0) > 1.9 * _count_by_day(arrays[0])
    stands_apart = sample.device_id is None and (is_faster or is_only_modelled or (len(arrays) > 1 and not has_station))
    if weather and (stands_apart or not arrays):
        sensor = Proposed(
            sample.device_id or ("satellite" if is_only_modelled else "weather"), weather, sample, table, is_array=False
        )
        for array in arrays:
            array.weather = sensor
        return [sensor, *second, *arrays]
    for array in arrays:
        array.choices |= weather
    return [*second, *arrays]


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
            device.id = unused_id(device.id, taken)
            taken.add(device.id)
    sensors = [device for device in devices if not device.is_array]
    with_irradiance = [device for device in (*sensors, *devices) if device.choices.keys() & {"poa_global", "ghi"}]
    with_irradiance.sort(key=lambda device: device.is_modelled)
    measuring = [sensor for sensor in sensors if not sensor.is_modelled]
    for array in devices:
        if array.is_array and not any(array.weather is sensor for sensor in sensors):
            has_irradiance = any(array is device for device in with_irradiance)
            array.weather = next(iter(measuring if has_irradiance else with_irradiance or sensors), None)
    return devices


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", text.lower()))[:60]
