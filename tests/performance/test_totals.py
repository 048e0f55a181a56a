"""Totals, budgets and availabilities, against the same sums in plain pandas."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import pvwatch
from pvwatch._util.columns import to_rows
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.totals import of_subject
from pvwatch_services.reports.sites import site_overview, sites_overview
from pvwatch_services.reports.totals import read_stored
from tests.support.harness import Pipeline, assert_same_rows
from tests.support.plants import ZONE, plant, series

TIMES = pd.date_range("2021-05-01", "2021-06-30 23:00", freq="h", tz=ZONE)
SUN = np.cos((TIMES.hour.to_numpy() - 12.5) * np.pi / 15).clip(0).round(3)
POA = 950 * SUN * np.random.default_rng(0).uniform(0.7, 1, len(TIMES) // 24).repeat(24)
RATINGS_KW, PRS = {"big": 20, "small": 2, "bare": 5, "far": 8}, {"big": 0.85, "small": 0.6, "bare": 0.8, "far": 0.75}
BUDGET = f"energy_kwh = {[6200] * 12}, insolation_kwh_m2 = {[270] * 12}"
DEGRADING = "first_year = 2019, degradation_pct_per_year = 1"
CONFIG = (
    plant(array_id="big", rating_w=20_000).replace(
        "[[site.array]]",
        f'portfolios = ["fund"]\nbudget = {{ {BUDGET}, {DEGRADING} }}\n[[site.array]]',
    )
    + '[[site.array]]\nid = "small"\nrating_w = 2000\n[[site.array]]\nid = "bare"\nrating_w = 5000\n'
    + plant(f"budget = {{ energy_kwh = {[1500] * 12} }}", site="other", array_id="far", rating_w=8000)
)
JUNE = Dates(date(2021, 6, 1), date(2021, 6, 30))


def readings():
    frames = {
        name: pd.DataFrame({"p_ac": kw * PRS[name] * POA, "poa_global": POA}, TIMES) for name, kw in RATINGS_KW.items()
    }
    frames["bare"]["poa_global"] = np.nan
    frames["big"].loc["2021-06-10":"2021-06-12", "p_ac"] = 0  # An outage.
    frames["small"].loc["2021-06-03":"2021-06-08", "p_ac"] = np.nan
    frames["big"].loc["2021-05-20":"2021-05-24", "poa_global"] = np.nan
    frames["far"].loc["2021-06-15":"2021-06-24"] = np.nan
    return frames


FRAMES = readings()
ROWS = pd.concat(frame.assign(array=name, kw=RATINGS_KW[name]) for name, frame in FRAMES.items())


@pytest.fixture(scope="module")
def pipe(tmp_path_factory):
    pipe = Pipeline(CONFIG, tmp_path_factory.mktemp("totals"))
    for name, frame in FRAMES.items():
        columns = {key: frame[key].astype(object).where(frame[key].notna(), None) for key in frame}
        pipe.send(series(name, TIMES.as_unit("s").asi8, **columns))
    pipe.analyse()
    with pipe.store:
        yield pipe


def totals(pipe, by="month", dates=None, **subject):
    return pipe.reports.totals(find_subject(pipe.fleet, **subject), by, dates or Dates())


@pytest.mark.parametrize(
    ("subject", "arrays"),
    [
        ({"name": "golden"}, ["big", "small", "bare"]),
        ({"portfolio": "fund"}, ["big", "small", "bare"]),
        ({"portfolio": "all"}, list(RATINGS_KW)),
    ],
)
def test_a_total_adds_energy_and_weighs_pr_by_rating_and_valid_time(pipe, subject, arrays):
    rows = ROWS[ROWS["array"].isin(arrays)]
    valid = rows[rows["p_ac"].notna() & (rows["poa_global"] >= 20)]
    pr = (
        valid["p_ac"].groupby(valid.index.month).sum()
        / (valid["poa_global"] * valid["kw"]).groupby(valid.index.month).sum()
    )
    with_power = (rows["kw"] * rows["p_ac"].notna()).groupby(rows.index.month).sum()
    found = pd.DataFrame(totals(pipe, **subject))
    assert list(found["energy_kwh"]) == approx(list(rows["p_ac"].groupby(rows.index.month).sum() / 1000))
    assert list(found["pr"]) == approx(list(pr))
    assert list(found["coverage"]) == approx(list(with_power / rows["kw"].groupby(rows.index.month).sum()))


def test_the_total_of_one_array_is_that_array(pipe):
    for total, own in zip(totals(pipe, site="other"), pipe.kpi("month", "far"), strict=True):
        assert_same_rows(
            [{name: total[name] for name in own if not name.startswith("fitted")}],
            [{name: value for name, value in own.items() if not name.startswith("fitted")}],
        )


def test_the_budget_degrades_and_follows_the_range(pipe):
    may, _ = totals(pipe, site="golden")
    assert may["budget_kwh"] == approx(6200 * 0.99**2)
    assert may["budget_ratio"] == approx(may["energy_kwh"] / may["budget_kwh"])
    assert may["budget_ratio_weather"] == approx(may["pr"] * 27 * 270 / may["budget_kwh"])
    (across,) = totals(pipe, "all", Dates(date(2021, 5, 22), date(2021, 6, 3)), site="golden")
    assert across["budget_kwh"] == approx(6200 * 0.99**2 * (10 / 31 + 3 / 30))
    assert totals(pipe, portfolio="all")[0]["budget_kwh"] == approx(may["budget_kwh"] + 1500)
    assert pipe.kpi("month", "big")[0]["budget_kwh"] is None


def test_days_without_data_are_on_neither_side_of_the_budget_ratio(pipe):
    _, june = pipe.kpi("month", "far")
    assert (june["budget_kwh"], june["budget_ratio"]) == approx((1500, june["energy_kwh"] / 1000))
    assert pipe.reports.waterfall(find_subject(pipe.fleet, "far"), JUNE)["no_data_kwh"] == approx(-500)


def test_an_outage_shows_in_the_availabilities_and_the_waterfall(pipe):
    lost_kwh = 20 * 0.85 * pd.Series(POA, TIMES)["2021-06-10":"2021-06-12"].sum() / 1000
    _, june = totals(pipe, site="golden")
    expected = june["energy_kwh"] / (june["energy_kwh"] + lost_kwh)
    assert (june["availability_energy"], june["availability_contractual"]) == approx((expected, expected), abs=0.003)
    steps = pipe.reports.waterfall(find_subject(pipe.fleet, "golden"), JUNE)
    assert steps["outage_kwh"] == approx(-lost_kwh, rel=0.03)
    # Only `big` and `small` have a sensor, and `small` lacks six days.
    insolation = pd.Series(POA * (POA >= 20), TIMES)["2021-06"].resample("D").sum() / 1000
    more_sun = insolation / (270 / 30) - 1
    weather_kwh = june["budget_kwh"] / 30 / 27 * (22 * more_sun.sum() - 2 * more_sun["2021-06-03":"2021-06-08"].sum())
    assert steps["weather_kwh"] == approx(weather_kwh)
    assert sum(steps.values()) - steps["energy_kwh"] == approx(june["energy_kwh"])


def test_energy_without_irradiance_is_no_gain_in_the_losses(pipe):
    may, _ = pipe.reports.losses("big", "month", Dates())
    assert may["gaps_kwh"] == approx(-FRAMES["big"]["p_ac"]["2021-05-20":"2021-05-24"].sum() / 1000)
    assert may["other_kwh"] == approx(0.15 * may["reference_kwh"], rel=0.01)
    for row in pipe.reports.total_losses(find_subject(pipe.fleet, portfolio="all"), "month", Dates()):
        causes = [kwh or 0 for name, kwh in row.items() if name.endswith("_kwh")][2:]
        assert sum(causes) == approx(row["reference_kwh"] - row["energy_kwh"])


def test_pages_show_the_numbers_of_the_commands(pipe):
    site, (total,) = find_subject(pipe.fleet, "golden"), totals(pipe, "all", JUNE, site="golden")
    assert_same_rows(list(to_rows(read_stored(pipe.store, site, JUNE).kpi("all", 1 << 20))), [total])
    fleet = find_subject(pipe.fleet, portfolio="all")
    listed = sites_overview(pipe.store, fleet, None, fleet.sites)["rows"][0]
    names = ("energy_kwh", "pr", "coverage", "budget_ratio")
    assert [listed[name] for name in names] == approx([total[name] for name in names])
    weakest, (own,) = site_overview(pipe.store, site, JUNE)["rows"][0], pipe.kpi("all", "small", None, "2021-06-01")
    assert [weakest[name] for name in names[:3]] == approx([own[name] for name in names[:3]])


def test_the_heat_map_puts_the_weak_array_first_and_leaves_its_gap_blank(pipe):
    heat_map, _, waterfall = of_subject(pipe.store, find_subject(pipe.fleet, "golden"), JUNE)
    assert heat_map.layout["yaxis"]["ticktext"][0] == "small"
    assert heat_map.data[0]["z"][0][:3] == [approx(0.6 / 0.8), approx(0.6 / 0.8), None]
    assert waterfall.data[0]["x"][:4] == ["Budget", "No data", "Weather", "Outage"]


def test_the_pandas_api_gives_the_same_totals(pipe, tmp_path):
    (path := tmp_path / "pvwatch.toml").write_text(CONFIG)
    frames = {name: frame.dropna(axis=1, how="all") for name, frame in FRAMES.items()}
    found, names = (
        pvwatch.analyse(frames, config=path).kpi("month", portfolio="all"),
        ["pr", "budget_ratio", "lost_kwh"],
    )
    assert found[names].to_numpy() == approx(pd.DataFrame(totals(pipe, portfolio="all"))[names].to_numpy())


@pytest.mark.parametrize(
    ("budget", "cause"),
    [
        ("energy_kwh = [1, 2]", "twelve figures"),
        (f"energy_kwh = {[150_000] * 12}", "in kWh, not Wh"),
        (f"energy_kwh = {[150] * 12}, degradation_pct_per_year = 0.5", "needs `first_year`"),
    ],
)
def test_a_budget_that_makes_no_sense_is_refused(budget, cause):
    with pytest.raises(PvwatchError, match=cause):
        parse_config(plant(f"budget = {{ {budget} }}"))
