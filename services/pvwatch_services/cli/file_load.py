"""Read files of readings with a progress bar, and print a summary of what was loaded."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import pyarrow as pa
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pvwatch._util.dates import rfc3339
from pvwatch._util.errors import PvwatchError
from pvwatch._util.prefetch import prefetch
from pvwatch.ingest.files.reader import ReadingsFile
from pvwatch.ingest.files.sources import disagreements, open_files
from pvwatch.ingest.load_summary import LoadSummary, format_step
from pvwatch.ingest.refusals import stamp_received
from pvwatch.ingest.screening import Screen
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.providers import provided_sensors
from pvwatch.timeseries.readings import Batch
from pvwatch_services.aggregation.aggregator import Aggregator
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.aggregation.retention import refuse_too_old
from pvwatch_services.app.analyst import Analyst, start_workers
from pvwatch_services.cli.output import note
from pvwatch_services.ingest.counts import IngestCounts
from pvwatch_services.runtime.allocation import reuse_freed_columns
from pvwatch_services.stores.base import Store

_MIN_DAYS_FOR_WORKER = 1000  # With fewer device-days, a worker process takes longer to start than it saves.


def new_progress() -> Progress:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty(), redirect_stdout=False)


def fetch_missing_weather(processor: Processor, progress: Progress, may_wait: bool = False) -> None:
    if provided_sensors(processor.store.fleet):
        from pvwatch_services.cli.provider import fetch_weather

        fetch_weather(processor, progress, may_wait)


def catch_up(aggregator: Aggregator, store: Store, progress: Progress) -> int:
    """Aggregate all dirty days, run the pending analysis, and return how many arrays were analysed."""
    pa.default_memory_pool().release_unused()  # Frees the memory that reading the files used.
    with ExitStack() as stack:
        # The worker process starts first, so that it is ready when aggregation ends.
        is_long = len(aggregator.dirty) >= _MIN_DAYS_FOR_WORKER and (os.cpu_count() or 1) > 1
        worker = stack.enter_context(closing(start_workers(store, 1))) if is_long else None
        aggregating = progress.add_task("Aggregating days", total=len(aggregator.dirty))
        aggregator.aggregate_all(lambda count: progress.advance(aggregating, count))
        analysing = progress.add_task("Analysing", total=None)
        outcomes = Analyst(store, is_serving=False).run_due(int(time.time()), helper=worker)
    progress.update(analysing, total=1, completed=1)
    if failures := [f"{array_id}: {error!r}" for array_id, error in outcomes.items() if error]:
        raise PvwatchError(f"the readings are stored, but the analysis failed for {'; '.join(failures)}")
    return len(outcomes)


def _first_few(warnings: list[str]) -> list[str]:
    return warnings if len(warnings) <= 11 else [*warnings[:10], f"and {len(warnings) - 10:,} more"]


class FileLoad:
    def __init__(self, fleet: Fleet, paths: list[Path], device_id: str | None) -> None:
        reuse_freed_columns()
        self._fleet, self._screen = fleet, Screen(fleet)
        self._files, self._skipped = open_files(paths, fleet, device_id, int(time.time()))
        self._counts, self._summary = IngestCounts(), LoadSummary(fleet)

    def _read(self, file: ReadingsFile, progress: Progress, verb: str, as_sent: bool = False) -> Iterator[Batch]:
        task = progress.add_task(f"{verb} {file.path.name}", total=1)
        for batch in file.batches(int(time.time()), as_sent):
            yield Batch(batch.readings, stamp_received(batch.rejects, time.time_ns()))
            progress.update(task, completed=file.share_read)
        progress.update(task, completed=1, visible=len(self._files) <= 5)

    def erase_spans(self, processor: Processor, progress: Progress) -> None:
        """Delete the stored readings in the files' time spans, but only after every file has proved readable."""
        usable = sum(len(batch.readings) for file in self._files for batch in self._read(file, progress, "Checking"))
        if not usable:
            return
        note("If this is interrupted, run it again. Until it finishes, some readings in these time spans are missing.")
        for device, quantities, first_min, stop_min in [span for file in self._files for span in file.spans()]:
            first, stop = (rfc3339(minute * 60, self._fleet.zones[device]) for minute in (first_min, stop_min))
            note(f"Replacing {', '.join(quantities)} of {self._fleet.ids[device]} from {first} until {stop}.")
            processor.erase(device, quantities, first_min, stop_min)

    def batches(self, progress: Progress, as_sent: bool = False, store: Store | None = None) -> Iterator[Batch]:
        """Yield the files' readings and count them. Given a `store`, refuse readings that are too old for it."""
        for file in self._files:
            for read in prefetch(self._read(file, progress, "Reading", as_sent)):
                batch = refuse_too_old(store, read) if store else read
                self._counts.add(batch)
                self._summary.add(self._screen.converted(batch.readings) if as_sent else batch.readings)
                yield batch

    def print_summary(self, action: str) -> None:
        """Print the warnings and counts, and fail if no reading was usable. `action` says what was done with them."""
        counts, summary, fleet = self._counts, self._summary, self._fleet
        file_warnings = [f"skipped {cause}" for cause in self._skipped] + disagreements(self._files)
        file_warnings += [warning for file in self._files for warning in file.warnings()]
        for warning in [*_first_few(file_warnings), *_first_few(list(summary.warnings()))]:
            note(f"warning: {warning}")
        rows, files = sum(file.rows_read for file in self._files), len({file.path for file in self._files})
        steps = " or ".join(map(format_step, summary.steps_s()[:5]))
        read = f"Read {rows:,} row{'s' * (rows != 1)} of {files:,} file{'s' * (files != 1)}"
        note(f"{read}, at a step of {steps}." if steps else f"{read}.")
        if counts.accepted:
            devices = sorted(summary.devices)
            names = ", ".join(fleet.ids[devices]) if len(devices) <= 5 else f"{len(devices):,} devices"
            first, last = (rfc3339(time_s, fleet.zones[devices[0]]) for time_s in (summary.first_s, summary.last_s))
            note(f"{action} {counts.accepted:,} readings of {names}, {first} to {last}.")
            note(f"Quantities: {', '.join(summary.quantities)}.")
        for reason, count in counts.reasons.most_common():
            note(f"Refused {count:,} as {reason}; the first: {counts.examples[reason]}")
        if not counts.accepted:
            raise PvwatchError("no row contained a usable reading")
