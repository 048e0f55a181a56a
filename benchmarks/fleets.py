"""Stores of many arrays with long histories. A few arrays go through the pipeline, and the rest are their copies."""

import sqlite3
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib import temperature

from benchmarks.weather import CLIMATES, simulate
from pvwatch._util.dates import DAY_S, day_at, midnight_s
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import TABLES
from pvwatch_services.stores.sqlite import FILE_NAME

RATING_W, GAMMA_PDC = 10_000, -0.004
DATA = "pvwatch-data"
_OF_DEVICES = [table for table in TABLES if table.tags[0] in ("array", "device")]


@dataclass(frozen=True)
class Estate:
    """Arrays with their own sensors, all at one place. Its longitude makes it `local_hour` when this is made."""

    arrays: int
    per_site: int
    offset_h: int
    today: int
    influx_url: str | None = None

    @staticmethod
    def at(local_hour: int, arrays: int, per_site: int) -> "Estate":
        offset_h = (local_hour - int(time.time()) // 3600 + 12) % 24 - 12
        return Estate(arrays, per_site, offset_h, day_at(time.time(), f"Etc/GMT{-offset_h:+}"))

    @property
    def zone(self) -> str:
        return f"Etc/GMT{-self.offset_h:+}"

    @property
    def ids(self) -> list[str]:
        return [f"array-{number:05}" for number in range(self.arrays)]

    def midnight_s(self, days_ago: int) -> int:
        return midnight_s(self.today - days_ago, self.zone)

    def config(self) -> str:
        place = f'latitude = {CLIMATES[0].latitude}\nlongitude = {15 * self.offset_h}\ntimezone = "{self.zone}"\n'
        store = f'[influxdb]\nurl = "{self.influx_url}"\n' if self.influx_url else ""
        return store + "".join(
            f'[[site]]\nid = "site-{number}"\n{place}' * (number % self.per_site == 0)
            + f'[[site.array]]\nid = "{array_id}"\nrating_w = {RATING_W}\ngamma_pdc = {GAMMA_PDC}\n'
            for number, array_id in enumerate(self.ids)
        )

    def history(self, number: int, days: int, step_min: int) -> pd.DataFrame:
        """A degrading array's readings through today, by epoch seconds. A site's arrays share their weather."""
        time_s = np.arange(self.midnight_s(days), self.midnight_s(-1), 60 * step_min)
        coarse_s = np.arange(time_s[0], time_s[-1] + 900, 900)
        climate, times = (
            replace(CLIMATES[0], longitude=15 * self.offset_h),
            pd.to_datetime(coarse_s, unit="s", utc=True),
        )
        weather = simulate(np.random.default_rng(number // self.per_site), climate, times, 30, 180)
        poa, effective, air_c, wind = (
            np.interp(time_s, coarse_s, weather[name]) for name in ("poa", "effective", "temp_air", "wind_speed")
        )
        module_c, noise = temperature.faiman(poa, air_c, wind), np.random.default_rng(number).normal
        health = 0.9 - 0.006 * (time_s - time_s[0]) / DAY_S / 365.25
        power_w = RATING_W * effective / 1000 * (1 + GAMMA_PDC * (module_c - 25)) * health
        columns = {"p_ac": power_w * noise(1, 0.01, len(poa)), "poa_global": poa * noise(1, 0.004, len(poa))}
        return pd.DataFrame(
            columns | {"temp_module": module_c, "temp_air": air_c}, pd.Index(time_s, name="time")
        ).round(1)

    @contextmanager
    def store(self, folder: Path) -> Iterator[Store]:
        """The folder is then ready for the commands too."""
        folder.mkdir(exist_ok=True)
        (folder / "pvwatch.toml").write_text(self.config())
        with open_store(Fleet(parse_config(self.config())), folder / DATA, create=True) as store:
            yield store


def load(store: Store, frames: dict[int, pd.DataFrame], aggregate: bool = True) -> None:
    """By the array's number."""
    processor = Processor(store)
    processor.aggregator.recover(range(len(store.fleet.devices)))
    joined = pd.concat(frames)
    for start in range(0, len(joined), 200_000):
        part = joined.iloc[start : start + 200_000]
        device, time_s = (part.index.get_level_values(level).to_numpy() for level in (0, 1))
        processor.process(Batch(Readings(device, time_s, {name: part[name].to_numpy() for name in part}), []))
    if aggregate:
        processor.aggregator.aggregate_all()


def copy_arrays(folder: Path, ids: list[str], originals: int, records_since_s: int) -> None:
    """Give each later array the rows of one of the first ones, in turn. Older minute records are left out."""
    with closing(sqlite3.connect(folder / DATA / FILE_NAME, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        owners = {table.name: table.tags[0] for table in _OF_DEVICES}
        for table, owner in (owners | {"record": "device"}).items():
            names = [row[1] for row in database.execute(f'PRAGMA table_info("{table}")')]
            columns = ", ".join("?1" if name == owner else f'"{name}"' for name in names)
            recent = f"AND hour >= {records_since_s // 3600}" if table == "record" else ""
            database.execute("BEGIN")
            database.executemany(
                f'INSERT INTO "{table}" SELECT {columns} FROM "{table}" WHERE "{owner}" = ?2 {recent}',
                [(ids[number], ids[number % originals]) for number in range(originals, len(ids))],
            )
            database.execute("COMMIT")
        database.execute("PRAGMA journal_mode = WAL")


def copy_store(source: Store, target: Store, records_since_s: int, records_until_s: int) -> None:
    """Copy every device's rows, and its minute records in that span."""

    def copy(number: int) -> None:
        for table in _OF_DEVICES:
            target.write(table, source.read(table, [source.fleet.ids[number]]))
        target.write_records(source.read_records(np.array([number]), records_since_s // 60, records_until_s // 60))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(copy, range(len(source.fleet.devices))))
