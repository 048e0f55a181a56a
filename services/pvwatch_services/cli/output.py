"""Print rows as a table, as JSON or as CSV."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import printable
from pvwatch_services.cli.columns import Columns
from pvwatch_services.reports.csv_rows import write_csv

Row = Mapping[str, Any]


def note(text: str) -> None:
    """Print a message to stderr, with its control characters made harmless."""
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


class Output:
    def __init__(self, as_json: bool = False, as_csv: bool = False) -> None:
        if as_json and as_csv:
            raise PvwatchError("give --json or --csv, not both")
        self.as_json, self.as_csv = as_json, as_csv

    def rows(self, rows: Iterable[Row], columns: Columns, when_empty: str = "") -> None:
        if self.as_json:
            _print_json_list(rows)
        elif not (write_csv(rows, sys.stdout) if self.as_csv else _print_table(list(rows), columns)):
            note(when_empty)


def print_json(content: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(content)).decode())


def _print_json_list(rows: Iterable[Row]) -> None:
    """Print one row per line as it arrives, so that years of minute records are never all in memory."""
    opening = "["
    for row in rows:
        sys.stdout.write(f"{opening}\n  {msgspec.json.encode(row).decode()}")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _print_table(rows: list[Row], columns: Columns) -> bool:
    """Print the rows at full width, leaving out empty columns, and return whether there were any rows."""
    shown = {field: column for field, column in columns.items() if any(_has_value(row[field]) for row in rows)}
    padded = []
    for field, (heading, spec) in shown.items():
        cells = [heading, *(_table_cell(row[field], spec) for row in rows)]
        width = max(map(len, cells))
        padded.append([cell.rjust(width) if spec else cell.ljust(width) for cell in cells])
    for line in zip(*padded, strict=True):
        print("  ".join(line).rstrip())
    return bool(rows)


def _has_value(value: object) -> bool:
    return value is not None and value is not False and value != []


def _table_cell(value: object, spec: str) -> str:
    if value is None or isinstance(value, bool):
        return "yes" if value else "-"
    return printable(" ".join(value) if isinstance(value, list) else format(value, spec))
