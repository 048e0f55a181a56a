"""Results depend only on the set of readings."""

import random
from itertools import pairwise

import pytest

from pvwatch_services.stores.schema import WINDOWS
from tests.support import harness
from tests.support.plants import NOON_S, cloudy_stream, epoch, plant, series, singles, steps, sunny_days

# The turn of a year and of a month, a 25-hour day, and an ordinary noon. Each day between them is reviewed too.
STARTS_S = [epoch(time) for time in ("2021-12-31T23:20-07:00", "2021-11-07T00:40-06:00", "2021-11-20T11:00-07:00")]


def results(pipe):
    reported = {by: pipe.kpi(by) for by in harness.WINDOWS}
    return reported, {period: pipe.store.read(table).to_pylist() for period, table in WINDOWS.items()}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_order_batching_repeats_and_restarts_change_no_bit(pipeline, store_section, seed):
    draw = random.Random(seed)
    config = plant(f'gamma_pdc = -0.004\nstamp = "{["start", "end"][seed % 2]}"', sensor="")
    readings = []
    for start_s in STARTS_S:
        power, _ = cloudy_stream(seed, start_s, 400, draw.choice([5, 17, 60, 300]))
        _, weather = cloudy_stream(seed, start_s, 400, draw.choice([5, 60, 600]))
        readings += singles(power) + singles(weather)
    orderly = pipeline(config, "orderly")
    distinct = orderly.send(*readings)

    # A reading's quantities may also arrive in separate messages.
    apart = [{"device": r["device"], "time": r["time"], name: r[name]} for r in readings for name in list(r)[2:]]
    shuffled = apart + draw.choices(readings, k=len(readings) // 2)
    draw.shuffle(shuffled)
    cuts = [0, 1, *sorted(draw.sample(range(2, len(shuffled)), 8)), len(shuffled)]
    pipe, stored = pipeline(store_section + config), 0
    for first, stop in pairwise(cuts):
        stored += pipe.send(*shuffled[first:stop], aggregate=draw.random() < 0.4)
        if draw.random() < 0.3:
            pipe = pipeline(store_section + config)
    pipe.processor.aggregator.aggregate_all()

    reported, windows = results(orderly)
    assert any(row["pr_filtered"] for row in reported["day"])
    assert results(pipe) == (reported, windows)
    assert stored == distinct


def test_five_second_readings_one_at_a_time_give_the_same_bits(pipeline, store_section):
    readings = singles(cloudy_stream(1, NOON_S, 40)[0])
    live, at_once = pipeline(store_section + plant()), pipeline(plant(), "at once")
    for reading in readings:
        live.send(reading, aggregate=False)
    at_once.send(*readings)
    assert live.kpi("minute") == at_once.kpi("minute") != []


def test_a_reading_that_is_a_year_late_corrects_every_stored_window(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(series("roof", steps(NOON_S, 59, 60), p_ac=600), sunny_days("2022-06-01", [0.8]))
    pipe.send(series("roof", [NOON_S + 59 * 60], p_ac=600))
    for table in WINDOWS.values():
        assert pipe.store.read(table)["ac_energy_kwh"][0].as_py() == pytest.approx(0.6)


def test_a_report_does_not_wait_for_aggregation(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(sunny_days("2021-06-01", [0.8]))
    pipe.send(sunny_days("2021-06-02", [0.9]), aggregate=False)
    assert pipe.store.read(WINDOWS["month"])["ac_pr"].to_pylist() == pytest.approx([0.8])
    assert pipe.kpi("month")[0]["pr"] == pytest.approx(0.85)


def test_arrays_aggregated_together_do_not_affect_each_other(pipeline):
    other = plant(site="far", array_id="barn", zone="Asia/Tokyo", rating_w=900)
    power, weather = cloudy_stream(2, NOON_S, 2000)
    barn = series("barn", steps(NOON_S - 86400, 200, 900), p_dc=700, poa_global=950)
    together, alone = pipeline(other + plant(sensor="")), pipeline(plant(sensor=""), "alone")
    together.send(barn, power, weather)
    alone.send(power, weather)
    assert [together.kpi(by) for by in harness.WINDOWS] == [alone.kpi(by) for by in harness.WINDOWS]
    assert together.kpi("year", "barn")[0]["pr"] == pytest.approx(700 / 900 / 0.95)
