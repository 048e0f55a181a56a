"""The monthly degradation estimates, and their stored history."""

import numpy as np
import pytest

from pvwatch.timeseries.periods import Dates
from pvwatch_services.stores.schema import DECOMPOSITION
from tests.support.plants import NOON_S, epoch, plant, series, sunny_days

DEGRADING_PR = 0.9 * (1 - 0.01 * np.arange(820) / 365.25)  # From 1 January 2021 to the end of March 2023.


def history(pipe):
    return [row for row in pipe.reports.degradation_history("roof", None, Dates()) if row["method"] == "decomposition"]


@pytest.mark.slow
def test_missed_months_are_caught_up_and_every_estimate_is_kept(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pr = DEGRADING_PR.copy()
    pr[400:415] = np.nan
    pipe.send(sunny_days("2021-01-01", pr))
    pipe.estimate(epoch("2022-12-31T12:00:00Z"))
    assert history(pipe) == []
    pipe.estimate(epoch("2023-01-01T12:00:00Z"))
    assert [row["through"] for row in history(pipe)] == ["2022-12"]
    pipe.estimate(epoch("2023-04-20T12:00:00Z"))
    before = history(pipe)
    assert [(row["through"], row["months"]) for row in before] == [
        ("2022-12", 24),
        ("2023-01", 25),
        ("2023-02", 26),
        ("2023-03", 27),
    ]
    assert [row["rate_pct_per_year"] for row in before] == pytest.approx([-1] * 4, abs=0.02)
    assert before[0]["estimated"].startswith("2023-01-01")

    pipe.send(sunny_days("2021-01-01", np.where(np.isnan(pr), 0.86, np.nan)))
    pipe.estimate()
    assert [row for row in history(pipe) if row["superseded"]] == [row | {"superseded": True} for row in before]
    current = pipe.reports.degradation("roof", None, Dates())
    assert (
        history(pipe)[-1]["rate_pct_per_year"]
        == current["methods"]["decomposition"]["rate_pct_per_year"]
        != before[-1]["rate_pct_per_year"]
    )

    stored = pipe.store.read(DECOMPOSITION).to_pylist()
    parts = current["methods"]["decomposition"]["parts"]
    assert [{name: row[name] for name in parts[0]} for row in stored] == list(parts)


def test_a_filter_that_keeps_nothing_says_what_to_check(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-01-01", [0.5] * 40))
    result = pipe.reports.degradation("roof", None, Dates())
    assert result["best"]["rate_pct_per_year"] is None
    assert "rating_w" in result["warnings"][0]


@pytest.mark.slow
def test_degradation_is_of_dc_once_dc_gives_a_rate(pipeline):
    pipe = pipeline(plant())
    on_ac = sunny_days("2021-01-01", DEGRADING_PR)
    pipe.send(on_ac, series("roof", [NOON_S], p_dc=900))
    pipe.estimate()
    assert pipe.reports.degradation("roof", None, Dates())["side"] == history(pipe)[-1]["side"] == "ac"
    pipe.send(series("roof", on_ac["time"], p_dc=on_ac["p_ac"]))
    pipe.estimate()
    assert pipe.reports.degradation("roof", None, Dates())["side"] == history(pipe)[-1]["side"] == "dc"
