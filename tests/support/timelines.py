"""A plant that is healthy from 1 April. Most faults start on 10 May."""

import pandas as pd

from tests.support.degrading import GAMMA, degrading
from tests.support.plants import ZONE

SHEET = f"gamma_pdc = {GAMMA}\n"
BARN = '[[site.array]]\nid = "barn"\nrating_w = 1000\nweather = "met"\n' + SHEET
FAULT = slice("2016-05-10", "2016-05-19")


def healthy(first="2016-04-01", last="2016-05-31", step_min=15):
    """Around the clock, with the night as zero."""
    frame = degrading(years=2, rate=0, step_min=step_min).rename(columns={"p_dc": "p_ac"}).loc[first:last]
    times = pd.date_range(
        first, pd.Timestamp(last) + pd.Timedelta(days=1), freq=f"{step_min}min", tz=ZONE, inclusive="left"
    )
    night = {"p_ac": 0, "poa_global": 0}
    return frame.reindex(times).fillna(night).ffill().bfill()


def timeline(alerts):
    return [(alert["kind"], alert["start"][5:10], alert["end"] and alert["end"][5:10]) for alert in alerts]


def kwh(power_w):
    return power_w.sum() / 4000


def hours(frame, first, stop):
    return (frame.index.hour >= first) & (frame.index.hour < stop)


def during(frame, days=FAULT):
    return frame.index.isin(frame.loc[days].index)


def is_sunny(frame):
    return frame["poa_global"] > 0.8 * frame["poa_global"].groupby(
        [frame.index.month, frame.index.tz_convert("UTC").time]
    ).transform("max")
