"""Give a live fleet its past. One site goes through the pipeline and its reviews, and the others are its copies."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from benchmarks.streaming import Plants
from pvwatch._util.columns import Ints
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch.timeseries.records import Records, record_key
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.aggregation.settings import SETTINGS, settings_digest
from pvwatch_services.alerting.incident_store import update_incidents
from pvwatch_services.alerting.review import detector_settings, group_ids
from pvwatch_services.app.analyst import Analyst
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import WATCHED_SINCE, Store
from pvwatch_services.stores.checkpoints import Checkpoints
from pvwatch_services.stores.schema import CHECKPOINT, REVISION, TABLES, Table

_COPIED_AT_ONCE = 100  # Arrays.
_WRITERS = 3  # Enough to keep InfluxDB busy while the next rows are encoded.


def store_past(store: Store, plants: Plants, earlier_s: Ints, today_s: Ints) -> None:
    """Store each array's readings at these times, aggregated and reviewed. Only today keeps its minute records."""
    fleet, now_s = store.fleet, int(today_s[-1])
    with (
        TemporaryDirectory() as folder,
        open_store(Fleet(parse_config(plants.config())), Path(folder), create=True) as source,
        ThreadPoolExecutor(_WRITERS) as pool,
    ):
        originals = np.arange(plants.arrays // plants.sites)
        _load(source, plants, originals, np.append(earlier_s, today_s))
        _review(source, originals, now_s)
        for table in (table for table in TABLES if table.tags[0] in ("array", "device") and table is not CHECKPOINT):
            list(pool.map(partial(store.write, table), _copies(source, table, originals)))
        store.write(CHECKPOINT, source.read(CHECKPOINT))
        records = source.read_records(originals, int(today_s[0]) // 60, now_s // 60 + 1)
        list(pool.map(lambda firsts: store.write_records(_moved(records, firsts)), _site_starts(fleet, originals)))
    store.write_state(SETTINGS, {fleet.ids[number]: settings_digest(fleet, number) for number in fleet.arrays})
    store.write_number(WATCHED_SINCE, int(earlier_s[0]))
    due = Analyst(store).due(now_s)
    for job in {job for jobs in due.values() for job in jobs}:
        store.write_state(job, {fleet.ids[number]: jobs[job] for number, jobs in due.items() if job in jobs})


def _load(source: Store, plants: Plants, originals: Ints, times_s: Ints) -> None:
    processor = Processor(source)
    processor.aggregator.recover(originals.tolist())
    device, time_s = np.repeat(originals, len(times_s)), np.tile(times_s, len(originals))
    processor.process(Batch(Readings(device, time_s, plants.values(device * plants.sites, time_s)), []))
    processor.aggregator.aggregate_all()


def _review(source: Store, originals: Ints, now_s: int) -> None:
    """Review the originals, and give every group its checkpoints. Their digests name the group, so they differ."""
    fleet = source.fleet
    firsts = {fleet.peer_group(number)[0] for number in fleet.arrays}
    states = {one: update_incidents(source, one, now_s).checkpoints.added for one in firsts if one < len(originals)}
    with source.transaction():
        for rows in _copies(source, REVISION, originals):
            source.write(REVISION, rows)
        for first in firsts:
            checkpoints = Checkpoints(source, group_ids(fleet, first), detector_settings(fleet, first))
            checkpoints.added = states[first % len(originals)]
            checkpoints.write(source)


def _site_starts(fleet: Fleet, originals: Ints) -> list[Ints]:
    """Returns the number of each site's first array, some sites at a time."""
    starts = np.arange(0, len(fleet.arrays), len(originals))
    return np.array_split(starts, min(-(-len(fleet.arrays) // _COPIED_AT_ONCE), len(starts)))


def _copies(source: Store, table: Table, originals: Ints) -> Iterator[pa.Table]:
    rows, tag = source.read(table, source.fleet.ids[originals].tolist()), table.tags[0]
    owner = source.number_column(rows[tag])
    for starts in _site_starts(source.fleet, originals) if len(rows) else ():
        ids = source.id_column(np.add.outer(starts, owner).ravel())
        yield pa.concat_tables([rows] * len(starts)).set_column(rows.column_names.index(tag), tag, ids)


def _moved(records: Records, starts: Ints) -> Records:
    """Returns the originals' records as those of the sites that start at these numbers."""
    copies = records.take(np.tile(np.arange(len(records)), len(starts)))
    return Records(record_key(np.add.outer(starts, records.device).ravel(), copies.minute), copies.mean, copies.seen)
