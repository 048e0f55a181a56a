"""Storage behind one interface: SQLite in a folder, or InfluxDB."""

from contextlib import closing
from pathlib import Path

from pvwatch.plant.fleet import Fleet
from pvwatch.plant.settings import Config
from pvwatch_services.stores.base import Store


def open_store(fleet: Fleet, data_dir: Path, create: bool) -> Store:
    if fleet.config.influxdb:
        from pvwatch_services.stores.influx import InfluxStore

        return InfluxStore(fleet, fleet.config.influxdb, create)
    from pvwatch_services.stores.sqlite import SqliteStore

    return SqliteStore(fleet, data_dir, create)


def check_server(config: Config) -> list[str]:
    """Returns the lines of `pvwatch check` about a database server. Raises an error if it could not keep a history."""
    if not config.influxdb:
        return []
    from pvwatch_services.stores.influx_database import Database
    from pvwatch_services.stores.influx_http import InfluxHttp

    with closing(InfluxHttp(config.influxdb)) as http:
        return Database(http, config.influxdb).check()


def reopen_store(config: Config, data_dir: Path) -> Store:
    """Open the store in a worker process, which can be sent a configuration but not a connection."""
    return open_store(Fleet(config), data_dir, create=False)
