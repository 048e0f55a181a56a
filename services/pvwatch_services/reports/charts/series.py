"""The time series that charts need and that no command reports."""

import time

import numpy as np
import pandas as pd

from pvwatch.faults.expected_power import ExpectedPower
from pvwatch.performance.samples import heat_factor, paired_on
from pvwatch.performance.windows import reported_side
from pvwatch.timeseries.periods import Dates, label
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.alerting.review import review
from pvwatch_services.stores.episodes import read_tallies


def samples_with_pr(data: StoredDays, dates: Dates) -> pd.DataFrame:
    """Return the samples that have power and irradiance, with `pr_stc`: PR at 25 °C, or else uncorrected PR."""
    days = range(*dates.days())
    side = reported_side(dates.select(data.sums(days.start)), "ac")
    samples = paired_on(data.profiles(days.start).within(days).samples, side).query("poa > 0")
    rating_w = data.fleet.rating_w(samples["array"].to_numpy(), samples["day"].to_numpy())
    heat = np.nan_to_num(heat_factor(samples, data.fleet.arrays[data.number]), nan=1)
    return samples.assign(pr_stc=samples["power_w"] / rating_w * 1000 / samples["poa"] / heat)


def samples_with_output(data: StoredDays, dates: Dates) -> pd.DataFrame:
    """Return the samples that have power, with `output`: power as a share of the rating."""
    days = range(*dates.days())
    side = reported_side(dates.select(data.sums(days.start)), "ac")
    samples = data.profiles(days.start).within(days).samples.dropna(subset=f"{side}_w")
    rating_w = data.fleet.rating_w(samples["array"].to_numpy(), samples["day"].to_numpy())
    return samples.assign(output=samples[f"{side}_w"] / rating_w)


def expected_power(data: StoredDays, dates: Dates) -> pd.DataFrame:
    """Return each sample's measured power, and the power that the fault detectors expected, in W."""
    days = range(*dates.days())
    expected = ExpectedPower(data.id, days)
    review(data.store, data.number, int(time.time()), days, expected.note)
    return expected.samples()


def baseline_pr(data: StoredDays, dates: Dates) -> pd.DataFrame:
    """Return the band of expected PR for each day that was evaluated, as the columns `period`, `low` and `high`."""
    days, rows = range(*dates.days()), []
    for day, tally in read_tallies(data.store, data.id).items():
        if day in days and tally["band"] > 0 and tally["reference_kwh"]:
            pr = tally["expected_kwh"] / tally["reference_kwh"]
            rows.append((label(day, "day"), pr * (1 - tally["band"]), pr * (1 + tally["band"])))
    return pd.DataFrame(rows, columns=["period", "low", "high"])
