"""Set up the service's log, which goes to stderr."""

import logging
import os
import threading
import time

from pvwatch._util.text import printable


class _OneLine(logging.Formatter):
    """Escapes control characters, so that text from a sender cannot forge a log line."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler()
    formatter = _OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("pvwatch_services").setLevel(level.upper())
    # These libraries log every retry of an outage, which the service reports once.
    is_debugging = level == "debug" or os.environ.get("PVWATCH_DEBUG")
    for library in ("aiokafka", "apprise", "asyncio", "faust", "mode", "mqtt"):
        logging.getLogger(library).setLevel(logging.INFO if is_debugging else logging.CRITICAL + 1)
    # Faust's threads raise if they close while the broker is down. One that dies earlier shows in /healthz.
    threading.excepthook = lambda died: logging.getLogger("mode").error("a thread ended", exc_info=died.exc_value)
