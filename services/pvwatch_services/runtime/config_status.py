"""How the running configuration relates to its file. This is no part of /healthz, since a restart would not mend it."""

import logging
import time
from collections.abc import Sequence

from pvwatch._util.dates import rfc3339
from pvwatch_services.runtime import metrics

log = logging.getLogger(__name__)


class ConfigStatus:
    def __init__(self) -> None:
        self.loaded_s = time.time()
        self.error: str | None = None  # Why the file is not in force.
        self.needs_restart: Sequence[str] = ()  # The sections that differ from the file until a restart.

    @property
    def loaded(self) -> str:
        return rfc3339(int(self.loaded_s), "UTC")

    def export(self) -> None:
        """Make this the status that the metrics show."""
        metrics.CONFIG_LOADED.set_function(lambda: self.loaded_s)
        metrics.CONFIG_OK.set_function(lambda: self.error is None)
        metrics.CONFIG_NEEDS_RESTART.set_function(lambda: bool(self.needs_restart))

    def refuse(self, error: str) -> None:
        if error != self.error:
            log.error("the configuration was not reloaded, and the previous one stays in force: %s", error)
        self.error = error

    def accept(self, needs_restart: Sequence[str]) -> None:
        if needs_restart:
            log.warning("the change to %s takes effect only after a restart", " and ".join(needs_restart))
        self.loaded_s, self.error, self.needs_restart = time.time(), None, needs_restart
