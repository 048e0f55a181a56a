"""Print rows as a table, as JSON or as CSV."""

import shutil
import sys
from collections.abc import Iterable

import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import printable
from pvwatch_services.cli.columns import Columns
from pvwatch_services.cli.table import Row, Table, wrap
from pvwatch_services.reports.csv_rows import write_csv

__all__ = ["Output", "Row", "note", "print_json"]

_WIDTH = 100
_NARROWEST_TERMINAL = 60


def note(text: str) -> None:
    """Print a message to stderr, with its control characters made harmless."""
    sys.stdout.flush()  # In a pipe, the message would otherwise come before the table that it is about.
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


class Output:
    def __init__(self, as_json: bool = False, as_csv: bool = False, wide: bool = False) -> None:
        if as_json and as_csv:
            raise PvwatchError("give --json or --csv, not both")
        self.as_json, self.as_csv, self._wide = as_json, as_csv, wide

    def rows(self, rows: Iterable[Row], columns: Columns, when_empty: str = "") -> None:
        if self.as_json:
            _print_json_list(rows)
        elif not (write_csv(rows, sys.stdout) if self.as_csv else self._print_table(list(rows), columns)):
            note(when_empty)

    def paragraph(self, text: str) -> None:
        print(*wrap(text, _line_width()), sep="\n")

    def _print_table(self, rows: list[Row], columns: Columns) -> bool:
        """Print the rows, and return whether there were any."""
        table = Table(rows, columns, None if self._wide else _line_width())
        for line in table.lines():
            print(line)
        for line in table.omissions():
            note(line)
        return bool(rows)


def _line_width() -> int:
    if not sys.stdout.isatty():
        return _WIDTH
    return max(_NARROWEST_TERMINAL, min(_WIDTH, shutil.get_terminal_size((_WIDTH, 0)).columns))


def print_json(content: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(content)).decode())


def _print_json_list(rows: Iterable[Row]) -> None:
    """Print one row per line as it arrives, so that years of minute records are never all in memory."""
    opening = "["
    for row in rows:
        sys.stdout.write(f"{opening}\n  {msgspec.json.encode(row).decode()}")
        opening = ","
    print("[]" if opening == "[" else "\n]")
