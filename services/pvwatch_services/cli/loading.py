"""The commands that load readings from files, and run pending periodic tasks."""

from pathlib import Path
from typing import Annotated

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch_services.cli.options import Paths
from pvwatch_services.cli.output import note

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="CSV, Excel, Parquet or JSON files, or folders of them.")
]
DeviceId = Annotated[str | None, typer.Option("--device", metavar="ID", help="The device that all rows belong to.")]


def replay(
    paths: Paths,
    files: Files,
    device: DeviceId = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace stored readings in the files' span.")] = False,
) -> None:
    """Load readings from files into the store, and analyse them."""
    from pvwatch_services.aggregation.processor import Processor
    from pvwatch_services.alerting.notify.events import record_as_replayed
    from pvwatch_services.cli.file_load import FileLoad, catch_up, fetch_missing_weather, new_progress

    load = FileLoad(paths.fleet, files, device)
    with paths.store(create=True) as store, new_progress() as progress:
        processor = Processor(store)
        processor.aggregator.recover(range(len(store.fleet.devices)))
        if replace:
            load.erase_spans(processor, progress)
        new = sum(processor.process(record_as_replayed(store, batch)) for batch in load.batches(progress, store=store))
        fetch_missing_weather(processor, progress)
        catch_up(processor.aggregator, store, progress)
    load.print_summary(f"Stored {new:,} new of")


def publish(paths: Paths, files: Files, device: DeviceId = None) -> None:
    """Send the readings in files to the Kafka topic."""
    from pvwatch_services.cli.file_load import FileLoad, new_progress
    from pvwatch_services.ingest.kafka import publisher
    from pvwatch_services.runtime.kafka import Cluster
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end

    fleet = paths.fleet
    if not fleet.config.kafka:
        raise PvwatchError("the configuration has no [kafka] to publish to; `pvwatch replay` loads files without it")
    configure_logs("warning")
    load = FileLoad(fleet, files, device)
    with new_progress() as progress:
        run_to_end(publisher.publish(Cluster(fleet.config.kafka), fleet, load.batches(progress, as_sent=True)))
    load.print_summary("Published")


def analyse(paths: Paths) -> None:
    """Run all pending periodic tasks once."""
    from pvwatch_services.aggregation.processor import Processor
    from pvwatch_services.alerting.notify.dispatcher import Dispatcher
    from pvwatch_services.cli.file_load import catch_up, fetch_missing_weather, new_progress
    from pvwatch_services.runtime.tasks import run_to_end

    with paths.store(create=False) as store, new_progress() as progress:
        processor = Processor(store)
        processor.aggregator.recover(range(len(store.fleet.devices)))
        fetch_missing_weather(processor, progress, may_wait=True)
        analysed = catch_up(processor.aggregator, store, progress)
        for route in store.fleet.config.routes:
            run_to_end(Dispatcher(store, route).run(gather=False))
    note(f"Analysed {analysed} of {len(store.fleet.arrays)} arrays." if analysed else "No analysis was pending.")
