"""Read and write the rejects: the messages, readings and values that intake refused."""

import logging
from collections import Counter, defaultdict

import msgspec

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch.timeseries.blocks import MAX_PAYLOAD_CHARS
from pvwatch.timeseries.readings import Reject
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import NS, REJECT

log = logging.getLogger(__name__)


def read_rejects(store: Store, first_s: int, stop_s: int, reason: str | None) -> list[Row]:
    rows = store.read(REJECT, [reason] if reason else None, (first_s * NS, stop_s * NS)).sort_by("time_ns").to_pylist()
    return [{"received": rfc3339(row.pop("time_ns") // NS, "UTC")} | row for row in rows]


class RejectLog:
    """Keeps the newest rejects of each reason, so that a broken sender can neither fill the disk nor hide others."""

    def __init__(self, store: Store) -> None:
        self._store, self._kept = store, store.fleet.config.limits.kept_rejects
        self._until_pruning: Counter[str] = Counter()
        self._pruned: set[str] = set()

    def write(self, rejects: list[Reject]) -> None:
        by_reason = defaultdict(list)
        for reject in rejects:
            by_reason[reject.reason].append(reject)
        newest = (reject for part in by_reason.values() for reject in part[-self._kept - 1 :])
        self._store.write(REJECT, REJECT.of_rows(map(_row, newest)))
        for reason, part in by_reason.items():
            self._until_pruning[reason] -= len(part)
            if self._until_pruning[reason] < 0:
                self._prune(reason)
                self._until_pruning[reason] = self._kept // 10

    def _prune(self, reason: str) -> None:
        times_ns = sorted(self._store.read(REJECT, [reason])["time_ns"].to_pylist())
        if len(times_ns) <= self._kept:
            return
        self._store.delete(REJECT, {"reason": reason}, (0, times_ns[-self._kept]))
        if reason not in self._pruned:
            self._pruned.add(reason)
            log.warning("only the newest %d rejects of %s are kept: see limits.kept_rejects", self._kept, reason)


def _row(reject: Reject) -> dict[str, object]:
    payload = reject.payload[:MAX_PAYLOAD_CHARS]
    return msgspec.structs.asdict(reject) | {"time_ns": reject.received_ns, "payload": payload}
