"""Files as loggers, portals and spreadsheets save them give what the clean file gives."""

import gzip
import io
import json
import random
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats import base
from tests.support.harness import Project
from tests.support.plants import NOON_S, epoch, plant

TIMES = [datetime.fromisoformat(text) for text in ("2021-06-01 00:00", "2021-06-01 12:05", "2021-06-13 13:30")]
ROWS = list(zip(TIMES, [-2.5, 1234.5, 987.0], [0.0, 1001.25, None], strict=True))
VALUES = {
    ("roof", epoch(f"{when}-06:00"), quantity, value)
    for when, *values in ROWS
    for quantity, value in zip(("p_ac", "poa_global"), values, strict=True)
    if value is not None
}


def table(when="%Y-%m-%d %H:%M:%S", header="time,p_ac,poa_global", mark=",", number=str, end=""):
    spell = when if callable(when) else lambda moment: moment.strftime(when)
    rows = [[spell(moment), *("" if v is None else number(v) for v in values)] for moment, *values in ROWS]
    return header.replace(",", mark) + "\n" + "".join(mark.join(row) + end + "\n" for row in rows)


def european(value, group=""):
    return f"{value:,.2f}".translate({ord(","): group, ord("."): ","})


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


OBJECTS = [{"time": when.isoformat(), "p_ac": p} | ({} if g is None else {"poa_global": g}) for when, p, g in ROWS]
LONG = sorted(VALUES, reverse=True)
NAMES = ["time", "p_ac", "poa_global"]
FORMS = {
    "utf-16 without a mark": table().encode("utf-16-le"),
    "utf-16 big-endian": table().encode("utf-16-be"),
    "windows-1252": table(header="time,p_ac,poa_global,T °C", end=",5°").encode("cp1252"),
    "gzipped utf-16": gzip.compress(table().encode("utf-16")),
    "decimal commas": table(mark=";", number=european),
    "and points for thousands": table(mark=";", number=lambda v: european(v, ".")),
    "and spaces for thousands": table(mark="\t", number=lambda v: european(v, "\u202f")),
    "quoted decimal commas": table(number=lambda v: f'"{european(v)}"'),
    "quoted thousands": table(number=lambda v: f'"{v:,}"'),
    "a typographic minus": table().replace("-2.5", "\u22122.5"),
    "sep line": "sep=~\r\n" + table(mark="~"),
    "titles": "Plant report\nExported,2024-01-05 10:00\nSerial:,2130269553\n\n" + table(),
    "padded title": "Plant report;;\n;;\n" + table(mark=";"),
    "comments": "# logger 7, firmware 2.1\n# " + table(),
    "unit line": table(header="time,p_ac,poa_global\n,W,W/m²"),
    "group line": table(header=",Inverter,Weather\ntime,p_ac,poa_global\n,W,W/m²"),
    "toa5": '"TOA5","A","CR1000","66375","Std.27","CPU:a.CR1","26415","Min"\n'
    + table('"%Y-%m-%d %H:%M:%S"', '"TIMESTAMP","p_ac","poa_global"\n"TS","W","W/m^2"\n"","Avg","Avg"'),
    "units in the names": table(header="Time,P_AC (W),poa_global [W/m²]"),
    "a wrapped name": table(header='time,"p_ac\n(W)",poa_global'),
    "a wrapped note": table(header="time,p_ac,poa_global,note", end=',"one\ntwo"'),
    "a trailing separator": table(end=","),
    "on the header only": table(header="time,p_ac,poa_global,"),
    "on one row only": table().replace("1001.25", "1001.25,,"),
    "two files joined": table(header="time,p_ac,poa_global\n,W,W/m2") * 2,
    "a row number first": "n," + table("7,%Y-%m-%d %H:%M", "Zeit,p_ac,poa_global"),
    "date and time": table("%d/%m/%Y,%H:%M", "Date,Time,p_ac,poa_global"),
    "time and date": table("%I:%M %p,%Y-%m-%d 00:00:00", "Uhrzeit,Datum,p_ac,poa_global"),
    "12-hour clock": table("%m/%d/%Y %I:%M:%S %p"),
    "two-digit years": table("%m/%d/%y %H:%M"),
    "month names": table("%d-%b-%y %H:%M"),
    "in words": table('"%A, %B %d, %Y %I:%M %p"'),
    "digits only": table("%Y%m%d%H%M%S"),
    "midnight as a date": table(lambda when: f"{when:%d.%m.%Y %H:%M}".removesuffix(" 00:00")),
    "spreadsheet days": table(lambda when: f"{when.toordinal() - 693594 + (when.hour * 60 + when.minute) / 1440:.8f}"),
    "utc by its name": table(lambda when: f"{when + pd.Timedelta('6h')}", "Time (UTC),p_ac,poa_global"),
    "an offset in the name": table(lambda when: f"{when - pd.Timedelta('1h')}", "Time GMT-07:00,p_ac,poa_global"),
    "a dash for no unit and no value": table(header="time,p_ac,poa_global\n-,W,-").replace(",\n", ",-\n"),
    "a serial number first": "sn," + table("1630269553,%Y-%m-%d %H:%M", "Zeit,p_ac,poa_global"),
    "utc by a suffix": table(lambda when: f"{when + pd.Timedelta('6h'):%m/%d/%Y %H:%M} UTC"),
    "offset after a space": table("%Y-%m-%d %H:%M:%S -0600"),
    "xlsx": workbook([NAMES, *ROWS]),
    "xlsx with a cover and a title": workbook([["Notes"], ["none"]], [["Report"], [], NAMES, *ROWS]),
    "xlsx in two sheets": workbook([NAMES, *ROWS[:2]], [NAMES, *ROWS[2:]]),
    "xlsx date and time": workbook([["Date", *NAMES], *([w.date(), w.time(), *v] for w, *v in ROWS)]),
    "json lines": "\n".join(map(json.dumps, reversed(OBJECTS))),
    "json lines, gzipped": gzip.compress("\r\n".join(map(json.dumps, OBJECTS)).encode("utf-8-sig")),
    "a json array": json.dumps(OBJECTS, indent=2),
    "line protocol": "".join(f"pv,device=roof {q}={v} {t}000000000\n" for _, t, q, v in LONG),
    "long": "time,quantity,value\n" + "".join(f"{t},{q},{v}\n" for _, t, q, v in LONG),
    "long with devices and units": "Device;Variable;Timestamp;Value;Unit\n"
    + "".join(f"roof;{q};{t};{european(v)};{'W' if q == 'p_ac' else 'W/m2'}\n" for _, t, q, v in LONG),
    "long in mixed case, with empty rows": "device,time,name,value\n"
    + "".join(f"Roof,{t},{q.upper() if t % 600 else q},{v}\n,,,\n" for _, t, q, v in LONG),
    "long parquet": pd.DataFrame(LONG, columns=["device", "time", "name", "value"]).astype({"name": "category"}),
    "parquet date and time": pd.DataFrame([[w.date(), w.time(), *v] for w, *v in ROWS], columns=["date", *NAMES]),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_form_gives_the_clean_result(read, form):
    assert read(FORMS[form]) == (VALUES, {})


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp1251", "Мощность"), ("cp932", "発電電力"), ("cp1250", "Výkon č. 1")]
)
def test_the_configured_names_settle_the_code_page(read, code_page, name):
    content = table(header=f"time,{name},poa_global").encode(code_page)
    assert read(content, plant(f'columns = {{ p_ac = "{name}" }}')) == (VALUES, {})


