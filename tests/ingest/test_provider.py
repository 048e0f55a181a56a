"""Fetching from Open-Meteo's stand-in, in this process and by a clock that the test sets."""

import asyncio
import json
from email.utils import formatdate

import numpy as np
import pandas as pd
import pytest

import pvwatch
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch_services.ingest.provider import allowance
from pvwatch_services.ingest.provider import open_meteo as client
from pvwatch_services.ingest.provider.allowance import Allowance
from pvwatch_services.ingest.provider.answers import read_hours
from pvwatch_services.ingest.provider.fetcher import Fetcher, Writer
from pvwatch_services.ingest.provider.status import provider_status
from pvwatch_services.stores.base import StoreError
from pvwatch_services.stores.provider import read_calls
from tests.support.open_meteo import DAY_S, HOUR_S, power, radiation, refusal, temperature
from tests.support.plants import NOW_S, epoch

MAY_S = epoch("2021-05-01T00:00:00-06:00")
TODAY_S = epoch("2025-06-15T00:00:00-06:00")  # NOW_S is six hours later.
KEY = "s3cret/+key"


class Fetching:
    def __init__(self, pipe, server):
        self.pipe, self.server, self.now_s = pipe, server, NOW_S
        server.clock_s = lambda: self.now_s
        self.restart()

    def restart(self):
        async def revisions(readings):
            return self.pipe.processor.revisions(readings)

        async def replace(readings):
            self.pipe.processor.replace(readings)

        self._fetcher = Fetcher(self.pipe.store, Writer(revisions, replace), lambda: self.now_s)

    def run(self, after_s=0, at_once=False, aggregate=True):
        """Returns the requests that it made."""
        self.now_s, before = self.now_s + after_s, len(self.server.requests)
        self.outcome = asyncio.run(self._fetcher.run(range(len(self.pipe.fleet.ids)), at_once))
        if aggregate:
            self.pipe.processor.aggregator.aggregate_all()
        return self.server.requests[before:]

    def stored(self, quantity="ghi"):
        """The first sensor's values, by the start of their minute."""
        records = self.pipe.store.read_records(np.array([0]), 0, NOW_S // 30)
        values = zip((records.minute * 60).tolist(), records.means(quantity, np.arange(len(records))), strict=True)
        return {time_s: value for time_s, value in values if not np.isnan(value)}

    def status(self):
        return provider_status(self.pipe.store, self.now_s)[0]


@pytest.fixture
def fetching(pipeline, open_meteo):
    def start(*messages, config=None, store_section=""):
        pipe = pipeline(store_section + (config or open_meteo.plant()))
        pipe.send(*messages)
        return Fetching(pipe, open_meteo)

    return start


def hours(first_s, stop_s):
    return {time_s: radiation(time_s + HOUR_S) for time_s in range(first_s, stop_s, HOUR_S)}


def test_history_covers_the_days_with_readings_and_each_hour_is_in_its_place(fetching, store_section):
    one = fetching(power(MAY_S, 3), store_section=store_section)
    (request,) = one.run()
    assert (request["latitude"], request["longitude"], "apikey" in request) == ("39.74", "-105.18", False)
    assert one.stored() == hours(MAY_S, MAY_S + 3 * DAY_S)
    assert one.stored("temp_air") == {at: (temperature(at) + temperature(at + HOUR_S)) / 2 for at in one.stored()}
    assert set(one.stored("wind_speed").values()) == {2.5}
    assert [(day["pr"], day["pr_modelled"]) for day in one.pipe.kpi("day")] == [(pytest.approx(0.8), True)] * 3
    one.restart()
    assert one.run(DAY_S, at_once=True) == []


def test_nothing_is_sent_before_there_are_readings_and_older_ones_get_their_weather_later(fetching):
    one = fetching()
    assert one.run() == []
    one.pipe.send(power(MAY_S, 2))
    one.run()
    earlier_s = epoch("2019-05-01T00:00:00-06:00")
    one.pipe.send(power(MAY_S - DAY_S, 1), power(earlier_s, 1))
    assert [(r["start_date"], r["end_date"]) for r in one.run()] == [
        ("2021-04-30", "2021-05-01"),
        ("2019-05-01", "2019-05-02"),
    ]
    assert one.stored() == hours(earlier_s, earlier_s + DAY_S) | hours(MAY_S - DAY_S, MAY_S + 2 * DAY_S)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_zone_off_the_whole_hour_gets_whole_days_and_no_more(fetching, open_meteo, stamp):
    config = open_meteo.plant(sensor=f'stamp = "{stamp}"', zone="Asia/Kolkata")
    one = fetching(power(epoch("2021-05-01T00:30:00+05:30"), 2), config=config)
    assert (len(one.run()), one.run(at_once=True)) == (1, [])
    assert len(one.stored()) == 48
    assert all(value == radiation(at - at % HOUR_S + HOUR_S) for at, value in one.stored().items())
    assert [day["pr"] for day in one.pipe.kpi("day")] == [pytest.approx(0.8)] * 2


def test_recent_hours_come_once_an_hour_and_never_a_forecast(fetching):
    first_s = TODAY_S - 10 * DAY_S
    one = fetching(power(first_s, 10.25))
    assert [request["path"] for request in one.run(600)] == ["/v1/forecast", "/v1/archive"]
    assert one.stored() == hours(first_s, NOW_S)
    one.restart()
    assert one.run(600) == []
    assert len(one.run(HOUR_S)) == 1
    assert one.stored() == hours(first_s, NOW_S + HOUR_S)
    assert (one.status()["pending_days"], one.status()["incomplete_days"]) == (0, 0)


def test_revised_values_replace_earlier_ones_and_unchanged_ones_cause_no_work(fetching, open_meteo, store_section):
    first_s = TODAY_S - 3 * DAY_S
    one = fetching(power(first_s, 2), store_section=store_section)
    one.run()
    assert one.pipe.analyse() == ["roof"]
    assert len(one.run(HOUR_S, aggregate=False)) == 1
    assert (len(one.pipe.processor.aggregator.dirty), one.pipe.analyse()) == (0, [])

    open_meteo.radiation = lambda path, end_s: radiation(end_s) * (2 if end_s > first_s + DAY_S else 1)
    one.run(HOUR_S)
    assert [day["pr"] for day in one.pipe.kpi("day")] == pytest.approx([0.8, 0.4], abs=0.002)
    assert one.pipe.analyse() == ["roof"]

    open_meteo.radiation = lambda path, end_s: radiation(end_s) * (1.25 if path == "/v1/archive" else 1)
    assert [request["path"] for request in one.run(7 * DAY_S)] == ["/v1/archive"]
    assert [day["pr"] for day in one.pipe.kpi("day")] == pytest.approx([0.64, 0.64])


def test_a_null_is_no_zero_and_erases_nothing_and_is_asked_for_again_next_day(fetching, open_meteo):
    noon_s = MAY_S + DAY_S + 12 * HOUR_S
    open_meteo.radiation = lambda path, end_s: None if end_s == noon_s + HOUR_S else radiation(end_s)
    one, whole = fetching(power(MAY_S, 3)), hours(MAY_S, MAY_S + 3 * DAY_S)
    one.run()
    assert whole.keys() - one.stored().keys() == {noon_s}
    assert (one.status()["incomplete_days"], one.run(HOUR_S)) == (1, [])

    open_meteo.radiation = lambda path, end_s: radiation(end_s) if end_s == noon_s + HOUR_S else None
    assert [request["start_date"] for request in one.run(DAY_S)] == ["2021-05-02"]
    assert one.stored() == whole


def test_a_corrected_position_is_fetched_again(fetching, open_meteo):
    fetching(power(MAY_S, 1)).run()
    open_meteo.radiation = lambda path, end_s: 7
    moved = fetching(config=open_meteo.plant().replace("39.74", "40.5"))
    assert [request["latitude"] for request in moved.run()] == ["40.5"]
    assert set(moved.stored().values()) == {7}


def test_values_that_were_written_without_their_dirty_flags_are_written_again(fetching, influx_section, monkeypatch):
    one = fetching(power(MAY_S, 1), store_section=influx_section)

    def fail(*_):
        raise StoreError("gone")

    with monkeypatch.context() as patch:
        patch.setattr("pvwatch_services.aggregation.dirty_days.flag_dirty", fail)
        with pytest.raises(StoreError):
            one.run()
    assert (len(one.stored()), one.pipe.kpi("day")[0]["pr"]) == (24, None)
    one.restart()
    one.run()
    assert one.pipe.kpi("day")[0]["pr"] == pytest.approx(0.8)


def weather(units=None, **changes):
    hourly = {"time": [MAY_S, MAY_S + HOUR_S], "shortwave_radiation": [1, 2], "temperature_2m": [3, 4]} | changes
    return 200, json.dumps({"hourly": hourly, "hourly_units": units or {}}).encode(), {}


FAILURES = {
    "status 400: the key *** is not valid": refusal(f"the key {KEY} is not valid"),
    "status 400: bad query apikey=***": refusal("bad query apikey=s3cret/%2Bkey"),
    "status 503": (503, b"<html>", {}),
    "status 302": (302, b"", {"Location": "/v1/forecast"}),
    "more than 4 MiB": (200, b" " * (5 << 20), {}),
    "ClientPayloadError": (200, b"{", {"Content-Length": 99}),
    "JSON is malformed": (200, b"<html>\xff", {}),
    "missing required field `hourly`": (200, b"{}", {}),
    "got `str`": weather(shortwave_radiation=["1", "2"]),
    "1 values of temperature_2m for 2 times": weather(temperature_2m=[3]),
    "not whole hours in order": weather(time=[MAY_S, MAY_S]),
    "shortwave_radiation is in MJ/m2": weather({"shortwave_radiation": "MJ/m2"}),
}


@pytest.mark.parametrize("said", FAILURES)
def test_a_failure_is_named_without_the_key_and_is_made_up_for(fetching, open_meteo, monkeypatch, caplog, said):
    monkeypatch.setenv("PVWATCH_OPEN_METEO_KEY", KEY)
    one, open_meteo.answer = fetching(power(MAY_S, 1)), FAILURES[said]
    assert [request["apikey"] for request in one.run()] == [KEY]
    assert said in one.status()["problem"]
    assert said in caplog.text
    assert "s3cret" not in caplog.text + str(one.pipe.store.read_state())
    assert (one.stored(), one.status()["pending_days"], one.run(1)) == ({}, 1, [])
    open_meteo.answer = None
    one.run(HOUR_S)
    assert (len(one.stored()), one.status()["problem"]) == (24, None)


def test_a_provider_that_hangs_or_is_gone_is_tried_once_for_the_whole_fleet(fetching, open_meteo, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_S", 0.05)
    config, open_meteo.is_hanging = "".join(map(open_meteo.plant, range(5))), True
    one = fetching(*(power(MAY_S, 1, f"roof{number}") for number in range(5)), config=config)
    one.run()
    assert "did not answer within 0.05 s" in one.status()["problem"]
    open_meteo.close()
    one.run(HOUR_S)
    assert f"cannot connect to {open_meteo.url}/v1/archive" in one.status()["problem"]
    assert sum(read_calls(one.pipe.store).values()) == 2


def test_a_provider_that_is_away_is_no_fault_of_the_plant(fetching, open_meteo):
    one = fetching(power(MAY_S, 25))
    one.run()
    open_meteo.answer = refusal("under maintenance", 503)
    one.pipe.send(power(MAY_S + 25 * DAY_S, 10))
    assert len(one.run()) == 1
    assert one.pipe.alerts(MAY_S + 35 * DAY_S) == []


def test_retries_slow_down_and_a_refusal_of_everything_is_not_repeated_for_every_site(fetching, open_meteo):
    config, open_meteo.answer = "".join(map(open_meteo.plant, range(9))), refusal("no")
    one = fetching(*(power(MAY_S, 1, f"roof{number}") for number in range(9)), config=config)
    assert [len(one.run(30)) for _ in range(10)] == [3, 0, 1, 0, 0, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_holds_through_a_restart_and_for_commands(fetching, open_meteo, monkeypatch, as_date):
    monkeypatch.setattr(client, "time", type("Clock", (), {"time": lambda: NOW_S}))
    header = formatdate(NOW_S + 900, usegmt=True) if as_date else "900"
    one, open_meteo.answer = fetching(power(TODAY_S - 9 * DAY_S, 9)), refusal("limit", 429, {"Retry-After": header})
    assert len(one.run()) == 1
    open_meteo.answer = None
    one.restart()
    assert one.run(899, at_once=True) == []
    assert len(one.run(2)) == 2


def test_long_spans_count_as_several_calls_and_a_restart_forgets_none(fetching, open_meteo, monkeypatch):
    monkeypatch.setenv("PVWATCH_OPEN_METEO_CALLS_PER_DAY", "100")
    open_meteo.answer = weather()  # What is asked for matters here, and not years of weather.
    ends = [f"{year}-{day}T12:00:00-07:00" for year in (2019, 2020, 2021) for day in ("01-01", "12-31")]
    one = fetching(*(power(epoch(end), 0.1) for end in ends), power(TODAY_S, 0.25))
    assert [round(request["calls"]) for request in one.run()] == [1, 26]
    one.restart()
    assert (one.run(60), one.outcome.wait_s) == ([], HOUR_S)
    assert [round(request["calls"]) for request in one.run(HOUR_S)] == [1, 26]
    assert [request["path"] for request in one.run(2 * HOUR_S)] == ["/v1/forecast"], "history leaves room for these"


def test_processes_share_the_free_limits(pipeline, open_meteo, store_section):
    store, made = pipeline(store_section + open_meteo.plant()).store, []
    now_s, processes = NOW_S, [Allowance(store), Allowance(store)]
    while now_s < NOW_S + 1.1 * DAY_S:
        if not (wait_s := processes[len(made) % 2].spend(260, False, now_s)):
            made.append(now_s)
        now_s += wait_s or 7
    for window_s, limit in ((60, 600), (HOUR_S, 5000), (DAY_S, 10_000)):
        most = max(260 * sum(start_s <= one <= start_s + window_s for one in made) for start_s in made)
        assert 0.8 * limit < most < limit
    Allowance(store).spend(1, False, NOW_S + 3 * DAY_S)
    assert list(read_calls(store).values()) == [1]


def test_of_two_processes_that_spend_at_the_same_instant_one_gives_way(pipeline, open_meteo, monkeypatch):
    store = pipeline(open_meteo.plant()).store
    assert Allowance(store).spend(400, False, NOW_S) == 0
    reads = iter([lambda _: {}, read_calls])  # Its first read comes before the other's write.
    monkeypatch.setattr(allowance, "read_calls", lambda store: next(reads)(store))
    assert Allowance(store).spend(400, False, NOW_S) > 0
    assert sum(read_calls(store).values()) == 400


def test_a_large_fleet_asks_for_recent_hours_less_often(pipeline, open_meteo, monkeypatch):
    store = pipeline(open_meteo.plant()).store
    assert [Allowance(store).recent_interval_s(sensors) for sensors in (1, 112, 2700)] == [HOUR_S, HOUR_S, DAY_S]
    monkeypatch.setenv("PVWATCH_OPEN_METEO_CALLS_PER_DAY", "many")
    with pytest.raises(PvwatchError, match="CALLS_PER_DAY must be a whole number"):
        Allowance(store)


def test_other_units_are_converted_and_impossible_values_are_unknown():
    body = weather({"wind_speed_10m": "km/h"}, wind_speed_10m=[18, 54], shortwave_radiation=[5, -999])[1]
    means = read_hours(body, NOW_S).means
    assert means["wind_speed"].tolist() == pytest.approx([np.nan, 10], nan_ok=True)
    assert means["ghi"].tolist() == pytest.approx([5, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("url", "key", "history", "recent"),
    [
        (None, "", "https://archive-api.open-meteo.com/v1/archive", "https://api.open-meteo.com/v1/forecast"),
        (
            None,
            KEY,
            "https://customer-archive-api.open-meteo.com/v1/archive",
            "https://customer-api.open-meteo.com/v1/forecast",
        ),
        (
            "https://satellite-api.open-meteo.com/v1/archive",
            "",
            *["https://satellite-api.open-meteo.com/v1/archive"] * 2,
        ),
        *(
            (f"http://localhost:8/a{end}", KEY, "http://localhost:8/a/v1/archive", "http://localhost:8/a/v1/forecast")
            for end in ("", "/", "/v1", "/v1/archive", "/v1/forecast/", "/v1/archive?models=era5")
        ),
    ],
)
def test_addresses_as_text_only(monkeypatch, url, key, history, recent):
    monkeypatch.setenv("PVWATCH_OPEN_METEO_KEY", key)
    assert (client.address_of(url, "history"), client.address_of(url, "recent")) == (history, recent)


def test_a_full_endpoint_serves_both_kinds_and_keeps_its_parameters(fetching, open_meteo):
    config = open_meteo.plant().replace(open_meteo.url, f"{open_meteo.url}/v1/archive?models=era5")
    requests = fetching(power(TODAY_S - 8 * DAY_S, 3), config=config).run()
    assert [(one["path"], one["models"]) for one in requests] == [("/v1/forecast", "era5"), ("/v1/archive", "era5")]


@pytest.mark.parametrize(("end", "said"), [("x", "must be an address"), ("?apikey=s3cret", "PVWATCH_OPEN_METEO_KEY")])
def test_a_bad_url_is_refused(open_meteo, end, said):
    with pytest.raises(PvwatchError, match=said) as error:
        parse_config(open_meteo.plant().replace(open_meteo.url, open_meteo.url + end))
    assert "s3cret" not in str(error.value)


def test_the_python_api_fetches_nothing_and_says_so(open_meteo, tmp_path):
    (config := tmp_path / "pvwatch.toml").write_text(open_meteo.plant())
    message = power(MAY_S, 1)
    roof = pd.DataFrame({"p_ac": message["p_ac"]}, pd.to_datetime(message["time"], unit="s", utc=True))
    with pytest.warns(UserWarning, match="'met' has no frame.*uses no network"):
        assert pvwatch.analyse(roof, config=config).kpi()["pr"].isna().all()
    result = pvwatch.analyse({"roof": roof, "met": (roof / 0.8).set_axis(["ghi"], axis=1)}, config=config)
    assert (result.warnings, open_meteo.requests) == ([], [])
    assert "Open-Meteo.com" in result.credit
