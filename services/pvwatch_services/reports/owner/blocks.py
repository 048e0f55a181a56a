"""The blocks that a report is made of. They hold finished plain text, so the HTML and the PDF say the same."""

from typing import Literal

from msgspec import Struct

from pvwatch_services.reports.charts.figure import Chart


class Block(Struct, frozen=True, tag_field="block", tag=str.lower):
    """To add a kind, write a class here, and a branch in templates/report.html and templates/report.typ."""


class Heading(Block, frozen=True):
    text: str
    level: Literal[1, 2] = 2  # The first heading of level 1 ends the first page.
    detail: str = ""


class Paragraph(Block, frozen=True):
    text: str
    style: Literal["plain", "lead", "quiet", "banner"] = "plain"


class Figure(Struct, frozen=True):
    label: str
    value: str
    unit: str = ""


class Figures(Block, frozen=True):
    figures: list[Figure]


class Table(Block, frozen=True):
    """The first column is text, and the others are numbers."""

    headings: list[str]
    rows: list[list[str]]
    strong_rows: tuple[int, ...] = ()


class Entry(Struct, frozen=True):
    kind: str
    tone: str  # A severity, or "resolved".
    text: str
    state: str


class Incidents(Block, frozen=True):
    entries: list[Entry]


class Terms(Block, frozen=True):
    terms: list[tuple[str, str]]


class Charts(Block, frozen=True):
    charts: list[Chart]


class Document(Struct, frozen=True):
    title: str
    period: str
    detail: str
    blocks: list[Block]
    footer: str
    needs_credit: bool
    summary: str  # The first page and the incidents as plain text, for the message that carries the PDF.
