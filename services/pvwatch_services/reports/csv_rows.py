"""Write rows as CSV."""

import csv
from collections.abc import Iterable, Mapping
from typing import TextIO

import msgspec


def write_csv(rows: Iterable[Mapping[str, object]], file: TextIO) -> bool:
    """Write a header and the rows, and return whether there were any rows."""
    writer, any_row = csv.writer(file, lineterminator="\n"), False
    for row in rows:
        if not any_row:
            writer.writerow(row)
        writer.writerow(map(_csv_cell, row.values()))
        any_row = True
    return any_row


def _csv_cell(value: object) -> object:
    text = " ".join(value) if isinstance(value, list | tuple) and all(isinstance(one, str) for one in value) else value
    text = msgspec.json.encode(text).decode() if isinstance(text, dict | list) else text
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if isinstance(text, str) and text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
