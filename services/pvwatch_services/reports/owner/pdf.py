"""Typeset a report as a PDF. The content goes in as JSON, so no name or note can be read as markup."""

import re
from importlib.resources import files

import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.providers import CREDIT
from pvwatch_services.reports.charts.drawing import draw
from pvwatch_services.reports.owner.blocks import Charts, Document

# Typst's own fonts have Latin, Greek and Cyrillic letters, and punctuation.
_NEEDS_OTHER_FONTS = re.compile(r"[^\x00-\u052f\u1e00-\u20bf]")


def as_pdf(document: Document) -> bytes:
    import typst

    content = msgspec.to_builtins(document) | {"credit": CREDIT * document.needs_credit}
    for block, own in zip(document.blocks, content["blocks"], strict=True):
        if isinstance(block, Charts):
            for chart, shown in zip(block.charts, own["charts"], strict=True):
                shown |= {"data": None, "layout": None, "drawing": draw(chart) if chart.data else None}
    text = msgspec.json.encode(content).decode()
    template = files("pvwatch_services.reports").joinpath("templates/report.typ").read_bytes()
    try:
        return typst.compile(
            template, sys_inputs={"report": text}, ignore_system_fonts=not _NEEDS_OTHER_FONTS.search(text)
        )
    except typst.TypstError as error:
        raise PvwatchError(f"cannot typeset the PDF: {error}; the HTML report has the same content") from None
