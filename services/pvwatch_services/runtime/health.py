"""What is failing right now, for /healthz and the log."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pvwatch._util.errors import PvwatchError

log = logging.getLogger(__name__)


class UnavailableError(PvwatchError):
    """The store or Kafka failed. The work may not have happened, and is safe to repeat."""


class Health:
    def __init__(self) -> None:
        self._reported: dict[str, tuple[str, float]] = {}

    @property
    def problems(self) -> dict[str, str]:
        return {part: problem for part, (problem, until_s) in self._reported.items() if time.monotonic() < until_s}

    def report(self, part: str, problem: str | None, for_s: float = math.inf) -> None:
        """`for_s` limits a problem that may never be tried again. Only changes are logged."""
        if problem is None:
            if self._reported.pop(part, None):
                log.info("%s: working again", part)
            return
        if part not in self._reported:
            log.error("%s: %s", part, problem)
        self._reported[part] = problem, time.monotonic() + for_s

    def give_up(self, *parts: str) -> None:
        """Their work has passed to another process, so whether it still fails is not known here."""
        for part in parts:
            self._reported.pop(part, None)

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """One try of work that the caller will repeat. An outage is reported, not raised."""
        try:
            yield
        except UnavailableError as error:
            self.report(part, str(error))
        else:
            self.report(part, None)
