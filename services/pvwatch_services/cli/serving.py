"""The commands that start the service, or check that it can start."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from pvwatch_services.cli.options import DEFAULT_ADDRESS, Address, ConfigPath, DataPath, Paths

Role = StrEnum("Role", ["intake", "processor", "analyst", "web"])


def run(
    context: typer.Context,
    listen: Address = None,
    role: Annotated[list[Role] | None, typer.Option(help="Run only this role; repeatable.", show_default="all")] = None,
    log_level: Annotated[Literal["debug", "info", "warning"], typer.Option(help="How much to log.")] = "info",
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Run the service until SIGTERM or Ctrl-C."""
    from pvwatch_services.app.service import Listen, Service
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end

    configure_logs(log_level)
    address = Listen.parse(listen or DEFAULT_ADDRESS)
    with Paths.of(context, config, data).store(create=True) as store:
        run_to_end(Service(store, address, role or list(Role)).run())


def check(context: typer.Context, config: ConfigPath = None, data: DataPath = None) -> None:
    """Validate the configuration and the connections. Changes nothing."""
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end
    from pvwatch_services.stores.base import NoStoreError

    configure_logs("warning")
    paths = Paths.of(context, config, data)
    fleet = paths.fleet()
    counts = {"site": len(fleet.config.sites), "array": len(fleet.arrays), "sensor": len(fleet.ids) - len(fleet.arrays)}
    print(f"ok  configuration: {', '.join(f'{n} {noun}' + 's' * (n != 1) for noun, n in counts.items())}")
    try:
        with paths.store(create=False, fleet=fleet) as store:
            print(f"ok  {store.description}")
    except NoStoreError as absence:
        print(f"ok  {absence}")
    if fleet.config.kafka:
        from pvwatch_services.runtime.kafka import Cluster

        cluster = Cluster(fleet.config.kafka)
        missing = run_to_end(cluster.missing_topics())
        print(f"ok  {cluster.description}" + (f"; `pvwatch run` will create {', '.join(missing)}" if missing else ""))
    for route in fleet.config.routes:
        from pvwatch_services.alerting.notify.senders import SENDERS

        SENDERS[route.type](route, fleet.config)
        print(f"ok  notify {route.label} is set up; `pvwatch notify --test` tries it")
    if fleet.config.mqtt:
        from pvwatch_services.ingest.mqtt.broker import Broker

        broker = Broker(fleet.config.mqtt)
        run_to_end(broker.check())
        print(f"ok  {broker.description}")


def demo(
    context: typer.Context,
    listen: Address = None,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop after this long live.", show_default="Ctrl-C")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="Keep the demo's store and configuration here.")] = None,
) -> None:
    """Run a simulated fleet, with three years of history and live readings."""
    from pvwatch_services.cli.demo import run_demo
    from pvwatch_services.runtime.logs import configure_logs

    configure_logs("warning")
    run_demo(listen, Paths.of(context, None, data).data, seconds)
