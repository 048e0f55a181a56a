"""Ingest counts: how many readings were accepted and rejected, and why."""

from collections import Counter
from dataclasses import dataclass, field

from pvwatch.timeseries.readings import Batch


@dataclass
class IngestCounts:
    accepted: int = 0  # Readings, including duplicates.
    rejected: int = 0  # Whole readings, and messages that held none.
    dropped_values: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, batch: Batch) -> None:
        self.accepted += len(batch.readings)
        for reject in batch.rejects:
            if reject.quantity is None:
                self.rejected += reject.count
            else:
                self.dropped_values += reject.count
            self.reasons[reject.reason] += reject.count
            self.examples.setdefault(reject.reason, reject.detail)
