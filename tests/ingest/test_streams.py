"""Telegraf's forms, the limits on senders, and text that must stay text."""

import csv
import gzip
import io
import json
import logging
import random
import re
import tracemalloc
import zlib
from pathlib import Path

import pytest
from influxdb_client import Point

from pvwatch.ingest.formats import base
from pvwatch.ingest.messages.parser import MAX_DEPTH
from pvwatch.ingest.messages.topics import DeviceTopics
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import encode_blocks
from pvwatch.timeseries.periods import Dates
from pvwatch_services.runtime.logs import _OneLine
from tests.ingest.test_messages import decode, reading
from tests.support.harness import Project, as_bytes, http
from tests.support.plants import NOON_S, plant, series, steps

METRIC = {"name": "pv", "tags": {"device": "roof", "host": "pi"}, "fields": {"p_ac": 800, "poa_global": 991.5}}
METRIC |= {"timestamp": NOON_S}
LINE = f'pv,device=roof,host=pi p_ac=800i,state="a \\"b\\", c=1",ok=true,poa_global=9.915e2 {NOON_S}'
ODD_ID = "=cmd|' /C x',a b=\"c\"; DROP TABLE day--{0}%s"


def values(batch):
    return batch.readings.time_s.tolist(), {name: column.tolist() for name, column in batch.readings.values.items()}


@pytest.mark.parametrize(
    "message",
    [
        METRIC,
        METRIC | {"timestamp": NOON_S * 1000},
        {"metrics": [METRIC]},
        f"{LINE}000000000\n".encode(),
        f"# from the logger\r\n\r\n{LINE}\r\n".encode("utf-8-sig"),
        LINE.replace("800i", "800u").encode(),
        json.dumps(METRIC).encode("utf-16"),
    ],
    ids=range(7),
)
def test_telegrafs_forms_give_the_native_reading(message):
    batch = decode(message)
    assert (values(batch), batch.rejects) == (([NOON_S], {"p_ac": [800], "poa_global": [991.5]}), [])


def test_the_tag_that_names_the_device_is_a_setting():
    line = f"pv,sn=roof p_ac=5 {NOON_S}".encode()
    assert "readings.device_tag" in decode(line).rejects[0].detail
    messages = line, METRIC | {"tags": {"sn": "roof"}}, {"sn": "roof", "time": NOON_S, "p_ac": 6}, reading(p_ac=7)
    batch = decode(*messages, config='[readings]\ndevice_tag = "sn"\n' + plant())
    assert batch.readings.values["p_ac"].tolist() == [5, 800, 6, 7]


def test_a_field_called_value_goes_by_its_measurement():
    assert values(decode(f"p_ac,device=roof value=5 {NOON_S}".encode())) == ([NOON_S], {"p_ac": [5]})


def test_a_broken_line_loses_only_itself():
    lines = ["cut off", "pv,device=roof p_ac= 5", "pv,device=roof p_ac=1", f'pv,device=roof p_ac="2" {NOON_S}', LINE]
    batch = decode("\n".join(lines).encode())
    assert sorted(reject.reason for reject in batch.rejects) == ["bad_line", "bad_line", "missing_time", "not_a_number"]
    assert batch.readings.values["p_ac"].tolist() == [800]


NOTES = ['"a\nb"', '"\r\n\r\n# no comment\r"', '"a\\"\n",more="\nb\\\\"', f'"log:\npv,device=roof p_ac=9 {NOON_S}\n"']
NOTED = [f"pv,device=roof note={note},p_ac={place} {NOON_S + 60 * place}\n" for place, note in enumerate(NOTES)]


def test_a_string_may_hold_line_breaks_and_one_that_never_ends_loses_only_its_line():
    cut = 'pv,device=roof note="cut\n'
    batch = decode("".join([*NOTED[:2], cut, f"pv,device=roof p_ac=7 {NOON_S}\n", *NOTED[2:], cut]).encode())
    assert batch.readings.values["p_ac"].tolist() == [0, 1, 7, 2, 3]
    assert [(reject.detail[:7], reject.payload) for reject in batch.rejects] == [
        ("line 7 ", cut.strip()),
        ("line 15", cut.strip()),
    ]


@pytest.mark.parametrize("block_chars", [1, 60, 1000])
def test_a_string_in_a_file_may_hold_line_breaks_wherever_a_block_ends(read, monkeypatch, block_chars):
    monkeypatch.setattr(base, "BLOCK_CHARS", block_chars)
    assert read("".join(NOTED)) == ({("roof", NOON_S + 60 * place, "p_ac", place) for place in range(4)}, {})


def test_lines_written_by_influxdbs_own_client_keep_their_odd_names():
    point = Point("my pv,1").tag("device", ODD_ID).field("AC power, =W", 12.5).field("note", 'x\\" y=1').time(NOON_S)
    config = plant('columns = { p_ac = "AC power, =W" }', array_id=ODD_ID.replace('"', '\\"'))
    assert values(decode(point.to_line_protocol().encode(), config=config)) == ([NOON_S], {"p_ac": [12.5]})


