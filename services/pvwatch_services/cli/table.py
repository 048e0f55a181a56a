"""Lay rows out as a table of a given width."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pvwatch._util.text import printable
from pvwatch_services.cli.columns import Column, Columns, Priority

Row = Mapping[str, Any]
_GAP, _INDENT, _EMPTY, _NO_BREAK = "  ", "    ", "-", "\N{NO-BREAK SPACE}"
# Text that is wrapped more narrowly than this cannot be read.
_NARROWEST_TEXT = 12


@dataclass
class _Cells:
    """A column, with its text in each row."""

    column: Column
    texts: list[str]
    width: int = 0

    def __post_init__(self) -> None:
        self.width = max(map(_width, (self.column.heading, *self.texts)))

    @property
    def is_constant(self) -> bool:
        return len(set(self.texts)) == 1

    @property
    def is_zero(self) -> bool:
        return not "".join(self.texts).strip("0.%-")


class Table:
    """The rows' columns that are not empty, made to fit `width`, or at full width if that is None.

    A table that is too wide first has its sentences moved out, then loses its least important columns, and at last
    has its widest text wrapped.
    """

    def __init__(self, rows: Sequence[Row], columns: Columns, width: int | None) -> None:
        self._shown = [
            _Cells(Column(*column), [_cell(row.get(field), column[1]) for row in rows])
            for field, column in columns.items()
            if any(_has_value(row.get(field)) for row in rows)
        ]
        self._width = width or self._needed()
        self._details: list[_Cells] = []
        self._footnotes: dict[str, str] = {}
        self._left_out: list[_Cells] = []
        if self._needed() > self._width:
            self._move_sentences()
            self._leave_out_columns()
            self._narrow_text()

    def lines(self) -> Iterator[str]:
        yield from self._row([one.column.heading for one in self._shown])
        for number, texts in enumerate(zip(*(one.texts for one in self._shown), strict=True)):
            yield from self._row(texts)
            for one in self._details:
                if one.texts[number] != _EMPTY:
                    yield from (_INDENT + line for line in wrap(one.texts[number], self._width - len(_INDENT)))
        for sentence, mark in self._footnotes.items():
            yield from wrap(f"{mark} {sentence}", self._width)

    def omissions(self) -> list[str]:
        """Return the lines that name the columns left out, with the value of each that is the same in all rows."""
        if not self._left_out:
            return []
        names = (one.column.heading + (f" = {one.texts[0]}" if one.is_constant else "") for one in self._left_out)
        unbroken = "; ".join(name.replace(" ", _NO_BREAK) for name in names)
        return [line.replace(_NO_BREAK, " ") for line in wrap(f"--wide also shows: {unbroken}", self._width)]

    def _needed(self) -> int:
        return sum(one.width + len(_GAP) for one in self._shown) - len(_GAP)

    def _move_sentences(self) -> None:
        self._details = [one for one in self._shown if one.column.priority is Priority.DETAIL]
        notes = [one for one in self._shown if one.column.priority is Priority.FOOTNOTE]
        self._shown = [one for one in self._shown if one.column.priority < Priority.FOOTNOTE]
        if notes:
            marks = [
                "".join(self._mark(one, text) for one, text in zip(notes, texts, strict=True) if text != _EMPTY)
                for texts in zip(*(one.texts for one in notes), strict=True)
            ]
            self._shown.append(_Cells(Column("note", "", Priority.KEY), marks))

    def _mark(self, note: _Cells, text: str) -> str:
        return self._footnotes.setdefault(f"{note.column.heading}: {text}", f"[{len(self._footnotes) + 1}]")

    def _leave_out_columns(self) -> None:
        """Drop columns by priority. Among equals, those that are all zero or all the same go first, then the last."""
        everything = list(self._shown)
        optional = [one for one in reversed(everything) if one.column.priority < Priority.KEY]
        for one in sorted(optional, key=lambda one: (one.column.priority, not one.is_zero, not one.is_constant)):
            if self._needed() > self._width:
                self._shown.remove(one)
        self._left_out = [one for one in everything if one not in self._shown]

    def _narrow_text(self) -> None:
        texts = [one for one in self._shown if not one.column.spec]
        while texts and self._needed() > self._width:
            widest = max(texts, key=lambda one: one.width)
            if widest.width <= _NARROWEST_TEXT:
                return
            widest.width -= 1

    def _row(self, texts: Sequence[str]) -> Iterator[str]:
        wrapped = [wrap(text, one.width) for one, text in zip(self._shown, texts, strict=True)]
        for number in range(max(map(len, wrapped), default=0)):
            parts = (lines[number] if number < len(lines) else "" for lines in wrapped)
            yield _GAP.join(map(_padded, parts, self._shown)).rstrip()


def wrap(text: str, width: int) -> list[str]:
    """Return the text in lines that take at most `width` places on a terminal."""
    if _width(text) <= width:
        return [text]
    return textwrap.wrap(text, width // 2 if _width(text) > len(text) else width, break_on_hyphens=False)


def _width(text: str) -> int:
    """Return the places that the text takes on a terminal, where Chinese and Japanese characters take two."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _padded(text: str, cells: _Cells) -> str:
    padding = " " * (cells.width - _width(text))
    return padding + text if cells.column.spec else text + padding


def _has_value(value: object) -> bool:
    return value is not None and value is not False and value != []


def _cell(value: object, spec: str) -> str:
    if not _has_value(value):
        return _EMPTY
    if value is True:
        return "yes"
    return printable(" ".join(value) if isinstance(value, list) else format(value, spec))