def test_a_unit_in_a_name_is_followed_unless_the_configuration_says_another(read):
    content = f"time,p_ac (kW),temp_air [°F]\n{NOON_S},0.5,-9999\n{NOON_S + 1},,212\n{NOON_S + 2},,32"
    assert read(content) == (
        {("roof", NOON_S, "p_ac", 500), ("roof", NOON_S + 2, "temp_air", 0)},
        {"sentinel": 1, "out_of_range": 1},
    )
    with pytest.raises(PvwatchError, match="is in kW, but roof's p_ac is in MW"):
        read(content, plant('columns = { p_ac = { unit = "MW" } }'))


def test_columns_of_one_name_go_by_the_header_line_that_tells_them_apart(read):
    content = f";WR 1;;WR 2;\n;Power;Yield;Power;Yield\n{NOON_S};1;5;2;6\n"
    assert read(content, plant('columns = { p_ac = "WR 2 Power" }'))[0] == {("roof", NOON_S, "p_ac", 2)}
    with pytest.raises(PvwatchError, match=r"take one of \['WR 1 Power', 'WR 2 Power'\]"):
        read(content, plant('columns = { p_ac = "Power" }'))


def test_a_second_header_in_another_order_stops_the_load(read):
    with pytest.raises(PvwatchError, match="a second header has 'poa_global' where the first has 'p_ac'"):
        read(table() + table(header="time,poa_global,p_ac"))
    with pytest.raises(PvwatchError, match="a second header has 'p_dc'"):
        read(table() + table(header="time,p_dc,poa_global"))


def test_rows_above_a_wider_header_are_not_taken_for_titles(read):
    assert read(table() * 2 + table(header="time,p_ac,poa_global,p_dc", end=",5")) == (VALUES, {"bad_row": 4})


