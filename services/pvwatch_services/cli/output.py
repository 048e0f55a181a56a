"""Rows as a table for people, as JSON or as CSV."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import printable
from pvwatch_services.reports.csv_rows import write_csv

Row = Mapping[str, Any]
# A table's columns: key, heading, and a format such as ".1f"; text has none.
Columns = Sequence[tuple[str, str, str]]


def note(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Output:
    as_json: bool = False
    as_csv: bool = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise PvwatchError("give --json or --csv, not both")

    def rows(self, rows: Iterable[Row], columns: Columns, when_empty: str) -> None:
        if self.as_json:
            _print_json_list(rows)
        elif not (write_csv(rows, sys.stdout) if self.as_csv else _print_table(list(rows), columns)):
            note(when_empty)


def print_json(content: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(content)).decode())


def _print_json_list(rows: Iterable[Row]) -> None:
    """A row to a line, so that years of minutes never sit in memory."""
    opening = "["
    for row in rows:
        sys.stdout.write(f"{opening}\n  {msgspec.json.encode(row).decode()}")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _print_table(rows: list[Row], columns: Columns) -> bool:
    """Columns without any value are left out. Nothing is cut to fit the terminal."""
    shown = [column for column in columns if any(_says_something(row[column[0]]) for row in rows)]
    padded = []
    for key, heading, spec in shown:
        cells = [heading, *(_table_cell(row[key], spec) for row in rows)]
        width = max(map(len, cells))
        padded.append([cell.rjust(width) if spec else cell.ljust(width) for cell in cells])
    for line in zip(*padded, strict=True):
        print("  ".join(line).rstrip())
    return bool(rows)


def _says_something(value: object) -> bool:
    return value is not None and value is not False and value != []


def _table_cell(value: object, spec: str) -> str:
    if value is None or isinstance(value, bool):
        return "yes" if value else "-"
    return printable(" ".join(value) if isinstance(value, list) else format(value, spec))
