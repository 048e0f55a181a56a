"""Notice when the configuration's file or folder has changed, and read it again."""

import asyncio
import dataclasses
import math
import stat
import time
from pathlib import Path
from time import thread_time

from msgspec.structs import replace

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.catalog import Catalog, open_catalog
from pvwatch.plant.folder_listing import digest_of, list_files, stamp_of

# A file is read once it has stayed the same for this long, since it may be missing or half written meanwhile.
_QUIET_S = 1
# These say where the readings are kept. Changing them under way would strand what is in flight.
_RESTART_SECTIONS = ("kafka", "influxdb")
_POLLING_CORES = 0.02  # A folder of thousands of files is polled less often, to stay within this.
_LONGEST_PAUSE_S = 10
Version = tuple[int, ...] | bytes | str | None


class StillChangingError(Exception):
    """The file was written while it was read. It is due again once it is quiet."""


class ConfigFile:
    """The path is polled, because file events miss renames, Kubernetes' swapped links and network mounts."""

    def __init__(self, path: Path) -> None:
        """Call this before the file is first read, so that no change is missed."""
        self.path = path
        self._read = self._seen = self._version()
        self._due_s, self._next_poll_s = math.inf, -math.inf
        self._is_requested = False
        self._polling, self._polls_begun, self._last_poll_done = asyncio.Lock(), 0, 0

    def request_reload(self) -> None:
        self._is_requested = True

    def retry_in(self, seconds: float) -> None:
        self._due_s = time.monotonic() + seconds

    async def has_changed(self) -> bool:
        """Returns whether a reload is to come, because of a request or because the file differs from what was read."""
        return self._is_requested or await self._poll() != self._read

    async def is_due(self) -> bool:
        if not self._is_requested and time.monotonic() < min(self._next_poll_s, self._due_s):
            return False
        await self._poll()
        return self._is_requested or time.monotonic() >= self._due_s

    async def read(self, running: Catalog) -> tuple[Catalog | None, list[str]]:
        """Returns the configuration to run, and the sections in which it differs from the file until a restart.

        The configuration is None if it is the running one. A request still rebuilds that, for renewed certificates.
        """
        is_requested, self._is_requested = self._is_requested, False
        self._read, self._due_s = self._seen, math.inf
        try:
            catalog = await asyncio.to_thread(open_catalog, self.path)
        finally:
            if await self._poll() != self._read:
                raise StillChangingError
        kept = {name: getattr(running.settings, name) for name in _RESTART_SECTIONS}
        needs_restart = [f"[{name}]" for name, section in kept.items() if getattr(catalog.settings, name) != section]
        catalog = dataclasses.replace(catalog, settings=replace(catalog.settings, **kept))
        return catalog if is_requested or catalog != running else None, needs_restart

    async def _poll(self) -> Version:
        """Returns the version from a poll that began after this call. Callers that wait together share one."""
        needed = self._polls_begun + 1
        async with self._polling:
            if self._last_poll_done < needed:
                self._polls_begun += 1
                version, cpu_s = await asyncio.to_thread(self._timed_version)
                self._last_poll_done = self._polls_begun
                self._next_poll_s = time.monotonic() + min(cpu_s / _POLLING_CORES, _LONGEST_PAUSE_S)
                if version != self._seen:
                    self._seen, self._due_s = version, time.monotonic() + _QUIET_S
            return self._seen

    def _timed_version(self) -> tuple[Version, float]:
        started_s = thread_time()
        return self._version(), thread_time() - started_s

    def _version(self) -> Version:
        try:
            found = self.path.stat()
            if stat.S_ISDIR(found.st_mode):
                return digest_of(list_files(self.path))
        except OSError:
            return None
        except PvwatchError as error:  # Such as a broken link. The reload reports it.
            return str(error)
        return stamp_of(found) if stat.S_ISREG(found.st_mode) else ()  # A pipe can be read only once.
