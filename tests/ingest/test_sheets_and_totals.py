"""Workbooks of every kind, and rows of totals."""

import io
import zipfile

import openpyxl
import pytest
import xlwt

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files.sources import open_files
from pvwatch.ingest.formats import workbook as workbook_format
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from tests.ingest.test_exports import NAMES, ROWS, VALUES, workbook
from tests.support.plants import NOW_S, plant


def xls():
    book, stamp = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd.mm.yyyy hh:mm")
    sheet = book.add_sheet("Report")
    for row, cells in enumerate([["Report"], NAMES, *ROWS, ["Summe", 2219.0, 1001.25]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[stamp] * (column == 0))
    book.save(content := io.BytesIO())
    return content.getvalue()


def marked_up(row, cell, rows=ROWS):
    return "".join(row.format("".join(cell.format("" if one is None else one) for one in cells)) for cells in rows)


@pytest.mark.parametrize(
    "content",
    [
        xls(),
        "<html><table><tr><th rowspan=2>time<th colspan=2>Roof<tr><th>p_ac<th><b>poa_global</b></table><table>"
        + marked_up("<tr>{}</tr>", "<td>&nbsp;{}</td>")
        + "</table>",
        '<?xml version="1.0"?><Workbook><Worksheet ss:Name="A"><Table>'
        + marked_up("<Row>{}</Row>", "<Cell><Data>{}</Data></Cell>", [NAMES, *ROWS])
        + "</Table></Worksheet></Workbook>",
    ],
    ids=["xls", "html", "xml"],
)
def test_whatever_is_called_xls_is_read(read, content):
    assert read(content) == (VALUES, {})


def test_a_workbook_that_would_fill_the_memory_is_refused(read, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(content := io.BytesIO())
    with pytest.raises(PvwatchError, match="a sheet spans over 20,000,000 cells"):
        read(content.getvalue())
    monkeypatch.setattr(workbook_format, "MOST_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 1_000_001)
    with pytest.raises(PvwatchError, match=r"unpacks to over 1 MB: save it as CSV"):
        read(content.getvalue())


HOURS = [f"2021-06-01 {hour}:00;{power}" for hour, power in ((10, 500), (11, 700), (12, 900), (13, 150))]


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    ("lines", "skipped", "refused"),
    [
        ([*HOURS, "Total;2,250"], 1, 0),
        (["Gesamtertrag;2.250", *HOURS], 1, 0),
        (["合计;2 250 W", *HOURS], 1, 0),
        ([*HOURS[:2], "2021-06-01 Total;1,200", *HOURS[2:]], 1, 0),
        ([*HOURS, "", "Moyenne;562,5", "Max.;900", "Generated on 2021-06-02 by the portal"], 3, 0),
        ([*HOURS, "Kokku;2 250"], 1, 0),
        ([*HOURS, ";2250"], 1, 0),
        ([*HOURS, ";300"], 0, 1),
        ([*HOURS, "#VALUE!;300"], 0, 1),
        ([*HOURS, "2021-06-0"], 0, 1),
    ],
)
def test_totals_are_skipped_and_told_and_damaged_readings_are_refused(tmp_path, lines, skipped, refused, as_workbook):
    lines, path = ["time;p_ac", *lines], tmp_path / "report"
    path.write_bytes(workbook([line.split(";") for line in lines]) if as_workbook else "\n".join(lines).encode())
    (file,), _ = open_files([path], Fleet(parse_config(plant())), None, NOW_S)
    batches = list(file.batches(NOW_S))
    assert [power for batch in batches for power in batch.readings.values.get("p_ac", ())] == [500, 700, 900, 150]
    assert sum(reject.count for batch in batches for reject in batch.rejects) == refused
    said = {0: [], 1: ["a total or a note"], 3: ["3 totals or notes"]}[skipped]
    assert [warning.split(" has ")[1].split(",")[0] for warning in file.warnings()] == said
