"""Times as portals and utilities spell them, and the headers of SMA's exports."""

import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files.column_mapping import stated_unit
from pvwatch.ingest.formats.csv_file import CsvTable
from pvwatch.ingest.parsing.times import UNREADABLE, parse_timestamps
from tests.support.plants import epoch


def powers(values):
    return {value: time_s for _, time_s, quantity, value in values if quantity == "p_ac"}


@pytest.mark.parametrize(
    "spelling",
    [
        "2021-06-13 - {0:02}",
        "13.06.2021 {0}",
        "13/06/2021 \u2013 {0}h",
        "2021-06-13_{0:02}",
        "13.06.2021, {0} Uhr",
        "2021-06-13 {0:02}:00 - {1:02}:00",
        "2021-06-13 {0:02}:00-{1:02}:00",
        "2021-06-13 {0:02}-{1:02}",
        "13.06.2021 {0:02}:00 bis 13.06.2021 {1:02}:00",
        "2021-06-13 {0:02}:00-06:00",
        "2021-06-13 {0:02}:00:00 DST",
        "13.06.2021 {0:02}:00 (Sommerzeit)",
        "So., 13. Juni 2021 {0}:00",
        "dimanche 13 juin 2021 à {0}h00",
        "13 de junio de 2021 {0}:00",
        "13-giu-21 {0}:00",
        "13 czerwca 2021 {0}:00",
        "June 13th, 2021 {0} AM",
        "2021-06-13;{0}",
        "2021-06-13;{0:02}:00 - {1:02}:00",
        "2021-06-13;{0:02}:00-{1:02}:00",
        "2021-06-13;2021-06-13 {0:02}:00",
    ],
)
def test_each_spelling_gives_the_local_hour(read, spelling):
    hours = (5, 6, 7, 8)
    rows = "".join(f"{spelling.format(hour, hour + 1)};{hour}\n" for hour in hours)
    values, refused = read(("Date;Hour;p_ac\n" if ";" in spelling else "Date;p_ac\n") + rows)
    assert (powers(values), refused) == ({hour: epoch(f"2021-06-13 {hour:02}:00-06:00") for hour in hours}, {})


def test_a_bare_date_is_local_midnight_and_not_the_time_of_the_peak(read):
    values, _ = read("Date,p_ac,Peak at\n" + "".join(f"{day} März 2021,{day},12:35\n" for day in (1, 2, 3)))
    assert powers(values) == {day: epoch(f"2021-03-0{day} 00:00-07:00") for day in (1, 2, 3)}


def test_numbered_intervals_are_not_read_as_one_midnight(read):
    with pytest.raises(PvwatchError, match="'Period' seems to number the intervals"):
        read("Date,Period,p_ac\n" + "".join(f"2021-06-13,{n},5\n" for n in range(1, 49)))


def test_the_summer_mark_settles_the_repeated_hour_in_any_order(read):
    values, _ = read("time,p_ac\n2021-11-07 01:15,1\n2021-11-07 01:30 DST,2\n2021-11-07 01:45,3\n")
    expected = {1: "01:15-07:00", 2: "01:30-06:00", 3: "01:45-07:00"}
    assert powers(values) == {value: epoch(f"2021-11-07 {clock}") for value, clock in expected.items()}


def test_a_message_does_not_take_an_hour_for_an_offset():
    assert parse_timestamps(["2021-06-13 - 05"]).seconds.tolist() == [UNREADABLE]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (
            ";;Watt;Volt;kWh\ndd/MM/yyyy HH:mm;Serial;PacTot;Udc1;EToday",
            {"Serial": None, "PacTot": "W", "Udc1": "V", "EToday": "kWh"},
        ),
        (
            f"{';SUNNY TRIPOWER 8.0' * 4}\n{';3000000001' * 4}\n"
            f";Metering.TotWhOut;GridMs.TotW (Avg);DcMs.Vol (Avg);DcMs.Vol (Avg)\n{';Analog' * 4}\n"
            "DD.MM.YYYY hh:mm;[Wh];[W];[V];[V]",
            {"Metering.TotWhOut": "Wh", "GridMs.TotW (Avg)": "W", "DcMs.Vol [1] (Avg)": "V", "DcMs.Vol [2] (Avg)": "V"},
        ),
    ],
)
def test_a_tall_header_gives_names_and_units(tmp_path, header, expected):
    (path := tmp_path / "export.csv").write_text(f"sep=;\nVersion CSV1|Tool X\n\n{header}\n13.06.2021 05:00;1;2;3;4\n")
    table = CsvTable(path, "utf-8")
    assert {table.names[index]: stated_unit(table, index) for index in range(1, 5)} == expected
