"""Run simulated readings through pvwatch's own store and pipeline."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pvwatch
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import Store


def analysed(config: str, readings: dict[str, pd.DataFrame]) -> pvwatch.Analysis:
    """Returns the analysis of each device's readings, in memory."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=UserWarning):
        (path := Path(folder, "pvwatch.toml")).write_text(config)
        return pvwatch.analyse(readings, config=path)


@contextmanager
def loaded(config: str, readings: dict[str, pd.DataFrame]) -> Iterator[Store]:
    """Returns an aggregated store of each device's readings, which are indexed by time."""
    fleet = Fleet(parse_config(config))
    with TemporaryDirectory() as folder, open_store(fleet, Path(folder), create=True) as store:
        processor = Processor(store)
        processor.aggregator.recover(range(len(fleet.devices)))
        for device_id, frame in readings.items():
            frame = frame.dropna(how="all")
            values = {name: frame[name].to_numpy(float) for name in frame}
            device = np.full(len(frame), fleet.numbers[device_id])
            processor.process(Batch(Readings(device, frame.index.as_unit("s").asi8, values), []))
        processor.aggregator.aggregate_all()
        yield store