def test_an_odd_id_stays_text_in_the_store_and_in_csv(tmp_path, store_section, pipeline):
    config = store_section + plant(array_id=ODD_ID.replace('"', '\\"'))
    pipe = pipeline(config, "pvwatch-data")
    pipe.send(series(ODD_ID, [NOON_S, NOON_S + 60], p_ac=[800, -9999], poa_global=1000), reading(device="@a\n\x1b[2J"))
    assert pipe.kpi("day", ODD_ID)[0]["pr"] == pytest.approx(0.8)
    project = Project(tmp_path, config)
    rows = list(csv.DictReader(io.StringIO(project.run("rejects", "--csv").stdout)))
    assert sorted(row["device"] for row in rows) == [f"'{ODD_ID}", "'@a\\n\\x1b[2J"]
    assert "\x1b" not in project.run("rejects").stdout


def test_text_cannot_forge_a_line_of_the_log():
    record = logging.makeLogRecord({"msg": "refused %s", "args": ("a\nINFO stopped\x1b[2J",)})
    assert _OneLine().format(record) == "refused a\\nINFO stopped\\x1b[2J"


def test_nesting_is_limited_and_brackets_in_text_are_not_nesting():
    def nested(depth):
        return as_bytes(reading(p_ac=1))[:-1] + b', "note": ' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"

    batch = decode(nested(MAX_DEPTH), nested(MAX_DEPTH + 1), reading(p_ac=1, note='"' + "[" * 500))
    assert (len(batch.readings), [reject.detail for reject in batch.rejects]) == (2, ["nested over 100 deep"])


@pytest.mark.parametrize(
    "form",
    [
        lambda count: series("roof", steps(NOON_S, count, 1), p_ac=1),
        lambda count: [reading(p_ac=1)] * count,
        lambda count: {"metrics": [METRIC] * count},
        lambda count: b"\n".join([as_bytes(reading(p_ac=1))] * count),
        lambda count: "\n".join([LINE] * count).encode(),
        lambda count: [series("roof", steps(NOON_S, part, 1), p_ac=1) for part in (5, count - 5)],
    ],
)
def test_the_length_of_a_batch_is_limited(form):
    batch = decode(form(11), form(10), config="[limits]\nmessage_readings = 10\n" + plant())
    assert (len(batch.readings), [reject.reason for reject in batch.rejects]) == (10, ["too_large"])


@pytest.mark.parametrize("most_bytes", [60, 1000])
def test_the_size_of_a_message_is_limited(most_bytes):
    fits = as_bytes(reading(p_ac=1)).ljust(most_bytes)
    batch = decode(fits + b" ", fits, config=f"[limits]\nmessage_bytes = {most_bytes}\n" + plant())
    assert (len(batch.readings), [reject.reason for reject in batch.rejects]) == (1, ["too_large"])


@pytest.mark.parametrize(
    ("head", "part", "count", "tail"),
    [
        (b"[", b"{},", 10**6, b"{}]"),
        (b'{"metrics": [', b"[],", 10**6, b""),
        (b'{"device": "roof", "time": [1], "p_ac": [', b"1,", 10**6, b"1]}"),
        (b'{"device": "roof", "note": "\\\\", "x": {"y": [', b'"a\\",",', 10**6, b"1]}}"),
        (b'{"broken": "\n', b"[" + b"{}," * 99 + b"{}]\n", 10**4, b""),
        (b'{"device": "roof", "x": [', b"[" + b"[]," * 999 + b"[]],", 2200, b"1]}"),
        (b'{"device": "roof", "x": [', b"[" + b"1," * 999 + b"1],", 8500, b"1]}"),
        (b"pv,device=roof ", b"ab=1,", 10**6, b"a=1"),
        (b"a b=1\n", b"a b=1\r", 10**6, b""),
    ],
    ids=range(9),
)
def test_a_message_of_too_much_is_refused_before_it_is_built(head, part, count, tail):
    message, config = head + part * count + tail, "[limits]\nmessage_readings = 10_000\n" + plant()
    tracemalloc.start()
    try:
        batch = decode(message, reading(p_ac=1), config=config)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (len(batch.readings), ["split it" in reject.detail for reject in batch.rejects]) == (1, [True])
    assert peak_bytes < 3 * len(message) + 4e6


def test_a_large_message_at_the_limit_is_taken_whatever_its_strings_hold():
    wide = reading(p_ac=1, note='{}, [] \\", ' * 9, tags={"a": [1, 2]})
    lists = series("roof", steps(NOON_S, 5000, 1), p_ac=1) | {f"x{n}": [0.5] * 5000 for n in range(30)}
    lines = b"\n".join([as_bytes(wide)] * 5000)
    batch = decode([wide] * 5000, lists, lines, config="[limits]\nmessage_readings = 5000\n" + plant())
    assert (len(batch.readings), batch.rejects) == (15_000, [])


