"""Declared maintenance acts as configured, and both it and the verdict `excused` excuse the outage loss."""

import pandas as pd
import pytest

from pvwatch._util.dates import to_day
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import maintenance, operator_actions
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.review import current_losses
from tests.alerting.test_incident_store import IDS, incidents, loaded
from tests.support.plants import NOON_S, NOW_S, epoch, plant, series, steps
from tests.support.timelines import fleet, healthy, kwh, site_of

STOP = slice("2016-05-10 09:00", "2016-05-10 14:45")


def losses(pipe, array="roof"):
    return current_losses(pipe.reports.days(array), NOW_S)


def declare(pipe, start, end, name="roof"):
    return maintenance.declare(pipe.store, find_subject(pipe.fleet, name), start, end, "new inverter", "kim")


def with_stop():
    """The frames, and the power that `roof` would have given."""
    frames = fleet(healthy("2016-05-04", "2016-05-12"), *IDS)
    missed_w = frames["roof"].loc[STOP, "p_ac"].copy()
    frames["roof"].loc[STOP] = 0
    return frames, missed_w


@pytest.mark.parametrize(("name", "end"), [("roof", "15:00"), ("golden", "12:00")])
def test_backdated_maintenance_acts_as_configured_and_excuses_what_it_covers(pipeline, store_section, name, end):
    frames, missed_w = with_stop()
    pipe = loaded(pipeline(store_section + site_of(*IDS)), frames)
    (outage,), plain = incidents(pipe), losses(pipe)
    period = declare(pipe, "2016-05-10T09:00", f"2016-05-10T{end}", name)
    at_once = losses(pipe)
    assert at_once["outage_kwh"].sum() == pytest.approx(kwh(missed_w), rel=0.05)
    assert at_once["outage_kwh"].sum() == pytest.approx(plain["outage_kwh"].sum())
    assert at_once["excused_kwh"].sum() == pytest.approx(kwh(missed_w[missed_w.index.hour < int(end[:2])]), rel=0.05)
    assert [one["start"][11:16] for one in incidents(pipe)] == [end] * (name == "golden")

    keys, place = f"maintenance = [{{ start = 2016-05-10T09:00:00, end = 2016-05-10T{end}:00 }}]\n", f'id = "{name}"\n'
    configured = loaded(pipeline(site_of(*IDS).replace(place, place + keys), "configured"), frames)
    for found in (at_once, losses(pipe)):
        pd.testing.assert_frame_equal(found, losses(configured))

    assert maintenance.withdraw(pipe.store, period["id"], "lee")["withdrawn_by"] == "lee"
    assert incidents(pipe) == [outage]
    pd.testing.assert_frame_equal(losses(pipe), plain)


def test_an_excused_incident_excuses_only_its_own_outages(pipeline):
    frames = fleet(healthy("2016-05-04", "2016-05-20"), *IDS)
    for stop in (STOP, "2016-05-19"):
        frames["roof"].loc[stop] = 0
    pipe = loaded(pipeline(site_of(*IDS)), frames)
    first, _ = incidents(pipe)
    operator_actions.triage(pipe.store, first["id"], "kim", "excused")
    excused = losses(pipe)["excused_kwh"]
    assert excused[excused > 0].to_dict() == {
        to_day(pd.Timestamp("2016-05-10").date()): pytest.approx(first["lost_kwh"])
    }
    operator_actions.triage(pipe.store, first["id"], "kim", "none")
    assert losses(pipe)["excused_kwh"].sum() == 0


def test_a_day_without_energy_in_maintenance_counts_once_for_daily_totals(pipeline):
    pipe = pipeline(plant("maintenance = [{ start = 2016-05-07, end = 2016-05-07 }]"))
    time_s = steps(epoch("2016-05-01T23:55:00-06:00"), 11, 86_400)
    pipe.send(series("roof", time_s, energy_ac_interval=[5000] * 5 + [0] * 4 + [5000] * 2))
    assert losses(pipe)[["outage_kwh", "excused_kwh"]].sum().tolist() == pytest.approx([20, 5])


def test_the_live_watch_withdraws_an_outage_once_maintenance_is_declared(pipeline):
    pipe, minute = pipeline(plant()), steps(0, 60, 1)
    pipe.send(series("roof", NOON_S + 60 * minute, p_ac=700.0 * (minute < 20), poa_global=800 + minute))
    watch = LiveWatch(pipe.store)
    watch.run(NOON_S + 3600, NOON_S + 3600)
    (outage,) = pipe.reports.incidents(Dates())
    declare(pipe, outage["start"][:10], outage["start"][:10])
    watch.run(NOON_S + 3601, NOON_S + 3600)
    assert pipe.reports.incidents(Dates()) == []


@pytest.mark.parametrize(
    ("start", "end", "said"),
    [
        ("2016-05-10", "2016-05-09", "ends before it starts"),
        ("soon", "2016-05-09", "takes dates such as"),
        ("0216-05-10", "2016-05-11", "takes dates such as"),
        (None, "9999-12-31", "takes dates such as"),
        ("2016-05-10", None, "give the end"),
    ],
)
def test_wrong_times_are_refused(pipeline, start, end, said):
    with pytest.raises(PvwatchError, match=said):
        declare(pipeline(plant()), start, end)
