import json
import random
import sys

import numpy as np
import pytest

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from tests.support.harness import as_bytes
from tests.support.plants import BAD_MESSAGES, NOON_S, NOW_S, bad_among_good, epoch, plant, series, singles


def decode(*messages, config=None):
    """Twice, since a decoder takes a quicker way once it knows the fields. Both must come to the same."""
    decoder = MessageDecoder(Fleet(parse_config(config or plant())))
    first, again = (decoder.decode(map(as_bytes, messages), NOW_S * 10**9) for _ in range(2))
    assert again.rejects == first.rejects
    np.testing.assert_equal(*([b.readings.device, b.readings.time_s, b.readings.reported()] for b in (again, first)))
    return again


def reading(**fields):
    return {"device": "roof", "time": NOON_S} | fields


LISTS = series("roof", [NOON_S, NOON_S + 5], p_dc=[800.5, None], poa_global=[900, 910])


@pytest.mark.parametrize(
    "messages",
    [singles(LISTS), [singles(LISTS)], [b"\r\n".join(map(as_bytes, singles(LISTS))) + b"\n"], [LISTS], [[LISTS]]],
    ids=["objects", "array", "lines", "lists", "array of lists"],
)
def test_every_form_gives_the_same_readings(messages):
    batch = decode(*messages)
    assert batch.rejects == []
    assert batch.readings.time_s.tolist() == [NOON_S, NOON_S + 5]
    np.testing.assert_array_equal(batch.readings.values["p_dc"], [800.5, np.nan])
    assert batch.readings.values["poa_global"].tolist() == [900, 910]


SPELLINGS = [
    "2021-06-01T18:00:07Z",
    "2021-06-01T12:00:07-06:00",
    "2021-06-01 23:30:07.999999999+0530",
    "2021-06-01T12:00:07",
    NOON_S + 7,
    NOON_S + 7.9,
    str(NOON_S + 7),
    (NOON_S + 7) * 10**3 + 999,
    (NOON_S + 7) * 10**9 + 999_999_999,
    float((NOON_S + 7) * 10**9),
]


@pytest.mark.parametrize("time", SPELLINGS)
def test_a_time_means_the_same_alone_and_among_other_spellings(time):
    assert decode(reading(time=time, p_dc=1)).readings.time_s.tolist() == [NOON_S + 7]
    mixed = decode(*(reading(time=other, p_dc=1) for other in [time, *SPELLINGS]))
    assert mixed.readings.time_s.tolist() == [NOON_S + 7] * (len(SPELLINGS) + 1)


def test_a_time_without_offset_follows_the_devices_clock():
    batch = decode(reading(time="2021-06-01T11:00:00", p_dc=1), config=plant('clock = "Etc/GMT+7"'))
    assert batch.readings.time_s.tolist() == [NOON_S]


def test_midnight_may_be_written_as_24_00():
    batch = decode(reading(time="2021-05-31 24:00:00-06:00", p_dc=1), reading(time="2021-05-31T24:00:01Z", p_dc=1))
    assert batch.readings.time_s.tolist() == [NOON_S - 12 * 3600]


def test_other_fields_are_ignored_beside_lists_too():
    batch = decode(LISTS | {"tags": ["a"], "firmware": 7})
    assert (len(batch.readings), batch.rejects) == (2, [])


def test_the_repeated_hour_is_read_as_its_first_pass():
    batch = decode(reading(time="2021-11-07T01:30:00", p_dc=1))
    assert batch.readings.time_s.tolist() == [epoch("2021-11-07T01:30:00-06:00")]


def test_columns_rename_and_convert_for_their_own_device_only():
    columns = 'columns = { p_dc = { name = "Pdc", unit = "kW" }, temp_air = { unit = "°F" }, time = "ts" }'
    config = plant(columns) + plant(site="b", array_id="barn")
    roof = {"device": "roof", "ts": NOON_S, "Pdc": 0.75, "temp_air": 212 / 2 - 20}
    batch = decode(roof, reading(device="barn", p_dc=5, Pdc=9, temp_air=20), config=config)
    assert batch.readings.values["p_dc"].tolist() == [750, 5]
    assert batch.readings.values["temp_air"] == pytest.approx([30, 20])


