import pytest

from pvwatch.timeseries.periods import Dates
from tests.support.degrading import GAMMA, degrading, load
from tests.support.plants import epoch, plant, series

KEEP = "[service]\nkeep_minutes_days = 400\n"
NOW_S = epoch("2018-04-02T12:00:00Z")  # So the records before February 2017 go.


def results(pipe):
    return pipe.kpi("month"), pipe.reports.degradation("roof", None, Dates()), pipe.reports.alerts(Dates())


@pytest.mark.slow
def test_old_minute_records_are_deleted_and_their_results_are_kept(pipeline, store_section):
    frame, sheet = degrading(years=2.2), f"gamma_pdc = {GAMMA}"
    frame.loc["2016-06-10", "p_dc"] = 0
    pipe = pipeline(store_section + KEEP + plant(sheet, sensor=""))
    load(load(pipe, frame[["p_dc"]]), frame.drop(columns="p_dc"), "met").analyse(NOW_S)
    before = results(pipe)
    assert before[1]["best"]["reason"] is None
    assert [alert["kind"] for alert in before[2]] == ["outage"]
    # Nothing is deleted for a day after the last change, in case a history is still being loaded.
    assert pipe.kpi("minute", last="2016-01-02")
    pipe.analyse(NOW_S + 86_400)
    assert pipe.kpi("minute", last="2017-02-01")[0]["period"].startswith("2017-01-31")
    assert len(pipe.store.read_records(pipe.fleet.weather[[1]], 0, epoch("2017-01-30T00:00:00Z") // 60)) == 0
    assert results(pipe) == before

    late = series("roof", [epoch("2016-06-10T12:00:30-06:00"), epoch("2017-02-01T00:00:30-07:00")], p_dc=0)
    assert pipe.send(late) == 1
    assert [(row["reason"], row["count"]) for row in pipe.reports.rejects(Dates())] == [("too_old", 1)]

    rerated = pipeline(store_section + KEEP + plant(sheet, sensor="", rating_w=2000))
    old_pr, new_pr = ({row["period"]: row["pr"] for row in rows} for rows in (before[0], rerated.kpi("month")))
    assert new_pr == pytest.approx({month: pr / (1 + (month >= "2017-02")) for month, pr in old_pr.items()}, rel=1e-3)