def test_a_long_name_on_a_device_topic_is_not_copied_for_each_field_within_it():
    topics = DeviceTopics(Fleet(parse_config('[mqtt]\nhost = "a"\n' + plant('topic = "json"'))))
    payload = as_bytes({"p_ac": 5, "x" * 5000: dict.fromkeys(range(1000), 1)})
    message = topics.message("json", payload, NOON_S)
    assert (len(message) < 2 * len(payload), values(decode(message))) == (True, ([NOON_S], {"p_ac": [5]}))


def test_one_message_of_many_faults_gives_few_rejects_that_count_them_all():
    batch = decode([7] * 5000 + [reading(device=f"d{number}") for number in range(3000)])
    assert (len(batch.rejects), sum(reject.count for reject in batch.rejects)) == (202, 8000)


def test_only_the_newest_rejects_of_each_reason_are_kept(pipeline, store_section):
    pipe = pipeline(store_section + "[limits]\nkept_rejects = 5\n" + plant())
    for now_s, messages in enumerate(
        [[as_bytes(reading(device="shed")), b"0x"], [b"%dx" % n for n in range(1, 9)], [b"9x"]]
    ):
        pipe.processor.process(pipe.decoder.decode(messages, (NOON_S + now_s) * 10**9))
    kept = pipe.reports.rejects(Dates())
    assert [row["device"] or row["payload"] for row in kept] == ["shed", "5x", "6x", "7x", "8x", "9x"]


def peak_memory_mb(service):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{service._popen.pid}/status").read_text())[1]) / 1000


def test_gzip_bodies_are_taken_and_a_bomb_is_refused_unopened(tmp_path, serve):
    service = serve(Project(tmp_path, plant()))
    url, declared = f"{service.url}/api/v1/readings", {"Content-Encoding": "gzip"}
    packer = zlib.compressobj(wbits=31)
    first, megabyte = (packer.compress(b" " * 10**6) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    bomb, before_mb = first + megabyte * 2000, peak_memory_mb(service)
    for headers in (declared, {}):
        status, answer, _ = http(url, bomb, headers)
        assert (status, "limits.message_bytes" in answer["error"]) == (413, True)
        assert http(url, gzip.compress(LINE.encode()), headers)[1]["accepted"] == 1
    assert http(url, zlib.compress(LINE.encode()), {"Content-Encoding": "deflate"})[1]["accepted"] == 1
    assert http(url, gzip.compress(LINE.encode())[:-9])[0] == http(url, LINE.encode(), declared)[0] == 400
    assert peak_memory_mb(service) - before_mb < 400


def test_senders_beyond_the_rate_or_the_batch_length_are_told_so(tmp_path, serve):
    service = serve(Project(tmp_path, "[limits]\nrequests_per_s = 0.001\nmessage_readings = 1\n" + plant()))
    status, answer, _ = service.post([reading(p_ac=1)] * 2)
    assert (status, "limits.message_readings" in answer["examples"]["too_large"]) == (413, True)
    status, answer, headers = service.post(reading(p_ac=1))
    assert (status, "limits.requests_per_s" in answer["error"]) == (429, True)
    assert 0 < int(headers["Retry-After"]) <= 1000
    assert service.health()[0] == 200


@pytest.mark.slow
def test_no_damage_to_a_message_of_any_form_stops_the_one_behind_it():
    draw = random.Random(3)
    config = '[mqtt]\nhost = "a"\n' + plant('topic = "json"\ntopics = { p_ac = "bare" }')
    topics = DeviceTopics(Fleet(parse_config(config)))
    local = series("roof", ["2021-11-07T01:30", "2021-11-07T01:30"], p_ac=1)
    forms = [*map(as_bytes, [METRIC, {"metrics": [METRIC] * 2}, local, 7.5]), f"{LINE}\n{LINE}".encode()]
    forms.append(json.dumps(METRIC).encode("utf-16"))
    pieces = [
        b"",
        b"\\",
        b'"',
        b",",
        b"=",
        b" ",
        b"\n",
        b"\0",
        b"\xff",
        b"9" * 400,
        b"[",
        b"{",
        b"}",
        b"null",
        b"\\ud800",
    ]
    reasons = set()
    for _ in range(200):
        damaged = []
        for message in draw.choices(forms, k=20):
            at = draw.randrange(len(message))
            damaged.append(message[:at] + draw.choice(pieces) + message[at + draw.randrange(9) :])
        damaged += [topics.message(topic, message, NOON_S) or b"" for topic in topics.names for message in damaged[:5]]
        batch = decode(*damaged, reading(p_dc=123), config=config)
        assert batch.readings.values["p_dc"][-1] == 123
        assert all(encode_blocks(batch, Fleet(parse_config(config))))
        reasons |= {reject.reason for reject in batch.rejects}
    assert reasons >= {"bad_json", "bad_line", "missing_device", "missing_time", "not_a_number"}
