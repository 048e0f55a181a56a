"""Propose the arrays and sensors that a set of files describes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import loosely
from pvwatch.ingest.files.origins import as_id
from pvwatch.ingest.formats.opening import OpenOptions, open_each
from pvwatch.ingest.messages.parser import MessageParser
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.wizard.arrays import ArrayColumns, arrays_in
from pvwatch.ingest.wizard.inputs import assign_inputs
from pvwatch.ingest.wizard.meter import with_meter
from pvwatch.ingest.wizard.production import select_production
from pvwatch.ingest.wizard.proposed import Proposed, unused_id
from pvwatch.ingest.wizard.samples import NAME_THE_COLUMNS, Sample, SampledTable, device_tag_of, samples_of
from pvwatch.ingest.wizard.status import status_and_charge
from pvwatch.ingest.wizard.table_devices import name_devices
from pvwatch.ingest.wizard.told import Told
from pvwatch.ingest.wizard.totals import counted_twice, possibly_included
from pvwatch.ingest.wizard.weather import WeatherChooser

_OPTIONAL = ("poa_rear",)
Found = list[tuple[Sample, SampledTable]]


def propose(paths: Sequence[Path], told: Told) -> tuple[list[Proposed], list[str]]:
    """Return the proposed devices, and warnings about skipped input and uncertain guesses."""
    found, skipped, notes = _sampled(paths, told)
    left_out = {name: reason for sample, _ in found for name, reason in sample.left_out.items()}
    devices = _with_unique_ids(_distinct_devices(found, told))
    if not (arrays := [device for device in devices if device.is_array]):
        causes = "".join(f"{cause}. " for cause in _by_reason(left_out, "is no production, as"))
        raise PvwatchError(f"no column looks like PV power or energy. {causes}{NAME_THE_COLUMNS}")
    _set_ratings(arrays, told.ratings_w)
    for array, reason in () if told.production else counted_twice(arrays):
        left_out[array.sample.device_id or array.leading.candidate.name] = reason
        devices = [device for device in devices if device is not array]
    arrays = [device for device in devices if device.is_array]
    for sample, _ in found:
        _equip([array for array in arrays if array.sample is sample], sample)
    _link_weather(devices)
    devices += with_meter(devices, found)
    used = {name for one in devices if "p_grid" in one.choices for name in one.choices["p_grid"].candidate.names}
    for device in devices:
        device.unused = [name for name in device.unused if name not in used]
    skipped += _by_reason({name: reason for name, reason in left_out.items() if name not in used}, "as")
    doubts = [*notes, *possibly_included(arrays), *(warning for device in devices for warning in device.warnings())]
    return devices, [*(f"skipped {cause}" for cause in skipped), *dict.fromkeys(doubts)]


def _sampled(paths: Sequence[Path], told: Told) -> tuple[Found, list[str], list[str]]:
    """Return each device's sample with its table, what was skipped, and other warnings."""
    options = OpenOptions(MessageParser(), encoding=told.encoding)
    tables, skipped = open_each(paths, options, lambda path, table, usual: SampledTable(path, table, told, usual))
    known = {loosely(name) for table in tables for name in table.table.names}
    if missing := [name for name in told.production if loosely(name) not in known]:
        raise PvwatchError(f"--production: there is no column {missing[0]!r} among {short_repr(tables[0].table.names)}")
    if tag := device_tag_of(_alike(tables)):
        for table in tables:
            table.set_device_tag(tag)
    tables, notes = name_devices(tables, told.decimal)
    found = [(sample, group[0]) for group in _alike(tables) for sample in samples_of(group, told.decimal)]
    # A device's first sample gives its settings, and daily totals tell the least.
    found.sort(key=lambda one: bool(np.all(np.diff(one[0].time_s) > DAY_S / 2)))
    midnight_utc = round(-(told.longitude or 0) / 15) % 24
    samples = [sample if sample.is_local else replace(sample, midnight_hour=midnight_utc) for sample, _ in found]
    return list(zip(select_production(samples), (table for _, table in found), strict=True)), skipped, notes


def _alike(tables: list[SampledTable]) -> list[list[SampledTable]]:
    groups = defaultdict(list)
    for table in tables:
        groups[tuple(table.table.names)].append(table)
    return list(groups.values())


def _by_reason(reasons: Mapping[str, str], link: str) -> Iterator[str]:
    for reason in dict.fromkeys(reasons.values()):
        yield f"{short_repr([name for name in reasons if reasons[name] == reason])} {link} {reason}"


def _distinct_devices(found: Found, told: Told) -> list[Proposed]:
    production = [arrays_in(sample) for sample, _ in found]
    devices: dict[object, Proposed] = {}
    for (sample, table), own in zip(found, production, strict=True):
        for device in _devices(sample, table, own, not all(production), told):
            # The same device may come in files whose other columns differ.
            names = tuple(c.candidate.name for c in device.choices.values() if c.quantity not in _OPTIONAL)
            first = devices.setdefault(sample.device_id or names, device)
            if not sample.device_id:  # Such a file is recognised by having all of the device's columns.
                first.shared_names &= {candidate.name for candidate in sample.candidates}
    return list(devices.values())


