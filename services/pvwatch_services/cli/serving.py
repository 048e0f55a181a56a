"""The commands that start the service, check that it can start, and run it on simulated data."""

import signal
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from pvwatch_services.cli.options import DEFAULT_ADDRESS, Address, Paths, Role
from pvwatch_services.runtime.allocation import share_one_heap

Seconds = Annotated[
    float | None, typer.Option(min=0, help="Stop after this many seconds of live readings.", show_default="Ctrl-C")
]


def run(
    paths: Paths,
    listen: Address = None,
    role: Annotated[list[Role] | None, typer.Option(help="Run only this role; repeatable.", show_default="all")] = None,
    log_level: Annotated[Literal["debug", "info", "warning"], typer.Option(help="How much to log.")] = "info",
) -> None:
    """Run the service until SIGTERM or Ctrl-C. It reloads the configuration when that changes, or on SIGHUP."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until the service handles it, it must not end the process.
    share_one_heap()
    from pvwatch.plant.catalog import open_catalog
    from pvwatch_services.app.components import fleet_for
    from pvwatch_services.app.config_file import ConfigFile
    from pvwatch_services.app.listener import Listen
    from pvwatch_services.app.server import Server
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end
    from pvwatch_services.stores import open_store

    configure_logs(log_level)
    address, config_file = Listen.parse(listen or DEFAULT_ADDRESS), ConfigFile(paths.config)
    catalog, roles = open_catalog(paths.config), role or list(Role)
    with open_store(fleet_for(catalog, roles), paths.data, create=True) as store:
        server = Server(catalog, store, roles, config_file)
        try:
            run_to_end(server.run(address))
        finally:
            server.service.store.close()  # A reload has replaced the first one.


def check(paths: Paths) -> None:
    """Validate the configuration and test the connections, without changing anything."""
    from pvwatch.plant.providers import provided_sensors
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end
    from pvwatch_services.stores import check_server
    from pvwatch_services.stores.base import NoStoreError

    configure_logs("warning")
    fleet = paths.fleet
    counts = {"site": len(fleet.config.sites), "array": len(fleet.arrays), "sensor": len(fleet.ids) - len(fleet.arrays)}
    print(f"ok  configuration: {', '.join(f'{n} {noun}' + 's' * (n != 1) for noun, n in counts.items())}")
    for line in check_server(fleet.config):
        print(line)
    with ExitStack() as stack:
        try:
            store = stack.enter_context(paths.store(create=False))
            print(f"ok  {store.description}")
        except NoStoreError as no_store:
            store = None
            print(f"ok  {no_store}")
        if provided_sensors(fleet):
            from pvwatch_services.cli.provider import check_provider

            print(*check_provider(fleet, store), sep="\n")
    if fleet.config.kafka:
        from pvwatch_services.app.faust_app import require_compiled_faust
        from pvwatch_services.runtime.kafka import Cluster

        require_compiled_faust()
        cluster = Cluster(fleet.config.kafka)
        missing = run_to_end(cluster.missing_topics())
        print(f"ok  {cluster.description}" + (f"; `pvwatch run` will create {', '.join(missing)}" if missing else ""))
    for route in fleet.config.routes:
        from pvwatch_services.alerting.notify.senders import SENDERS

        SENDERS[route.type](route, fleet.config)
        print(f"ok  notify {route.label} is set up; `pvwatch notify --test` tests it")
    if fleet.config.mqtt:
        from pvwatch_services.ingest.mqtt.broker import Broker

        broker = Broker(fleet.config.mqtt)
        run_to_end(broker.check())
        print(f"ok  {broker.description}")


def demo(
    context: typer.Context,
    listen: Address = None,
    seconds: Seconds = None,
    data: Annotated[Path | None, typer.Option(help="Keep the demo's store and configuration here.")] = None,
) -> None:
    """Run a simulated fleet, with three years of history and live readings."""
    from pvwatch_services.cli.demo import run_demo
    from pvwatch_services.runtime.logs import configure_logs

    configure_logs("warning")
    folder = data or context.find_root().params["data"]
    run_demo(listen, folder and Path(folder), seconds)


def feed(
    url: Annotated[
        str, typer.Argument(metavar="[URL]", help="A service set up for the demo fleet.")
    ] = f"http://{DEFAULT_ADDRESS}",
    days: Annotated[int | None, typer.Option(min=0, help="Send this many days of history.", show_default="all")] = None,
    step: Annotated[int, typer.Option(min=60, max=3600, help="The seconds between historical readings.")] = 900,
    seconds: Seconds = None,
) -> None:
    """Send the simulated fleet's history, then its live readings, to a running service."""
    from pvwatch_services.cli.demo_feed import run_demo_feed
    from pvwatch_services.runtime.tasks import run_to_end

    run_to_end(run_demo_feed(url, days, step, seconds))
