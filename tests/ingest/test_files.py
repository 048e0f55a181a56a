import gzip

import pandas as pd
import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats import base as tables
from tests.support.plants import NOON_S, plant

DAY_S = 86400
CLEAN = "time,p_ac,poa_global\n2021-06-01T12:00:00,800.5,1000\n2021-06-13T09:05:00,,990\n"
CLEAN_VALUES = {
    ("roof", NOON_S, "p_ac", 800.5),
    ("roof", NOON_S, "poa_global", 1000),
    ("roof", NOON_S + 12 * DAY_S - 175 * 60, "poa_global", 990),
}


def with_times(first, second):
    return CLEAN.replace("2021-06-01T12:00:00", first).replace("2021-06-13T09:05:00", second)


SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", ", "),
    "upper case": CLEAN.upper(),
    "header in words": CLEAN.replace("p_ac,poa_global", "P AC,Poa-Global"),
    "empty rows": "\n" + CLEAN.replace("\n2021-06-13", "\n\n,,\n2021-06-13") + ",,\n",
    "nan": CLEAN.replace(",,", ",NaN,"),
    "n/a": CLEAN.replace(",,", ",#N/A,"),
    "unnamed time": CLEAN.removeprefix("time"),
    "offsets": with_times("2021-06-01 18:00:00Z", "2021-06-13 09:05:00-06:00"),
    "offset on one": with_times("2021-06-01 18:00:00Z", "2021-06-13 09:05:00"),
    "epochs": with_times(str(NOON_S), str((NOON_S + 12 * DAY_S - 175 * 60) * 1000)),
    "month first": with_times("6/1/2021 12:00", "6/13/2021 9:05"),
    "day first": with_times("01.06.2021 12:00:00", "13.06.2021 09:05:00"),
    "year first": with_times("2021/6/1 12:00", "2021/06/13 9:05"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_csv_reads_the_same_however_it_was_saved(read, form):
    assert read(SAVED_AS[form]) == (CLEAN_VALUES, {})


@pytest.mark.parametrize("zone", [None, "America/Denver"])
def test_parquet_times_may_be_an_index_with_or_without_a_zone(read, zone):
    times = pd.DatetimeIndex(["2021-06-01 12:00", "2021-06-13 09:05"], tz=zone)
    assert read(pd.DataFrame({"p_ac": [800.5, None], "poa_global": [1000, 990]}, times)) == (CLEAN_VALUES, {})


def test_a_file_longer_than_one_block_loses_no_row_and_finds_its_date_order_late(read, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARS", 100)
    values, refused = read("time,p_ac\n" + "".join(f"{day}/6/2021 12:00,{day}\n" for day in range(1, 31)))
    assert (values, refused) == ({("roof", NOON_S + (day - 1) * DAY_S, "p_ac", day) for day in range(1, 31)}, {})


def test_dates_that_read_two_ways_need_the_setting(read):
    content = "time,p_ac\n1/6/2021 12:00,5\n"
    with pytest.raises(PvwatchError, match=r"'1/6/2021 12:00' can be read two ways.*date_order"):
        read(content)
    assert read(content, plant('date_order = "day_first"'))[0] == {("roof", NOON_S, "p_ac", 5)}


def test_bad_cells_and_rows_are_counted_and_the_rest_is_kept(read):
    rows = [f"{NOON_S},off,900", f"{NOON_S + 1},65535,inf", f"{NOON_S + 2},5", ",5,5", "soon,5,5", f"{NOON_S + 3},7,"]
    values, refused = read("\n".join(["time,p_ac,poa_global", *rows]))
    assert values == {("roof", NOON_S, "poa_global", 900), ("roof", NOON_S + 3, "p_ac", 7)}
    assert refused == dict.fromkeys(
        ["not_a_number", "sentinel", "not_finite", "bad_row", "missing_time", "bad_time"], 1
    )


@pytest.mark.parametrize("broken", [f'{NOON_S + 1},5,"cleaned', '"16225', f'{NOON_S + 1},5" rain,"a ""b""'])
def test_an_open_quote_loses_only_its_row(read, broken):
    rows = ["time,p_ac,note", f'"{NOON_S}","1","a, ""b"""', broken, f'{NOON_S + 2},2,5" rain', f"{NOON_S + 3},3,"]
    values, refused = read("\n".join(rows))
    assert (sorted(value for *_, value in values), refused) == ([1, 2, 3], {"bad_row": 1})


def test_parquet_with_two_time_columns_takes_the_named_one_or_asks(read):
    frame = pd.DataFrame({"loaded_at": [pd.Timestamp("2024-01-01")], "p_ac": [5]}, [pd.Timestamp("2021-06-01 12:00")])
    assert read(frame)[0] == read(frame.rename_axis("timestamp"))[0] == {("roof", NOON_S, "p_ac", 5)}
    with pytest.raises(PvwatchError, match="all hold times; name the right one"):
        read(frame.rename_axis("taken_at"))


def test_parquet_may_hold_its_dates_as_text(read):
    frame = pd.DataFrame(
        {"time": ["6/1/2021 12:00", "6/13/2021 9:05"], "p_ac": [800.5, None], "poa_global": [1000, 990]}
    )
    assert read(frame) == (CLEAN_VALUES, {})


TWO_DEVICES = plant('columns = { p_ac = { name = "P", unit = "kW" } }', sensor='columns = { temp_air = "T" }')


def test_rows_belong_to_each_device_whose_columns_the_file_has(read):
    assert read(f"time,P,T\n{NOON_S},0.5,20", TWO_DEVICES)[0] == {
        ("roof", NOON_S, "p_ac", 500),
        ("met", NOON_S, "temp_air", 20),
    }
    assert read(f"time,T,wind_speed\n{NOON_S},20,3", TWO_DEVICES)[0] == {
        ("met", NOON_S, "temp_air", 20),
        ("met", NOON_S, "wind_speed", 3),
    }


def test_a_device_column_comes_before_that_and_the_flag_before_both(read):
    content = (
        f"device,time,P,T\nroof,{NOON_S},0.5,20\nmet,{NOON_S + 1},0.6,21\nshed,{NOON_S + 2},,22\n,{NOON_S + 3},,23"
    )
    assert read(content, TWO_DEVICES) == (
        {("roof", NOON_S, "p_ac", 500), ("met", NOON_S + 1, "temp_air", 21)},
        {"unknown_device": 1, "missing_device": 1},
    )
    assert read(content, TWO_DEVICES, "roof")[0] == {("roof", NOON_S, "p_ac", 500), ("roof", NOON_S + 1, "p_ac", 600)}


@pytest.mark.parametrize(
    ("content", "config", "said"),
    [
        ("", None, "the file is empty"),
        ("time,power\n1,2", None, r"none of its columns is a quantity: it has \['time', 'power'\]"),
        (f"time,p_dc\n{NOON_S},5", TWO_DEVICES, "give --device"),
        (f"time;p_ac\n{NOON_S};1,234", None, "column 'p_ac' holds '1,234', which can be read two ways: .* decimal = "),
        (f"time;p_ac\n{NOON_S};1.234", None, "can be read two ways"),
        (f"time,p_ac,p_ac\n{NOON_S},1,2", None, "2 columns are named 'p_ac'"),
        ("row,p_ac\n1,5", None, "column 'row' holds no ISO 8601 or epoch times"),
        ("date,p_ac\n2021-06,5", None, "column 'date' holds no ISO 8601 or epoch times"),
        (b"\x89PNG\0\0\0", None, "neither text"),
        (b"PK\x03\x04...", None, "save it as CSV"),
        (b"PAR1...", None, "cannot read"),
        (gzip.compress(CLEAN.encode())[:-12], None, "cannot read"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_a_file_that_cannot_be_read_says_why(read, content, config, said):
    with pytest.raises(PvwatchError, match=said):
        read(content, config)