def _set_ratings(arrays: list[Proposed], ratings_w: Mapping[str, float]) -> None:
    ids = [array.id for array in arrays]
    if unknown := [name for name in ratings_w if name and name not in ids]:
        raise PvwatchError(f"--rating-w: there is no array {unknown[0]!r}; the files contain {', '.join(ids)}")
    for array in arrays:
        if rating_w := ratings_w.get(array.id, ratings_w.get("")):
            array.rate(rating_w)
    for array in arrays:
        if not array.is_live:
            array.read_like(next((one for one in arrays if one.is_live and one.table is array.table), None))


def _equip(arrays: list[Proposed], sample: Sample) -> None:
    """Give the arrays of one sample their inputs, their status and their battery's charge."""
    inputs, unfit = assign_inputs(sample, {array.owner: array.power_w() for array in arrays})
    for array in arrays:
        array.inputs = inputs.get(array.owner)
        array.choices |= status_and_charge(sample, array.owner, len(arrays) == 1, array.power_w())
        array.choices = {q: c for q, c in array.choices.items() if c.candidate.name in array.shared_names}
    if arrays:
        used = {choice.candidate.name for array in arrays for choice in array.choices.values()}
        arrays[0].unfit_inputs = unfit
        arrays[0].unused = [c.name for c in sample.of_kind("p_ac", "p_dc") if c.name not in used]
        arrays[0].unused += sample.left_out


def _devices(
    sample: Sample, table: SampledTable, production: dict[str, ArrayColumns], has_station: bool, told: Told
) -> list[Proposed]:
    fallback_id = as_id(re.sub(r"[\d_.-]{6,}$", "", table.path.name.split(".")[0]))
    arrays = []
    for owner, columns in production.items():
        array_id = sample.device_id or as_id(owner) or fallback_id or "array"
        choices = columns.choices(sample.time_s, told.ratings_w.get(array_id, told.ratings_w.get("")))
        arrays.append(Proposed(array_id, choices, sample, table, columns, owner))
    chooser = WeatherChooser(sample)
    weather, modelled = chooser.weather(arrays[0].power_w() if arrays else None), chooser.modelled_irradiance()
    is_only_modelled = any(c.candidate.guess.is_modelled for q, c in weather.items() if q in ("poa_global", "ghi"))
    # Beside a real sensor, a modelled series is a second opinion.
    is_second = bool(modelled) and not is_only_modelled and sample.device_id is None
    second = [Proposed("satellite", modelled, sample, table)] * is_second
    # A device has one time step, so weather data with a shorter step needs a sensor of its own.
    counts = [np.count_nonzero(~np.isnan(c.values)) for c in weather.values()]
    is_faster = bool(arrays) and max(counts, default=0) > 1.9 * _count_by_day(arrays[0])
    stands_apart = sample.device_id is None and (is_faster or is_only_modelled or (len(arrays) > 1 and not has_station))
    if weather and (stands_apart or not arrays):
        sensor = Proposed(sample.device_id or ("satellite" if is_only_modelled else "weather"), weather, sample, table)
        for array in arrays:
            array.weather = sensor
        return [sensor, *second, *arrays]
    for array in arrays:
        array.choices |= weather
    return [*second, *arrays]


def _count_by_day(array: Proposed) -> float:
    """Return how many power readings the sample would have if the array also reported at night."""
    time_s = array.sample.time_s
    own_s = time_s[~np.isnan(array.leading.values)]
    return len(time_s) * float(np.median(np.diff(time_s)) / np.median(np.diff(own_s))) if len(own_s) > 1 else np.inf


def _with_unique_ids(devices: list[Proposed]) -> list[Proposed]:
    taken = {device.id for device in devices if device.sample.device_id}
    for device in devices:
        if not device.sample.device_id:
            device.id = unused_id(device.id, taken)
            taken.add(device.id)
    return devices


def _link_weather(devices: list[Proposed]) -> None:
    """Give a weather source to the arrays that lack one."""
    sensors = [device for device in devices if not device.is_array]
    with_irradiance = [device for device in (*sensors, *devices) if device.choices.keys() & {"poa_global", "ghi"}]
    with_irradiance.sort(key=lambda device: device.is_modelled)
    measuring = [sensor for sensor in sensors if not sensor.is_modelled]
    for array in devices:
        if array.is_array and not any(array.weather is sensor for sensor in sensors):
            has_irradiance = any(array is device for device in with_irradiance)
            array.weather = next(iter(measuring if has_irradiance else with_irradiance or sensors), None)
