"""The course of each day, which degradation and fault detection read in place of years of minute records."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Ints, join_key, rows_where, run_starts, stable_order
from pvwatch.performance.operating_state import state_runs
from pvwatch.performance.samples import NO_SAMPLES, sample_days
from pvwatch.performance.threshold_sums import SWEEP_SUMS, sweep_sums
from pvwatch.timeseries.counters.daily import DAILY_STEP_MIN
from pvwatch.timeseries.pairing import Paired

RUN_COLUMNS = ["state", "start_min", "stop_min"]


class Profiles(NamedTuple):
    """Three tables with the columns `array` and `day`. In each, the rows of one device-day lie together."""

    # A row for each day with samples, states or a daily total: `own_poa` (1 if the device measured irradiance
    # itself), `step_min`, and the sums of the threshold sweep.
    days: pd.DataFrame
    samples: pd.DataFrame  # The 15-minute means.
    states: pd.DataFrame  # The runs of each operating state.

    def where(self, is_wanted: Callable[[Ints], Bools]) -> "Profiles":
        """Only the days for which `is_wanted` is true."""
        if is_wanted(self.days["day"].to_numpy()).all():
            return self
        return Profiles(*(rows_where(table, is_wanted(table["day"].to_numpy())) for table in self))

    def of_device(self, number: int) -> "Profiles":
        return Profiles(*(rows_where(table, table["array"].to_numpy() == number) for table in self))

    def within(self, days: range) -> "Profiles":
        return self.where(lambda day: (day >= days.start) & (day < days.stop))

    def with_own_poa(self) -> "Profiles":
        """Of one device's days, those on which it measured irradiance itself."""
        return self.where(lambda day: np.isin(day, self.days["day"][self.days["own_poa"] == 1]))

    def daily_total_days(self) -> Ints:
        """Of one device's days, those with no finer reading of its output than the day's energy."""
        days: Ints = self.days["day"].to_numpy()[self.days["step_min"].to_numpy() == DAILY_STEP_MIN]
        return days

    def runs_by_day(self) -> dict[int, Ints]:
        """One device's operating states, as `state_runs` gives them."""
        day, runs = self.states["day"].to_numpy(), self.states[RUN_COLUMNS].to_numpy()
        firsts = np.flatnonzero(run_starts(day))
        return dict(zip(day[firsts].tolist(), np.split(runs, firsts)[1:], strict=True))


NO_PROFILES = Profiles(
    pd.DataFrame(columns=["array", "day", "own_poa", "step_min"], dtype=int).assign(**dict.fromkeys(SWEEP_SUMS, 0.0)),
    NO_SAMPLES,
    pd.DataFrame(columns=["array", "day", *RUN_COLUMNS], dtype=int),
)


def profile_days(paired: Paired) -> Profiles:
    array, day, own = paired.device_days.array, paired.device_days.day, paired.own
    samples, (run_day, runs) = sample_days(paired), state_runs(paired)
    has_data = np.isin(join_key(array, day), join_key(samples["array"].to_numpy(), samples["day"].to_numpy()))
    has_data[run_day] = True
    is_daily = paired.metered.is_daily > 0
    has_data |= is_daily
    own_poa = np.zeros(len(day), dtype=np.int64)
    own_poa[own.device_day[own.inside & (paired.records.counts("poa_global", own.row) > 0)]] = 1
    step_min = np.where(is_daily, DAILY_STEP_MIN, own.step_min)
    columns = {"array": array, "day": day, "own_poa": own_poa, "step_min": step_min} | sweep_sums(paired)
    states = pd.DataFrame(np.column_stack([array[run_day], day[run_day], runs]), columns=NO_PROFILES.states.columns)
    return Profiles(pd.DataFrame({name: column[has_data] for name, column in columns.items()}), samples, states)


def joined_profiles(parts: Iterable[Profiles]) -> Profiles:
    """The parts together, in order of day."""
    filled = [part for part in parts if len(part.days)] or [NO_PROFILES]
    if len(filled) == 1:
        return filled[0]
    tables = (pd.concat(tables, ignore_index=True) for tables in zip(*filled, strict=True))
    return Profiles(*(table.iloc[stable_order(table["day"].to_numpy())].reset_index(drop=True) for table in tables))