def test_a_name_that_columns_gives_to_one_quantity_is_not_read_as_another():
    batch = decode(reading(p_ac=700), config=plant('columns = { p_dc = "p_ac" }'))
    assert {name: column.tolist() for name, column in batch.readings.values.items()} == {"p_dc": [700]}


def test_each_bad_message_is_counted_under_its_reason_and_the_rest_is_kept():
    batch = decode(*bad_among_good())
    assert sorted((reject.reason, reject.count) for reject in batch.rejects) == sorted((r, 1) for r in BAD_MESSAGES)
    values = batch.readings.values
    assert values["p_dc"][~np.isnan(values["p_dc"])].tolist() == [800] * 9
    assert sorted(values["poa_global"].tolist()) == [800] * 9 + [900] * 4
    assert {r.reason: r.payload.encode() for r in batch.rejects} == {r: as_bytes(m) for r, m in BAD_MESSAGES.items()}


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "bad_json"),
        (b"\xff\xfe\xfd", "bad_json"),
        (b"[" * 100_000, "bad_json"),
        (b"42", "bad_shape"),
        ({"device": "roof", "time": [NOON_S, NOON_S + 1], "p_dc": [1]}, "bad_shape"),
        ({"device": "roof", "time": [NOON_S, NOON_S + 1], "p_dc": 1}, "not_a_number"),
        ({"time": NOON_S, "p_dc": 1}, "missing_device"),
        (reading(device=["roof"], p_dc=1), "unknown_device"),
        (reading(time=None, p_dc=1), "missing_time"),
        (reading(time="noon", p_dc=1), "bad_time"),
        (reading(time="2021-06-01", p_dc=1), "bad_time"),
        (reading(time="2021-03-14T02:30:00", p_dc=1), "bad_time"),
        (reading(time=0, p_dc=1), "bad_time"),
        (reading(time=-5, p_dc=1), "bad_time"),
        (reading(time=True, p_dc=1), "bad_time"),
        (reading(time=NOW_S + 86_401, p_dc=1), "future_time"),
        (reading(time=10**40, p_dc=1), "future_time"),
        (reading(time="9999-12-31T23:59:59", p_dc=1), "future_time"),
        (reading(power=800), "no_quantity"),
        (reading(p_dc="800"), "not_a_number"),
        (reading(p_dc=True), "not_a_number"),
        (reading(p_dc=[1]), "not_a_number"),
        (reading(p_dc=10**400), "not_finite"),
        (reading(p_dc=float("-inf")), "not_finite"),
        (reading(temp_air=-9999), "sentinel"),
        (reading(p_dc=2001), "out_of_range"),
        (reading(poa_global=-51), "out_of_range"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_be_used_has_one_reason(message, reason):
    batch = decode(message)
    assert [reject.reason for reject in batch.rejects] == [reason]
    assert len(batch.readings) == 0


def test_what_is_allowed_is_not_refused():
    batch = decode(reading(p_dc=None), reading(p_dc=-12, poa_global=-8, note="x"), reading(time=NOW_S + 86_400, p_dc=1))
    assert batch.rejects == []
    assert batch.readings.values["p_dc"].tolist() == [-12, 1]


def test_a_sentinel_is_dropped_even_where_it_would_be_in_range():
    batch = decode(reading(p_dc=65535), reading(p_dc=65534), config=plant(rating_w=100_000))
    assert [reject.reason for reject in batch.rejects] == ["sentinel"]
    np.testing.assert_equal(batch.readings.values, {"p_dc": [np.nan, 65534], "p_dc_doubtful": [65535, np.nan]})


def test_ranges_and_sentinels_are_settings():
    config = "[readings]\nsentinels = [7]\nranges = { p_dc = [0, 10] }\n" + plant("ranges = { temp_air = [0, 90] }")
    batch = decode(reading(p_dc=7), reading(p_dc=11), reading(temp_air=80), config=config)
    assert [reject.reason for reject in batch.rejects] == ["sentinel", "out_of_range"]
    np.testing.assert_equal(batch.readings.values["temp_air"], [np.nan, 80])  # The sentinel's row is kept aside.
    assert np.isnan(batch.readings.values["p_dc"]).all()


def test_a_broken_line_loses_only_itself():
    batch = decode(b"\n".join([as_bytes(reading(p_dc=1)), b'{"device": ', as_bytes(reading(p_dc=2))]))
    assert [(reject.reason, reject.payload) for reject in batch.rejects] == [("bad_json", '{"device": ')]
    assert batch.readings.values["p_dc"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "form",
    [
        "[NEST]",
        '{"device": NEST}',
        '{"device": "roof", "time": NEST}',
        '{"device": "roof", "time": 1622570400, "p_dc": NEST}',
        '{"device": "roof", "time": [1622570400], "note": NEST}',
    ],
)
def test_no_depth_of_nesting_stops_the_message_behind_it(form):
    # The depths just under the interpreter's limit parse, and are then the hardest to describe.
    limit = sys.getrecursionlimit()
    deep = [form.replace("NEST", "[" * depth + "]" * depth).encode() for depth in range(limit - 150, limit + 10)]
    batch = decode(*deep, reading(p_dc=123))
    assert len(batch.rejects) == len(deep)
    assert batch.readings.values["p_dc"].tolist() == [123]


@pytest.mark.slow
def test_damaged_messages_never_stop_the_one_behind_them():
    draw = random.Random(1)
    sample = json.dumps([LISTS, reading(time="2021-06-01T12:00:07-06:00", p_dc=1.5)]).encode()
    pieces = [
        b"",
        b"[",
        b"]",
        b"{",
        b"}",
        b'"',
        b",",
        b"\n",
        b"null",
        b"NaN",
        b"9" * 30,
        b"-",
        b"\\ud800",
        b"\xff",
        b"e9",
    ]
    for _ in range(300):
        damaged = []
        for _ in range(10):
            at = draw.randrange(len(sample))
            damaged.append(sample[:at] + draw.choice(pieces) + sample[at + draw.randrange(12) :])
        batch = decode(*damaged, reading(p_dc=123))
        assert batch.readings.values["p_dc"][-1] == 123
        assert all((r.detail + r.payload + (r.device or "")).encode() for r in batch.rejects)


def test_the_first_value_comes_first_whatever_the_forms_of_the_messages():
    forms = [
        lambda watts: reading(p_dc=watts),
        lambda watts: reading(p_dc=watts, note="an extra field"),
        lambda watts: [reading(p_dc=watts)],
        lambda watts: series("roof", [NOON_S], p_dc=watts),
        lambda watts: reading(p_dc=watts, poa_global=-9999),
    ]
    messages = [form(watts) for watts, form in enumerate(random.Random(0).choices(forms, k=200))]
    assert decode(*messages).readings.values["p_dc"].tolist() == list(range(200))


def test_epochs_and_texts_keep_their_rows_among_objects_and_lists():
    local, offset = "2021-06-01T12:00:20", "2021-06-01T18:00:30+00:00"
    batch = decode(
        series("roof", [NOON_S, (NOON_S + 5) * 1000], p_ac=[1, 2]),
        reading(time=NOON_S + 10, p_ac=3),
        series("roof", [NOON_S + 15, local], p_ac=[4, 5]),
        series("shed", [NOON_S], p_ac=[9]),
        series("roof", [NOON_S + 25, 2**63], p_ac=[6, 9]),
        [reading(time=offset, p_ac=7), reading(device="shed", p_ac=9)],
        series("roof", [NOON_S + 35], p_ac=[8]),
        reading(time="2021-06-01T12:00:40", p_ac=9),
    )
    assert (batch.readings.time_s - NOON_S).tolist() == list(range(0, 45, 5))
    assert batch.readings.values["p_ac"].tolist() == list(range(1, 10))
    assert [reject.reason for reject in batch.rejects] == ["unknown_device", "unknown_device", "future_time"]
