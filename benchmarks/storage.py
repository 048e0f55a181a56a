"""The disk that an array takes for a day of 5-second readings, in each store."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.streaming import STEP_S, Plants, bytes_in, this_minute_s
from pvwatch._util.dates import DAY_S
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.stores import open_store
from tests.servers import obtain
from tests.servers.launch import Influx

ARRAYS, DAYS = 4, 60


def load(store_section: str, folder: Path) -> None:
    plants = Plants(ARRAYS, 1, this_minute_s(), local_hour=0)
    with open_store(Fleet(parse_config(store_section + plants.config())), folder, create=True) as store:
        processor = Processor(store)
        for first_s in range(plants.at_s - DAYS * DAY_S, plants.at_s, DAY_S):
            array, time_s = (grid.ravel() for grid in np.mgrid[:ARRAYS, first_s : first_s + DAY_S : STEP_S])
            processor.process(Batch(Readings(array, time_s, plants.values(array, time_s)), []))
        processor.aggregator.aggregate_all()


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        load("", folder / "SQLite")
        with Influx(folder) as influx:
            load(f'[influxdb]\nurl = "{influx.url}"\n', folder)
            # A backup holds the shards' files as they are once the log has been written into them.
            options = ["-host", influx.backup_address, "-database", "pvwatch"]
            obtain.run(obtain.influxd(), "backup", *options, folder / "InfluxDB")
        for store in ("SQLite", "InfluxDB"):
            print(f"{bytes_in(folder / store, '*') / ARRAYS / DAYS / 1000:6.1f} kB for an array and day in {store}")


if __name__ == "__main__":
    main()
