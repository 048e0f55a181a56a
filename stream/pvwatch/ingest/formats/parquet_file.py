"""Read Parquet files as tables."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa

from pvwatch.ingest.formats.base import Chunk, Table

_ROWS_PER_CHUNK = 100_000


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        # Without these options, Arrow loads whole row groups into memory, however large they are.
        self._open = partial(parquet.ParquetFile, path, buffer_size=1 << 20, pre_buffer=False)
        with self._open() as file:
            flat = [column for column in file.schema_arrow if not pa.types.is_nested(column.type)]
        self._stored_names = [column.name for column in flat]
        self.names = [name.strip() for name in self._stored_names]
        self.typed_times = [column.name.strip() for column in flat if pa.types.is_timestamp(column.type)]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        names, rows_read = [self._stored_names[column] for column in columns], 0
        with self._open() as file:
            for batch in file.iter_batches(_ROWS_PER_CHUNK, columns=names):
                rows_read += batch.num_rows
                yield Chunk(list(map(simplified, batch.select(names).columns)), rows_read / file.metadata.num_rows)


def simplified(column: pa.Array) -> pa.Array:
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column
