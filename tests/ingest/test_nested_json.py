"""Nested JSON, in files and in messages."""

import json

import pytest

from pvwatch.ingest.files.column_mapping import stated_unit
from pvwatch.ingest.formats.opening import OpenOptions, open_each
from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.ingest.messages.parser import MessageParser
from pvwatch.ingest.wizard.proposal import propose
from pvwatch.ingest.wizard.told import Told
from pvwatch.ingest.wizard.writing import Known, configuration
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from tests.support.plants import NOW_S, epoch

A, B = "2021-06-01 12:00:00", "2021-06-01 12:05:00"
POINTS = [{"date": A, "value": 5}, {"date": B, "value": 7}]
SHAPES = {
    "a unit beside each value": (
        [
            {"Body": {"PAC": {"Unit": u, "Value": v}}, "Head": {"Timestamp": t}}
            for t, v, u in ((A, 5, "W"), (B, 7, "kW"))
        ],
        {"Body.PAC.Value": ("W", ["5", "7 kW"])},
    ),
    "numbered and named entries": (
        [{"Time": t, "ENERGY": {"Power": [v, 1]}, "inv": [{"serial": "a", "p": v}]} for t, v in ((A, 5), (B, 7))],
        {"ENERGY.Power.0": (None, ["5", "7"]), "inv.a.p": (None, ["5", "7"])},
    ),
    "a unit at the top": (
        [{"energy": {"timeUnit": "DAY", "unit": "Wh", "values": POINTS}}],
        {"energy": ("Wh", ["5", "7"])},
    ),
    "a list for each meter": (
        [{"unit": "W", "meters": [{"type": "Production", "values": POINTS}, {"type": "FeedIn", "values": POINTS[1:]}]}],
        {"meters.Production": ("W", ["5", "7"]), "meters.FeedIn": ("W", ["", "7"])},
    ),
    "a list for each inverter": (
        [[{"name": name, "unit": "kW", "data": [[A, 5], [B, last]]} for name, last in (("east", 7), ("west", 8))]],
        {"east": ("kW", ["5", "7"]), "west": ("kW", ["5", "8"])},
    ),
    "rows below their names": ([{"columns": ["time", "pv"], "data": [[A, 5], [B, 7]]}], {"pv": (None, ["5", "7"])}),
    "parallel lists": (
        [{"hourly_units": {"pv": "kW"}, "hourly": {"time": [A, B], "pv": [5, None]}}],
        {"hourly.pv": ("kW", ["5", ""])},
    ),
    "times as keys": ([{"result": {"watts": {A: 5, B: 7}}}], {"watts": ("W", ["5", "7"])}),
    "seconds from a start": (
        [{"Start": A, "Data": {"Produced": {"Unit": "Wh", "Values": {"0": 5, "300": 7}}}}],
        {"Produced": ("Wh", ["5", "7"])},
    ),
    "times of one day": (
        [{"date": A[:10], "pv": [{"time": A[11:], "power": 5}, {"time": B[11:], "power": 7}]}],
        {"pv.power": (None, ["5", "7"])},
    ),
}


class Opened:
    proven_order = None

    def __init__(self, path, table, order):
        self.table = table


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_named_columns_with_their_units(tmp_path, shape, indent):
    documents, expected = SHAPES[shape]
    (path := tmp_path / "answer.json").write_text("\n".join(json.dumps(one, indent=indent) for one in documents))
    table = open_each([path], OpenOptions(MessageParser()), Opened)[0][0].table
    indexes = [table.names.index(name) for name in ("time", *expected)]
    times, *columns = (column.to_pylist() for column in next(table.chunks(indexes)).columns)
    assert [time.replace("T", " ") for time in times] == [A, B]
    units = [stated_unit(table, index) for index in indexes[1:]]
    assert dict(zip(expected, zip(units, columns, strict=True), strict=True)) == expected


def test_the_configuration_for_a_file_reads_the_same_messages_live(tmp_path):
    times = [f"2021-06-01T{hour:02}:00:00-06:00" for hour in range(8, 17)]
    answers = [{"Body": {"PAC": {"Unit": "kW", "Value": 2 + n}}, "Head": {"Timestamp": t}} for n, t in enumerate(times)]
    messages = [json.dumps(answer).encode() for answer in answers]
    (path := tmp_path / "roof.jsonl").write_bytes(b"\n".join(messages))
    devices, _ = propose([path], Told())
    decoder = MessageDecoder(Fleet(parse_config(configuration(devices, Known(39.7, -105.2, "America/Denver")))))
    batch = decoder.decode([*messages, b'{"Body": {"Other": 1}, "Head": {"Timestamp": 1622570400}}'], NOW_S * 10**9)
    assert batch.readings.time_s.tolist() == list(map(epoch, times))
    assert batch.readings.values["p_ac"].tolist() == list(range(2000, 11000, 1000))
    assert [reject.reason for reject in batch.rejects] == ["missing_device"]


def test_a_damaged_entry_of_a_series_is_refused(read):
    entries = [{"date": "soon", "p_ac": 1}, {"date": A, "p_ac": 5}, {"date": B, "p_ac": "high"}]
    values, refused = read(json.dumps({"data": entries}))
    assert (values, refused) == ({("roof", epoch(f"{A}-06:00"), "p_ac", 5)}, {"bad_time": 1, "not_a_number": 1})
