"""Take messages from aiokafka by the record batch, because its work on each single one costs more than decoding it.

aiokafka still checks each batch's CRC, unpacks it, leaves out control batches and aborted transactions, and keeps the
position. It only sees many messages as one record. It has no hook for this, so its class for that work is extended.
"""

from collections.abc import Iterator
from itertools import dropwhile, islice
from typing import Any, NamedTuple

from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.record.default_records import DefaultRecordBatch

from pvwatch_services.ingest.kafka.bounded_batches import RefusedBatch

_STEP_MESSAGES = 1000  # A batch can hold millions of tiny messages, so it is taken in steps.
_FEW_MESSAGES = 16  # Up to so many are quicker to take one by one.


class Messages(NamedTuple):
    """Consecutive messages of one partition. To the consumer they are one record."""

    values: list[bytes]  # Without tombstones.
    refused: list[tuple[int, RefusedBatch]]  # Each refused batch among them, after its last offset.


def in_batches() -> dict[str, Any]:
    """Returns the options with which a consumer gives `Messages` in place of records. Others are not affected."""
    fetcher.PartitionRecords = _partition_records
    return {"value_deserializer": Messages}


def _partition_records(*arguments: Any) -> Any:
    return (_BatchedRecords if Messages in arguments else PartitionRecords)(*arguments)


class _BatchedRecords(PartitionRecords):  # type: ignore[misc]
    def __init__(self, partition: Any, fetch: Any, aborted_transactions: Any, first_offset: int, *others: Any) -> None:
        super().__init__(partition, _Fetch(fetch, first_offset), aborted_transactions, first_offset, *others)

    def _consumer_record(self, _partition: Any, record: Any) -> Any:
        return record

    def __next__(self) -> Messages:
        values: list[bytes | None] = []
        refused = []
        for record in self._records_iterator:
            if type(record) is _Step:
                values += record.values
            elif type(record.value) is RefusedBatch:
                refused.append((record.offset, record.value))
            else:
                values.append(record.value)
            if len(values) >= _STEP_MESSAGES:
                break
        if not values and not refused:
            raise StopIteration
        return Messages([value for value in values if value is not None], refused)


class _Step(NamedTuple):
    offset: int  # Of its last message, so that the consumer's position moves past all of them.
    values: list[bytes | None]


class _Fetch:
    """The batches of one fetch. Small, refused and control batches, and those of old formats, stay as they are."""

    def __init__(self, fetch: Any, first_offset: int) -> None:
        self.has_next, self._next_batch, self._first_offset = fetch.has_next, fetch.next_batch, first_offset

    def next_batch(self) -> Any:
        batch = self._next_batch()
        is_large = type(batch) is DefaultRecordBatch and batch.last_offset_delta >= _FEW_MESSAGES
        return _InSteps(batch, self._first_offset) if is_large and not batch.is_control_batch else batch


class _InSteps:
    """Stands in for a batch, and holds steps in place of its messages."""

    def __init__(self, batch: Any, first_offset: int) -> None:
        self._batch, self._first_offset = batch, first_offset

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[_Step]:
        # A broker sends whole batches, so the first can begin before the offset that was asked for.
        records = dropwhile(lambda record: record.offset < self._first_offset, self._batch)
        while values := [(last := record).value for record in islice(records, _STEP_MESSAGES)]:
            yield _Step(last.offset, values)
            if len(values) < _STEP_MESSAGES:
                return  # A batch that is asked again after its end raises an error.
