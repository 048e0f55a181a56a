"""One load of files, with its progress bar and its closing account."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pvwatch.decoding.files import ReadingsFile
from pvwatch.decoding.refusals import stamp_received
from pvwatch.decoding.screening import Screen
from pvwatch.errors import PvwatchError
from pvwatch.fleet import Fleet
from pvwatch.periods import rfc3339
from pvwatch.readings import Batch
from pvwatch_services.account import Account
from pvwatch_services.analyst import Analyst
from pvwatch_services.cli.output import note
from pvwatch_services.processor import Processor
from pvwatch_services.settler import Settler
from pvwatch_services.stores.base import Store


def new_progress() -> Progress:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty(), redirect_stdout=False)


def catch_up(settler: Settler, store: Store, progress: Progress) -> int:
    """Settle and analyse all that is due. Returns how many arrays were analysed."""
    settling = progress.add_task("Settling days", total=settler.backlog)
    settler.settle_all(lambda count: progress.advance(settling, count))
    analysing = progress.add_task("Analysing", total=None)
    outcomes = Analyst(store).run_due(int(time.time()))
    progress.update(analysing, total=1, completed=1)
    if failures := [f"{array_id}: {error!r}" for array_id, error in outcomes.items() if error]:
        raise PvwatchError(f"the readings are stored, but the analysis failed for {'; '.join(failures)}")
    return len(outcomes)


class Load:
    def __init__(self, fleet: Fleet, paths: list[Path], device_id: str | None) -> None:
        screen = Screen(fleet)
        self._fleet = fleet
        self._files = [ReadingsFile(path, fleet, screen, device_id) for path in paths]
        self._account = Account()
        self._times_s: list[int] = []
        self._devices: set[int] = set()
        self._quantities: set[str] = set()

    def _read(self, file: ReadingsFile, progress: Progress, verb: str, as_sent: bool = False) -> Iterator[Batch]:
        task = progress.add_task(f"{verb} {file.path.name}", total=1)
        for batch in file.batches(int(time.time()), as_sent):
            yield Batch(batch.readings, stamp_received(batch.rejects, time.time_ns()))
            progress.update(task, completed=file.share_read)
        progress.update(task, completed=1, visible=len(self._files) <= 5)

    def erase_spans(self, processor: Processor, progress: Progress) -> None:
        """Forget what is stored where the files have rows, once every file has been read through."""
        usable = sum(len(batch.readings) for file in self._files for batch in self._read(file, progress, "Checking"))
        if not usable:
            return
        note("If this is interrupted, run it again: until it ends, the store lacks part of these spans.")
        for device, quantities, first_min, stop_min in [span for file in self._files for span in file.spans()]:
            first, stop = (rfc3339(minute * 60, self._fleet.zones[device]) for minute in (first_min, stop_min))
            note(f"Replacing {', '.join(quantities)} of {self._fleet.ids[device]} from {first} until {stop}.")
            processor.erase(device, quantities, first_min, stop_min)

    def batches(self, progress: Progress, as_sent: bool = False) -> Iterator[Batch]:
        for file in self._files:
            for batch in self._read(file, progress, "Reading", as_sent):
                self._account.add(batch)
                if len(batch.readings):
                    sent_s = batch.readings.time_s + (0 if as_sent else self._fleet.stamps_end[batch.readings.device])
                    self._times_s += [int(sent_s.min()), int(sent_s.max())]
                    self._devices.update(np.unique(batch.readings.device).tolist())
                    self._quantities.update(batch.readings.reported())
                yield batch

    def give_account(self, lead: str) -> None:
        account, fleet = self._account, self._fleet
        for file in self._files:
            for warning in file.warnings():
                note(f"warning: {warning}")
        if account.accepted:
            devices = sorted(self._devices)
            names = ", ".join(fleet.ids[devices]) if len(devices) <= 5 else f"{len(devices):,} devices"
            first, last = (rfc3339(end(self._times_s), fleet.zones[devices[0]]) for end in (min, max))
            note(f"{lead} {account.accepted:,} readings of {names}, {first} to {last}.")
            note(f"Quantities: {', '.join(sorted(self._quantities))}.")
        for reason, count in account.reasons.most_common():
            note(f"Refused {count:,} as {reason}; the first: {account.examples[reason]}")
        if not account.accepted:
            raise PvwatchError("no row held a usable reading")
