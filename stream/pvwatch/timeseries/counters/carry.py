"""Account for the energy that a counter gained between one day's last reading and a later day's first."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats

_MAX_YIELD_H_PER_DAY = 12
_ROUNDING_WH = 1e-3


def with_carried_energy(days: pd.DataFrame, rating_w: Floats) -> pd.DataFrame:
    """Return one array's days, with the energy of each data gap added to the day on which the counter came back.

    The days must be in order. Aggregation sees only the records near one day, so it cannot add this energy itself.
    """
    rows = np.flatnonzero(days["counter_closing_wh"].to_numpy() > 0)
    if len(rows) < 2:
        return days
    opening_wh, closing_wh = (days[name].to_numpy()[rows] for name in ("counter_opening_wh", "counter_closing_wh"))
    day = days["day"].to_numpy()[rows]
    gain_wh = np.append(0, opening_wh[1:] - closing_wh[:-1])
    restarts = np.append(False, opening_wh[1:] < closing_wh[:-1] / 2)
    is_daily = restarts[1:].mean() >= 0.5 and np.median(closing_wh) <= 2 * _MAX_YIELD_H_PER_DAY * rating_w.max()

    # Subtract what the days in between counted from power. A frozen counter's gain may span all days since it moved.
    counted_wh = np.cumsum(days["ac_energy_kwh"].to_numpy()) * 1000
    between_wh = np.append(0, counted_wh[rows[1:] - 1] - counted_wh[rows[:-1]])
    last_moved_day = np.maximum.accumulate(np.where(np.diff(closing_wh, prepend=0) != 0, day, 0))
    span_days = 1 if is_daily else np.append(1, day[1:] - last_moved_day[:-1] + 1)
    carried_wh = np.where(restarts | is_daily, opening_wh, gain_wh - between_wh)
    is_plausible = (carried_wh > _ROUNDING_WH) & (carried_wh <= span_days * _MAX_YIELD_H_PER_DAY * rating_w[rows])

    added_kwh = np.zeros(len(days))
    added_kwh[rows[is_plausible]] = carried_wh[is_plausible] / 1000
    return days.assign(
        ac_energy_kwh=days["ac_energy_kwh"] + added_kwh,
        ac_yield_h=days["ac_yield_h"] + added_kwh * 1000 / rating_w,
        untimed_kwh=days["untimed_kwh"] + added_kwh,
    )
