import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import ARRAY_QUANTITIES, DOUBTFUL, MAX_INPUTS, QUANTITIES
from pvwatch.timeseries.periods import Dates
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch_services.stores.samples import read_states
from pvwatch_services.stores.schema import DAY_NS, SAMPLE, WINDOWS
from pvwatch_services.stores.spans import plan_spans
from tests.support.harness import influxql
from tests.support.plants import NOON_S, plant, series, steps


def test_ids_and_rejected_text_stay_text(pipeline, store_section):
    odd_id = "Dach Süd, a=1 'x' \"y\" /$o0;--"
    pipe = pipeline(store_section + plant(array_id=odd_id.replace('"', '\\"')) + plant(site="b", array_id="Dach"))
    payload = 'a\\n "b" \\\nday,array=Dach ac_pr=9 1\r\n\t\0 é\\'
    pipe.send(series(odd_id, [NOON_S], p_ac=800, poa_global=1000), payload.encode())
    assert [row["pr"] for row in pipe.kpi("day", odd_id)] == pytest.approx([0.8])
    assert pipe.kpi("day", "Dach") == []
    assert [reject["payload"] for reject in pipe.reports.rejects(Dates())] == [payload]


def test_all_sixty_seconds_and_extreme_values_survive(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(series("roof", steps(NOON_S, 60, 1), p_ac=0.1), series("roof", [NOON_S], energy_ac=9e13, p_dc=1e-300))
    reopened = pipeline(store_section + plant())
    assert reopened.send(series("roof", steps(NOON_S, 60, 1), p_ac=5)) == 0
    (minute,) = reopened.kpi("minute")
    assert (minute["p_ac"], minute["energy_ac"], minute["p_dc"]) == (0.1, 9e13, 1e-300)


def test_a_measure_that_becomes_unknown_does_not_keep_its_old_value(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(series("roof", [NOON_S], p_ac=800, poa_global=1000))
    pipe.send(series("roof", [NOON_S + 5], p_ac=0))
    for table in WINDOWS.values():
        (row,) = pipe.store.read(table).to_pylist()
        assert (row["ac_pr"], row["ac_pr_filtered"]) == (pytest.approx(0.4), None)


def test_erasing_keeps_other_quantities_and_removes_emptied_windows(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(series("roof", [NOON_S], p_ac=800, poa_global=1000), series("roof", [NOON_S + 40 * 86400], p_ac=5))
    pipe.processor.erase(0, ["p_ac"], NOON_S // 60, NOON_S // 60 + 50 * 1440)
    pipe.processor.aggregator.aggregate_all()
    for table in WINDOWS.values():
        (row,) = pipe.store.read(table).to_pylist()
        assert (row["ac_readings"], row["insolation_kwh_m2"]) == (0, pytest.approx(1 / 60))
    pipe.send(series("roof", [NOON_S], p_ac=700))
    assert [(row["p_ac"], row["pr"]) for row in pipe.kpi("minute")] == [(700, 0.7)]


def test_more_arrays_than_one_query_takes(pipeline, store_section):
    ids = [f"a{number}" for number in range(450)]
    pipe = pipeline(store_section + plant() + "".join(f'[[site.array]]\nid = "{i}"\nrating_w = 1000\n' for i in ids))
    for second in (0, 60, 5):
        pipe.send(*(series(name, [NOON_S + second], p_ac=index + second) for index, name in enumerate(ids)))
    energy = {row["array"]: row["ac_energy_kwh"] for row in pipe.store.read(WINDOWS["year"]).to_pylist()}
    assert energy == pytest.approx({name: (2 * index + 62.5) / 60_000 for index, name in enumerate(ids)})


def test_more_rows_than_one_chunk_of_an_answer(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    message = series("roof", steps(NOON_S, 25_000, 60), p_ac=600, poa_global=800)
    assert (pipe.send(message), pipe.send(message)) == (25_000, 0)
    (month,) = pipe.store.read(WINDOWS["month"]).to_pylist()
    assert (month["ac_readings"], month["ac_energy_kwh"]) == (25_000, pytest.approx(250))


def test_dashboards_can_read_influxdb_directly(pipeline, influx, influx_section, name):
    pipe = pipeline(influx_section + plant())
    pipe.send(series("roof", steps(NOON_S, 2, 60), p_ac=[800, 450], poa_global=[1000, 500]))
    assert influxql(influx, name, "SELECT p_ac FROM record WHERE device = 'roof' LIMIT 1") == [
        {"time": "2021-06-01T18:00:00Z", "p_ac": 800}
    ]
    instants = influxql(influx, name, "SELECT pr, flags FROM instant WHERE side = 'ac'")
    assert [(row["pr"], row["flags"]) for row in instants] == [(0.8, ""), (0.9, "low_irradiance,ramp")]
    assert influxql(influx, name, "SELECT period, ac_pr_filtered FROM month") == [
        {"time": "2021-06-01T06:00:00Z", "period": "2021-06", "ac_pr_filtered": pytest.approx(0.8)}
    ]


def test_every_quantity_has_a_place_in_the_store(pipeline, store_section):
    inputs = [
        f'{{ id = "{n}", current = "input{n}_current", voltage = "input{n}_voltage", power = "input{n}_power" }}'
        for n in range(1, MAX_INPUTS + 1)
    ]
    pipe = pipeline(store_section + plant(f'status_codes = {{ 1 = "off" }}\ninputs = [{", ".join(inputs)}]'))
    sent = {quantity: index + 0.5 for index, quantity in enumerate(QUANTITIES)}
    pipe.send(series("roof", [NOON_S], **sent))
    assert pipe.kpi("minute")[0].items() >= {quantity: sent[quantity] for quantity in ARRAY_QUANTITIES}.items()
    # No message can name a doubtful reading. Screening sets those aside.
    aside = {quantity: np.array([sent[quantity]]) for quantity in DOUBTFUL.values()}
    pipe.processor.process(Batch(Readings(np.array([0]), np.array([NOON_S]), aside), []))
    stored = pipe.store.read_records(np.array([0]), NOON_S // 60, NOON_S // 60 + 1)
    assert {quantity: means.item() for quantity, means in stored.mean.items()} == sent


def test_a_newer_influxdb_format_is_refused(pipeline, influx_section):
    pipe = pipeline(influx_section + plant())
    assert pipe.store.read_number("format") == 6
    pipe.store.write_number("format", 7)
    with pytest.raises(PvwatchError, match="has format 7, and this pvwatch reads up to 6"):
        pipeline(influx_section + plant())


@pytest.mark.parametrize(
    ("change", "said"), [("user_version = 7", "has format 7"), ("application_id = 7", "another program's database")]
)
def test_a_newer_or_foreign_sqlite_file_is_refused(pipeline, tmp_path, change, said):
    pipeline(plant())
    with closing(sqlite3.connect(tmp_path / "data/pvwatch.sqlite")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (6,)
        connection.execute(f"PRAGMA {change}")
    with pytest.raises(PvwatchError, match=said):
        pipeline(plant())


def test_the_token_is_the_password_and_a_wrong_one_is_named(pipeline, guarded_influx, monkeypatch):
    influxql(guarded_influx, "", "CREATE USER pvwatch WITH PASSWORD 'right' WITH ALL PRIVILEGES")
    config = f'[influxdb]\nurl = "{guarded_influx.url}"\n' + plant()
    monkeypatch.setenv("PVWATCH_INFLUXDB_TOKEN", "wrong")
    with pytest.raises(PvwatchError, match=r"answered 401.*check PVWATCH_INFLUXDB_TOKEN"):
        pipeline(config)
    monkeypatch.setenv("PVWATCH_INFLUXDB_TOKEN", "right")
    assert pipeline(config).send(series("roof", [NOON_S], p_ac=1)) == 1


def test_influxdb_3_is_refused(pipeline):
    class Ping(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(204)
            self.send_header("X-Influxdb-Version", "3.2.0")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Ping) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(PvwatchError, match=r"is version 3\.2\.0.*no DELETE.*three days.*use 1\.x or 2\.x"):
            pipeline(f'[influxdb]\nurl = "http://127.0.0.1:{server.server_port}"\n' + plant())


@pytest.mark.parametrize("seed", range(5))
def test_planned_spans_cover_what_is_wanted_exactly_once(seed):
    random = np.random.default_rng(seed)
    owner, first = random.integers(0, 3, 30), random.integers(0, 2000, 30)
    stop = first + random.integers(1, 150, 30)
    reads = np.zeros((3, 2200), dtype=int)
    for owners, low, high in plan_spans(owner, first, stop, bucket=50):
        reads[owners, low:high] += 1
    assert reads.max() == 1
    assert all(reads[o, f:s].all() for o, f, s in zip(owner, first, stop, strict=True))


def test_a_row_that_is_being_written_is_read_whole_or_not_at_all(pipeline, store_section):
    store, days, seen = pipeline(store_section + plant()).store, range(1, 41), []
    whole = {"columns": "poa", "values": "", "own_poa": 1, "pulse": "", "step_min": 5}

    def write():
        for day in days:
            rows = (whole | {"device": f"roof{number}", "time_ns": day * DAY_NS} for number in range(200))
            store.write(SAMPLE, SAMPLE.of_rows(rows))

    with ThreadPoolExecutor(1) as pool:
        writing, day = pool.submit(write), days.start
        while day in days:
            is_written, states = writing.done(), read_states(store, None, range(day, day + 1))
            assert len(states) == 200 or not is_written, writing.exception()
            seen += [step_min for _, step_min in states.values()]
            day += len(states) == 200
    assert set(seen) == {5}
