"""Open and check all files of a load first, so that nothing is stored if one of them is bad."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files.reader import ReadingsFile
from pvwatch.ingest.formats.opening import OpenOptions, open_each
from pvwatch.ingest.messages.decoder import parser_for
from pvwatch.ingest.screening import TOO_HIGH, Screen, is_1000_times_too_high
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.timeseries.readings import Readings

_TRIED_BATCHES = 3
_MIN_HIGH_VALUES = 5


def open_files(
    paths: Sequence[Path], fleet: Fleet, device_id: str | None, now_s: int
) -> tuple[list[ReadingsFile], list[str]]:
    """Return the files and sheets that hold readings, and the reason why each of the others was skipped."""
    screen, device = Screen(fleet), None if device_id is None else fleet.find_device(device_id)
    names = {name for one in fleet.devices for name in (one.id, *chain(*map(one.source_names, one.columns)))}
    options = OpenOptions(parser_for(fleet), names | {fleet.config.readings.device_tag})
    files, skipped = open_each(paths, options, partial(ReadingsFile, screen=screen, device=device))
    for file in files:
        check_scale(file, screen, now_s)
    return files, skipped


def disagreements(files: Sequence[ReadingsFile]) -> list[str]:
    """Return a warning for each file that was read and has other values than an earlier one for the same times."""
    spans = sorted((device, first, stop, n) for n, file in enumerate(files) for device, _, first, stop in file.spans())
    warnings: dict[int, str | None] = {}
    compared = set()
    for position, (device, _, stop, one) in enumerate(spans):
        for other_device, other_first, _, other in map(spans.__getitem__, range(position + 1, len(spans))):
            if other_device != device or other_first >= stop:
                break
            earlier, later = sorted((one, other))
            if earlier != later and not warnings.get(later) and (earlier, later) not in compared:
                compared.add((earlier, later))
                warnings[later] = files[later].disagreement_with(files[earlier])
    return [warning for _, warning in sorted(warnings.items()) if warning]


def check_scale(file: ReadingsFile, screen: Screen, now_s: int) -> None:
    """Raise if power is about 1000 times too high. A load would reject the days and store only the nights."""
    for batch in islice(file.batches(now_s, as_sent=True), _TRIED_BATCHES):
        _check_batch(batch.readings, screen, file.name)


def _check_batch(raw: Readings, screen: Screen, file_name: str) -> None:
    for quantity, sent in raw.values.items():
        if not QUANTITIES[quantity].range_is_per_rated_w:
            continue
        values, highest = screen.scaled(sent, quantity, raw.device)
        is_far_off = is_1000_times_too_high(values, highest)
        far_off, positive = (np.bincount(raw.device, rows) for rows in (is_far_off, values > 0))
        for number in np.flatnonzero((far_off >= _MIN_HIGH_VALUES) & (far_off >= positive / 5)).tolist():
            array, peak = screen.fleet.arrays[number], values[is_far_off & (raw.device == number)].max()
            raise PvwatchError(
                f"{file_name}: {array.id}'s {quantity} reaches {peak:,.0f} {QUANTITIES[quantity].unit}, and its "
                f"rating_w is {array.rating_w:g}. That is {TOO_HIGH}"
            )