@pytest.mark.parametrize(
    ("rows", "setting", "value"),
    [
        ("1,234;", 'decimal = "comma"', 1.234),
        ("1,234;", 'decimal = "point"', 1234),
        ("1,234;0,5", "", 1.234),
        ("1.234;0,5", "", 1234),
        ("1.234;20.5", "", 1.234),
        (f"1,234;\n{NOON_S};;\n" * 30 + f"{NOON_S};;7,25", "", 1.234),
    ],
)
def test_a_number_that_reads_two_ways_follows_the_setting_or_the_rest_of_the_file(
    read, monkeypatch, rows, setting, value
):
    monkeypatch.setattr(base, "BLOCK_CHARS", 100)
    rows = rows.replace("\n1,234", f"\n{NOON_S};1,234")
    assert read(f"time;p_ac;other\n{NOON_S};{rows}", plant(setting)) == ({("roof", NOON_S, "p_ac", value)}, {})


@pytest.mark.parametrize(
    ("header", "stamps", "day"),
    [
        ("time", ["01/06/2021 12:00", "01/06/2021 23:00", "02/06/2021 00:00"], "2021-06-01"),
        ("time", ["01/06/2021 12:00", "01/07/2021 06:00"], "2021-01-06"),
        ("time", ["21/06/01 12:00", "21/06/02 06:00"], "2021-06-01"),
        ("time", ["01.06.2021 12:00"], "2021-06-01"),
        ("time", ["06/06/2021 12:00"], "2021-06-06"),
        ("dd/MM/yyyy hh:mm", ["01/06/2021 12:00"], "2021-06-01"),
        ("MM/DD/YYYY", ["01/06/2021 12:00"], "2021-01-06"),
    ],
)
def test_a_file_can_prove_the_order_of_its_dates(read, header, stamps, day):
    values, _ = read(f"{header},p_ac\n" + "".join(f"{stamp},1\n" for stamp in stamps), plant(zone="UTC"))
    assert min(values)[1] == epoch(f"{day}T12:00Z")


def test_a_folder_is_one_history_and_its_files_share_the_order_of_their_dates(read, tmp_path):
    folder = tmp_path / "logs"
    (folder / "june").mkdir(parents=True)
    header, *rows = table("%d/%m/%Y %H:%M").splitlines()
    (folder / "01.csv").write_text("\n".join([header, *rows[:2]]))
    (folder / "README.txt").write_text("Exported for the installer.\n")
    (folder / "roof.jpg").write_bytes(b"\xff\xd8\0")
    with pytest.raises(PvwatchError, match="can be read two ways"):
        read(folder)
    (folder / "june/13.CSV.gz").write_bytes(gzip.compress(f"{header}\n{rows[2]}".encode()))
    assert read(folder) == (VALUES, {})
    said = Project(tmp_path, plant()).run("replay", "logs").stderr
    assert all(part in said for part in ("skipped logs/roof.jpg", "skipped logs/README.txt", "3 rows of 2 files"))


