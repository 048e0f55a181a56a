"""Unknown is not healthy, and the first page puts the worst present trouble first."""

import time
from datetime import date

import numpy as np
import pytest

from pvwatch._util.dates import DAY_S
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting.operator_actions import triage
from pvwatch_services.reports.attention import attention
from pvwatch_services.reports.fleet import fleet_page
from pvwatch_services.reports.status import blind_spot
from tests.alerting.test_journal import episode, found
from tests.support.degrading import load
from tests.support.plants import epoch, plant, series, steps
from tests.support.timelines import BARN, SHEET, fleet, healthy, site_of


def test_an_array_is_ok_only_if_it_reports_and_can_be_judged(pipeline, store_section, monkeypatch):
    keys = {"silent": "", "new": "", "sold": "end_date = 2016-01-01\n"}
    keys["serviced"] = "maintenance = [{ start = 2016-05-12, end = 2016-05-13 }]\n"
    arrays = "".join(BARN.replace("barn", name) + own for name, own in keys.items())
    pipe = pipeline(store_section + plant(SHEET, sensor="") + arrays + plant(site="home", array_id="totals"))
    frames, now_s = fleet(healthy("2016-03-28", "2016-05-12"), "roof", "silent"), epoch("2016-05-13T03:00:00-06:00")
    for name, days in (
        ("met", slice("2016-05-08", None)),
        ("roof", slice("2016-05-08", None)),
        ("silent", "2016-03-28"),
    ):
        load(pipe, frames[name].loc[days], name)
    pipe.send(series("totals", steps(now_s - 4 * 3600 - 7 * DAY_S, 6, DAY_S), energy_ac_interval=np.arange(4000, 4006)))
    pipe.review(now_s)
    monkeypatch.setattr(time, "time", lambda: now_s)

    listed = fleet_page(pipe.store)
    rows = {row["id"]: row for row in listed["rows"]}
    assert {name: row["status"] for name, row in rows.items()} == {
        **{"roof": "ok", "silent": "stale", "new": "no_readings", "totals": "not_judged"},
        **{"sold": "out_of_service", "serviced": "maintenance"},
    }
    # Its weather sensor still reports, which is no reading of its own.
    assert (rows["silent"]["data_age_s"] / DAY_S, rows["new"]["data_age_s"]) == (pytest.approx(45, abs=1), None)
    assert listed["arrays_unknown"] == fleet_page(pipe.store, status="unknown")["matches"] == 3
    assert [one["id"] for one in attention(pipe.store)["unknown"]] == ["silent", "new", "totals"]
    assert "silent, new, totals are stale or cannot be judged" in blind_spot(pipe.store, None, Dates())
    assert blind_spot(pipe.store, "roof", Dates()) == ""
    assert "roof could not be judged on any day" in blind_spot(pipe.store, "roof", Dates(last=date(2016, 5, 1)))
    assert blind_spot(pipe.store, "roof", Dates(last=date(2016, 5, 10))) == ""


def test_severity_and_then_the_present_loss_come_before_old_losses(pipeline):
    pipe = pipeline(site_of("roof", "barn", "shed", "hall", "barn2"))
    old, costly, critical, false, minor = (
        episode(0, 100, "roof", "string_loss", is_open=True),
        episode(98, 2, "barn", "string_loss", is_open=True),
        episode(99, 1, "shed", severity="critical", is_open=True),
        episode(90, 10, "hall", "derating", severity="critical", is_open=True),
        episode(50, 50, "barn2", "shading", severity="info", is_open=True),
    )
    for one, kwh in ((old, 2.0), (costly, 3.0), (critical, 1.0)):
        one.lost_kwh = dict.fromkeys(range(one.start_s // DAY_S, one.seen_s // DAY_S + 1), kwh)
    ids = {one["arrays"][0]: one["id"] for one in found(pipe, old, costly, critical, false, minor)}
    triage(pipe.store, ids["hall"], "kim", "false")
    now = attention(pipe.store)
    assert [(one["arrays"][0], one["lost_kwh_per_day"]) for one in now["incidents"]] == [
        ("shed", 1),
        ("barn", 3),
        ("roof", 2),
    ]
    assert [now[key] for key in ("critical", "warnings", "minor", "muted", "lost_kwh_per_day")] == [1, 2, 1, 1, 6]
    assert fleet_page(pipe.store)["rows"][0]["id"] == "shed"
