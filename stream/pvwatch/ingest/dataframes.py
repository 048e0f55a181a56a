"""Read pandas frames as readings. They pass through the same reader and checks as files."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
from msgspec.structs import replace

from pvwatch._util.errors import PvwatchError
from pvwatch._util.prefetch import prefetch
from pvwatch.ingest.files.reader import ReadingsFile
from pvwatch.ingest.files.sources import check_scale
from pvwatch.ingest.formats.base import Chunk, NoReadingsError, Table
from pvwatch.ingest.formats.parquet_file import simplified
from pvwatch.ingest.load_summary import LoadSummary
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.screening import Screen
from pvwatch.plant.devices import Device
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.plant.sites import HYBRID_NEEDS_DC
from pvwatch.plant.unit_mistakes import THEN_REPLAY
from pvwatch.timeseries.records import NO_RECORDS, Records, keys_of, merge

_ROWS_PER_CHUNK = 100_000
AnyDevice = TypeVar("AnyDevice", bound=Device)


def check_frame(frame: object, name: str) -> pd.DatetimeIndex:
    """Return the frame's index, or raise an error that says how to make it a zone-aware DatetimeIndex."""
    if not isinstance(frame, pd.DataFrame):
        raise PvwatchError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise PvwatchError(
            f"{name} needs a DatetimeIndex, and has a {type(frame.index).__name__}: "
            'make its times the index, as in frame.set_index(pd.to_datetime(frame["time"]))'
        )
    if frame.index.tz is None:
        raise PvwatchError(
            f"{name} has no time zone. Give it the zone of the logger's clock, as in "
            'frame.tz_localize("America/Denver"), or "Etc/GMT+7" for a clock that stays on UTC-7 all year'
        )
    return frame.index


def read_frames(frames: Mapping[str, pd.DataFrame], fleet: Fleet, now_s: int) -> tuple[list[Records], list[str]]:
    """Return the minute records of these devices' frames, in parts, and data-quality warnings."""
    for device_id, frame in frames.items():
        fleet.find_device(device_id)
        check_frame(frame, _frame_name(device_id, fleet))
    fleet = _without_unused_mappings(fleet, frames)
    screen, summary, parts, warnings = Screen(fleet), LoadSummary(fleet), [], []
    for device_id, frame in frames.items():
        reader = _FrameReader(frame, screen, fleet.numbers[device_id])
        check_scale(reader, screen, now_s)
        records, refused = reader.read(now_s, summary)
        if summary.lacks_dc_power(fleet.numbers[device_id]):
            raise PvwatchError(f"{reader.name} has no p_dc, and {HYBRID_NEEDS_DC}; add it, or remove `hybrid`")
        parts += records
        warnings += [*refused, *reader.warnings()]
    for number in sorted(summary.devices & fleet.arrays.keys()):
        for quantity in summary.quantities_in_kilo_units(number):
            array, unit = fleet.arrays[number], QUANTITIES[quantity].unit
            raise PvwatchError(
                f"{_frame_name(array.id, fleet)} has {quantity} about 1000 times too low for rating_w = "
                f"{array.rating_w:g}, so it seems to be in k{unit}. Multiply it by 1000, or set its `unit` in "
                f'`columns`, as in columns={{"{quantity}": {{"unit": "k{unit}"}}}}'
            )
    return parts, [warning.removesuffix(THEN_REPLAY) for warning in (*warnings, *summary.warnings())]


def _frame_name(device_id: str, fleet: Fleet) -> str:
    return "the frame" if len(fleet.devices) == 1 else f"the frame of {device_id!r}"


def _without_unused_mappings(fleet: Fleet, frames: Mapping[str, pd.DataFrame]) -> Fleet:
    """Drop the `columns` entries that a frame does not follow, since it has its time in the index or was renamed."""

    def adapted(device: AnyDevice) -> AnyDevice:
        names = set(frames[device.id].columns) if device.id in frames else set()
        unused = {"time", *(q for q in names & device.columns.keys() if not names >= set(device.source_names(q)))}
        return replace(device, columns={q: column for q, column in device.columns.items() if q not in unused})

    sites = (
        replace(site, sensors=tuple(map(adapted, site.sensors)), arrays=tuple(map(adapted, site.arrays)))
        for site in fleet.config.sites
    )
    return Fleet(replace(fleet.config, sites=tuple(sites)))


class _FrameReader(ReadingsFile):
    def __init__(self, frame: pd.DataFrame, screen: Screen, number: int) -> None:
        device = screen.fleet.devices[number]
        name = _frame_name(device.id, screen.fleet)
        try:
            super().__init__(Path(name), _FrameTable(frame), None, screen, number)
        except NoReadingsError:
            raise PvwatchError(
                f"{name} has no column that pvwatch knows: it has {short_repr(list(frame.columns))}. Rename them "
                f'to any of {", ".join(device.reportable)}, as in frame.rename(columns={{"irradiance": "poa_global"}})'
            ) from None

    def read(self, now_s: int, summary: LoadSummary) -> tuple[list[Records], list[str]]:
        """Return the records of each batch, and a warning for each reason why some readings were refused."""
        parts, counts, examples = [NO_RECORDS], Counter[str](), dict[str, str]()
        for batch in prefetch(self.batches(now_s)):
            summary.add(batch.readings)
            if len(batch.readings):
                shared = parts[-1].take(parts[-1].key >= keys_of(batch.readings.take(slice(1)))[0])  # At most a minute.
                parts.append(merge(shared if len(shared) else NO_RECORDS, batch.readings).records)
            for reject in batch.rejects:
                counts[reject.reason] += reject.count
                examples.setdefault(reject.reason, reject.detail)
        refused = [f"{self.name}: refused {n:,} as {why}; the first: {examples[why]}" for why, n in counts.items()]
        if len(parts) == 1:
            raise PvwatchError("\n".join([f"{self.name} holds no usable reading", *refused]))
        return parts[1:], refused

    def _advice_on_mixed_rows(self, id_index: int | None) -> str:
        return "If the rows are of several devices, give a frame for each device"


class _FrameTable(Table):
    typed_times = ("time",)

    def __init__(self, frame: pd.DataFrame) -> None:
        if not frame.index.is_monotonic_increasing:
            # Within a second the rows keep their order, since the first of them counts.
            frame = frame.take(pd.DatetimeIndex(frame.index).as_unit("s").asi8.argsort(kind="stable"))
        self._frame = frame
        self.names = ["time", *(str(name).strip() for name in frame.columns)]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        for start in range(0, len(self._frame), _ROWS_PER_CHUNK):
            rows = self._frame.iloc[start : start + _ROWS_PER_CHUNK]
            values = (rows.iloc[:, column - 1] if column else rows.index.to_series() for column in columns)
            yield Chunk(list(map(_to_arrow, values)), (start + len(rows)) / len(self._frame))


def _to_arrow(values: "pd.Series[Any]") -> pa.Array:
    if values.dtype == float:
        return pa.array(values.to_numpy())  # Its NaN need not be found and made null, only to become NaN again.
    # A column of Python objects can mix numbers and text. As text, it is parsed like a column of a CSV file.
    column = pa.array(values.astype("str") if values.dtype == object else values)
    return simplified(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
