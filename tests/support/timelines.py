"""A plant that is healthy from 1 April. Most faults start on 10 May."""

import numpy as np
import pandas as pd

from tests.support.degrading import GAMMA, degrading, in_memory
from tests.support.plants import NOW_S, ZONE, plant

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


def found(config, roof, **others):
    """The JSON of each incident and of its alerts, oldest first."""
    analysis = in_memory(
        config, roof.dropna(how="all"), **{name: one.dropna(how="all") for name, one in others.items()}
    )
    return [
        (incident.as_json(analysis._fleet, {}, NOW_S), [alert.as_json(analysis._fleet, {}, NOW_S) for alert in alerts])
        for incident, alerts in analysis._found(None)
    ]


def incidents(config, roof, **others):
    return [incident for incident, _ in found(config, roof, **others)]


def serious(rows):
    return [row for row in rows if row["severity"] != "info"]


def site_of(*array_ids, keys=""):
    """A site whose arrays of 1 kW share the sensor `met`. The first is `roof`."""
    more = (BARN.replace("barn", array_id) + keys for array_id in array_ids[1:])
    return plant(SHEET + keys, sensor="") + "".join(more)


def fleet(frame, *array_ids):
    """The frames of `met` and of these arrays, which differ a little in output and noise."""
    random = np.random.default_rng(len(array_ids))
    factors = {one: random.normal(1, 0.01) * random.normal(1, 0.005, len(frame)) for one in array_ids}
    return {"met": frame.drop(columns="p_ac")} | {
        one: frame[["p_ac"]].mul(factor, axis=0) for one, factor in factors.items()
    }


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