def local_times(zone, day, step):
    """Three days around `day`: true times, and what the clock showed."""
    true = pd.date_range(pd.Timestamp(day, tz="UTC") - pd.Timedelta("36h"), periods=4 * 86400 // step, freq=f"{step}s")
    return true.as_unit("s").asi8.tolist(), true.tz_convert(zone).strftime("%Y-%m-%d %H:%M:%S").tolist()


CHANGES = [
    ("America/Denver", "2021-11-07", 25),
    ("America/Denver", "2021-03-14", 23),
    ("Europe/Dublin", "2021-10-31", 25),
    ("America/Havana", "2021-11-07", 25),
    ("America/Santiago", "2021-04-03", 25),
    ("America/Santiago", "2021-09-05", 23),
    ("Australia/Lord_Howe", "2021-04-04", 24.5),
    ("Australia/Brisbane", "2020-02-29", 24),
]


@pytest.mark.parametrize(("zone", "day", "hours"), CHANGES)
def test_local_times_in_a_message_make_the_whole_day(pipeline, zone, day, hours):
    pipe, (_, shown) = pipeline(plant(zone=zone)), local_times(zone, day, 900)
    for _ in range(2):
        pipe.send({"device": "roof", "time": shown, "p_ac": [1000] * len(shown)})
    assert pipe.kpi("day", first=day, last=day)[0]["energy_kwh"] == pytest.approx(hours)


@pytest.mark.parametrize(("zone", "day", "_"), CHANGES)
@pytest.mark.parametrize("step", [1800, 420])
@pytest.mark.parametrize("order", ["oldest first", "newest first"])
def test_local_times_in_a_file_come_back_as_the_true_ones(read, zone, day, _, step, order):
    true, shown = local_times(zone, day, step)
    rows = [f"{text},{number}" for number, text in enumerate(shown)][:: 1 if order == "oldest first" else -1]
    assert read("\n".join(["time,p_ac", *rows]), plant(zone=zone)) == (
        {("roof", time_s, "p_ac", number) for number, time_s in enumerate(true)},
        {},
    )


def test_the_repeated_hour_in_long_form_across_blocks_and_in_rows_that_all_come_twice(read, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_CHARS", 150)
    true, shown = (times[40:48] for times in local_times("America/Denver", "2021-11-07", 3600))
    rows = [f"{text},{quantity},5" for text in shown for quantity in ("p_ac", "p_dc")]
    assert read("\n".join(["time,name,value", *rows]))[0] == {("roof", t, q, 5) for t in true for q in ("p_ac", "p_dc")}
    monkeypatch.undo()
    doubled = [f"{text},5" for text in shown[:4] for _ in range(2)]
    assert read("\n".join(["time,p_ac", *doubled]))[0] == {("roof", time_s, "p_ac", 5) for time_s in true[:4]}


def test_a_value_in_the_skipped_hour_is_refused_and_an_empty_row_is_not(read):
    assert read("time,p_ac\n2021-03-14 02:00,\n2021-03-14 02:30,5\n2021-03-14 03:00,6") == (
        {("roof", epoch("2021-03-14T03:00-06:00"), "p_ac", 6)},
        {"bad_time": 1},
    )


def test_months_are_cut_at_local_midnight_ten_hours_east(pipeline):
    pipe, (_, shown) = pipeline(plant(zone="Australia/Brisbane")), local_times("Australia/Brisbane", "2020-03-01", 3600)
    pipe.send({"device": "roof", "time": shown, "p_ac": [1000] * len(shown)})
    assert [(row["period"], row["energy_kwh"]) for row in pipe.kpi("month")] == [("2020-02", 26), ("2020-03", 70)]


def sunny_file(folder, header="time,p_ac,poa_global", scale=1.0, power_every=1):
    poa = 900 * np.sin(np.arange(1, 48) * np.pi / 48)
    rows = [f"{NOON_S + 900 * (n - 24)},{'' if n % power_every else 0.8 * g * scale},{g}" for n, g in enumerate(poa)]
    (folder / "a.csv").write_text("\n".join([header, *rows]))
    return "a.csv"


def test_a_rating_typed_in_kw_stops_the_load_before_anything_is_stored(tmp_path):
    done = Project(tmp_path, plant(rating_w=1)).run("replay", sunny_file(tmp_path), expect=1)
    assert "reaches 720 W, and its rating_w is 1. That is about 1000 times too high" in done.stderr
    assert not (tmp_path / "pvwatch-data").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"scale": 0.001, "header": "time,p_ac,poa_global\n,kW,"}, ["says that 'p_ac' is in kW", "1000 times too low"]),
        (
            {"power_every": 2, "scale": 0.5, "header": "time,energy_ac_interval,poa_global"},
            ["energy_ac_interval comes every 30 min but counts for 15 min"],
        ),
    ],
)
def test_the_load_summary_names_what_looks_wrong(tmp_path, options, said):
    summary = Project(tmp_path, plant()).run("replay", sunny_file(tmp_path, **options)).stderr
    assert [part for part in [*said, "Read 47 rows of 1 file, at a step of 15 min"] if part not in summary] == []


def test_the_load_summary_names_rows_of_a_long_file_that_nothing_reads(tmp_path):
    (tmp_path / "a.csv").write_text(f"time,name,value\n{NOON_S},p_ac,5\n{NOON_S},Irradiance,7")
    assert "a.csv has rows of ['Irradiance']" in Project(tmp_path, plant()).run("replay", "a.csv").stderr


@pytest.mark.slow
def test_no_damage_to_a_file_gives_anything_but_a_result_or_a_named_error(read):
    draw = random.Random(7)
    forms = [
        form.encode() if isinstance(form, str) else form for form in FORMS.values() if isinstance(form, str | bytes)
    ]
    pieces = [
        b"",
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"9" * 25,
        b"-",
        b":",
        b"/",
        b"{",
        b" ",
        b"e999",
        b".",
    ]
    pieces += ["٣".encode(), "²".encode(), b"\\ud800", b"\n\n", b"time", b"+99:99"]
    outcomes = set()
    for _ in range(500):
        content = draw.choice(forms)
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(len(content) + 1)
            content = content[:at] + draw.choice(pieces) + content[at + draw.choice([0, 0, 1, 3, 20, 1000]) :]
        try:
            outcomes.add(bool(read(content)[0]))
        except PvwatchError:
            outcomes.add("named")
    assert outcomes == {True, False, "named"}
