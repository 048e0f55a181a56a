"""Notice when the configuration file has changed, and read it again."""

import asyncio
import dataclasses
import math
import stat
import time
from pathlib import Path

from msgspec.structs import replace

from pvwatch.plant.catalog import Catalog, open_catalog

# A file is read once it has stayed the same for this long, since it may be missing or half written meanwhile.
_QUIET_S = 1
# These say where the readings are kept. Changing them under way would strand what is in flight.
_RESTART_SECTIONS = ("kafka", "influxdb")
Version = tuple[int, ...] | None


class StillChangingError(Exception):
    """The file was written while it was read. It is due again once it is quiet."""


class ConfigFile:
    """The path is polled, because file events miss renames, Kubernetes' swapped links and network mounts."""

    def __init__(self, path: Path) -> None:
        """Call this before the file is first read, so that no change is missed."""
        self.path = path
        self._read = self._seen = self._version()
        self._due_s = math.inf
        self._is_requested = False

    def request_reload(self) -> None:
        self._is_requested = True

    def retry_in(self, seconds: float) -> None:
        self._due_s = time.monotonic() + seconds

    async def has_changed(self) -> bool:
        """Returns whether a reload is to come, because of a request or because the file differs from what was read."""
        return self._is_requested or await asyncio.to_thread(self._version) != self._read

    async def is_due(self) -> bool:
        if (version := await asyncio.to_thread(self._version)) != self._seen:
            self._seen, self._due_s = version, time.monotonic() + _QUIET_S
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
            if await asyncio.to_thread(self._version) != self._read:
                raise StillChangingError
        kept = {name: getattr(running.settings, name) for name in _RESTART_SECTIONS}
        needs_restart = [f"[{name}]" for name, section in kept.items() if getattr(catalog.settings, name) != section]
        catalog = dataclasses.replace(catalog, settings=replace(catalog.settings, **kept))
        return catalog if is_requested or catalog != running else None, needs_restart

    def _version(self) -> Version:
        try:
            found = self.path.stat()
        except OSError:
            return None
        if not stat.S_ISREG(found.st_mode):
            return ()  # A pipe can be read only once.
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
