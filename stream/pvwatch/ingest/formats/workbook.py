"""Read the sheets of a workbook: xlsx, xlsb, xls or ods."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import reduce
from pathlib import Path
from typing import IO

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.sheets import Rows

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A sheet is held whole while it is read, at about 75 bytes for each cell of the rectangle that its values span.
MOST_UNPACKED_BYTES = 500_000_000
MOST_CELLS = 20_000_000
_REMEDY = "save it as CSV, which can be of any size"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,7})(\d{1,12})["'][^<>]*+(?<!/)>""")
_SCANNED_BYTES = 1 << 22


def workbook_sheets(path: Path, _encoding: str) -> Iterator[tuple[str, Rows]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            for name in [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]:
                if (sheet := book.get_sheet_by_name(name)).height:
                    yield name, (list(map(_text, row)) for row in sheet.iter_rows())
    except BaseException as error:
        # Some damage makes the library panic, with an exception that cannot be imported.
        is_damage = isinstance(error, CalamineError | zipfile.BadZipFile | RuntimeError)
        if not is_damage and type(error).__name__ != "PanicException":
            raise
        raise PvwatchError(
            f"it is a damaged or encrypted workbook, or none ({error}); if it is a zip archive, unpack it, "
            "else save it as CSV"
        ) from None


def _check_size(path: Path) -> None:
    too_large = PvwatchError(f"the workbook unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB: {_REMEDY}")
    if path.stat().st_size > MOST_UNPACKED_BYTES:
        raise too_large
    with path.open("rb") as file:
        if not file.read(4).startswith(SIGNATURES[0]):
            return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise too_large
        for member in archive.infolist():
            # Reading a member to its end also proves that its stated size is true.
            with archive.open(member) as content:
                if _spanned_cells(content) > MOST_CELLS:
                    raise PvwatchError(
                        f"a sheet spans over {MOST_CELLS:,} cells: delete any stray values, or {_REMEDY}"
                    )


def _spanned_cells(content: IO[bytes]) -> int:
    """Return the size of the rectangle from A1 that holds an xlsx sheet's values, or 0 for other content."""
    width, height, block = 0, 0, b""
    while more := content.read(_SCANNED_BYTES):
        block = block[-200:] + more
        if found := _FILLED_CELL.findall(block):
            columns, rows = map(set, zip(*found, strict=True))
            width = max(width, *(reduce(lambda number, letter: 26 * number + letter - 64, one, 0) for one in columns))
            height = max(height, *map(int, rows))
    return width * height


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be read as 1234.
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min  # noqa: DTZ901
    # Spreadsheets store times as fractions of a day, which can fall just short of the intended second.
    if isinstance(cell, timedelta):
        minutes, second = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=2 * (cell.year < 9999))).isoformat(" ", "seconds")
    return f"{cell} 00:00:00" if isinstance(cell, date) else " ".join(str(cell).split())
