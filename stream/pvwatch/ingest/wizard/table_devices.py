"""Tell whether sheets or files with the same columns are several devices, or several periods of one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files.id_columns import is_numbered_device
from pvwatch.ingest.files.origins import as_id, origin_ids
from pvwatch.ingest.formats.summary_rows import is_total
from pvwatch.ingest.vocabulary import words
from pvwatch.ingest.wizard.samples import SampledTable
from pvwatch.plant.devices import Decimal

_FEWEST_SHARED_ROWS = 3
_LARGEST_STEP_RATIO = 1.5  # Beyond this, the tables are more likely one device's exports at two resolutions.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class _Start:
    """A table's first readings in one column."""

    table: SampledTable
    time_s: Ints
    values: Floats


def name_devices(tables: Sequence[SampledTable], decimal: Decimal | None) -> tuple[list[SampledTable], list[str]]:
    """Set `device_id` on tables that have different values for the same times. Return those to use, and warnings."""
    by_column = defaultdict(list)
    for table in tables:
        if table.device_column is None:
            by_column[table.table.names[table.main_column]].append(table)
    totals, warnings = [], []
    for column, alike in by_column.items():
        rivals = list(_rivals([_Start(table, *table.first_values(decimal)) for table in alike])) if alike[1:] else []
        if not rivals:
            continue
        ids = _ids(alike, rivals, column)
        parts = {one for one in ids.values() if not _is_whole_plant(one)}
        for table in alike:
            table.device_id = ids[table]
            if len(parts) > 1 and table.device_id not in parts:
                totals.append(table)
                warnings.append(f"skipped {table.name}: by its name, it is the total of the others")
        warnings.append(
            f"{rivals[0][0].name} and {rivals[0][1].name} have {column!r} for the same times, so each such sheet or "
            "file is taken for a device. If they are versions of one export, give only one of them"
        )
    return [table for table in tables if table not in totals], warnings


def _is_whole_plant(device_id: str) -> bool:
    return device_id in map(as_id, words("sheets", "whole_plant")) or is_total(device_id)


def _rivals(starts: list[_Start]) -> Iterator[tuple[SampledTable, SampledTable]]:
    earlier: list[_Start] = []
    for start in sorted((one for one in starts if len(one.time_s) > 1), key=lambda one: one.time_s[0]):
        earlier = [one for one in earlier if one.time_s[-1] >= start.time_s[0]]
        yield from ((one.table, start.table) for one in earlier if _are_two_devices(one, start))
        earlier.append(start)


def _are_two_devices(one: _Start, other: _Start) -> bool:
    titles = {start.table.table.sheet for start in (one, other)}
    return (len(titles) > 1 and all(map(is_numbered_device, titles))) or _differ(one, other)


def _differ(one: _Start, other: _Start) -> bool:
    """Return whether most values of the time that both cover differ. Zeros agree at night, so they do not count."""
    shorter_s, longer_s = sorted(float(np.median(np.diff(start.time_s))) for start in (one, other))
    expected = np.interp(other.time_s, one.time_s, one.values, np.nan, np.nan)
    # Across a gap in one table, the other may well hold the same device's missing readings.
    after = np.searchsorted(one.time_s, other.time_s).clip(1, len(one.time_s) - 1)
    is_near = np.minimum(other.time_s - one.time_s[after - 1], one.time_s[after] - other.time_s) < longer_s
    is_shared = is_near & ~np.isnan(expected) & ((expected != 0) | (other.values != 0))
    differs = ~np.isclose(expected[is_shared], other.values[is_shared], rtol=_ROUNDING, atol=0)
    return longer_s <= _LARGEST_STEP_RATIO * shorter_s and len(differs) >= _FEWEST_SHARED_ROWS and differs.mean() > 0.5


def _ids(
    tables: list[SampledTable], rivals: list[tuple[SampledTable, SampledTable]], column: str
) -> dict[SampledTable, str]:
    """Return each table's id, from the first part of their names that tells all rivals apart."""
    origins = {table: origin_ids(table.path, table.table.sheet) for table in tables}
    for form in range(2):
        for part in range(len(origins[tables[0]])):
            ids = {table: own[part][form] for table, own in origins.items()}
            if all(ids.values()) and all(ids[one] != ids[other] for one, other in rivals):
                return ids
    raise PvwatchError(
        f"{rivals[0][0].name} and {rivals[0][1].name} have different values of {column!r} for the same times: "
        "name each sheet or file after its device"
    )
