"""Track which parts of the service are failing right now, for /healthz and the log."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pvwatch._util.errors import PvwatchError
from pvwatch_services.runtime.config_status import ConfigStatus

log = logging.getLogger(__name__)


class UnavailableError(PvwatchError):
    """The store or Kafka failed. The operation may or may not have taken effect, and is safe to retry."""


class Health:
    def __init__(self) -> None:
        self._reported: dict[str, tuple[str, float]] = {}
        self.config = ConfigStatus()

    @property
    def problems(self) -> dict[str, str]:
        return {part: problem for part, (problem, until_s) in self._reported.items() if time.monotonic() < until_s}

    def report(self, part: str, problem: str | None, for_s: float = math.inf) -> None:
        """Record a part's problem, or with None its recovery. The problem expires after `for_s` seconds."""
        if problem is None:
            if self._reported.pop(part, None):
                log.info("%s: working again", part)
            return
        if part not in self._reported:
            log.error("%s: %s", part, problem)
        self._reported[part] = problem, time.monotonic() + for_s

    def forget(self, *parts: str) -> None:
        """Drop these parts' problems, because another process or service has taken over their work."""
        for part in parts:
            self._reported.pop(part, None)

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """Wrap one attempt at work that the caller will retry. An `UnavailableError` is reported instead of raised."""
        try:
            yield
        except UnavailableError as error:
            self.report(part, str(error))
        else:
            self.report(part, None)
