"""What figures need beyond the commands' JSON."""

import time
from datetime import date

import numpy as np
import pandas as pd

from pvwatch._util.dates import DAY_S, to_date
from pvwatch.performance.samples import heat_factor, paired_on
from pvwatch.performance.windows import reported_side
from pvwatch.timeseries.periods import Dates, label
from pvwatch_services.aggregation.stored_days import Current
from pvwatch_services.alerting.review import TRACED, review
from pvwatch_services.reports.base import Report
from pvwatch_services.stores.samples import unpack
from pvwatch_services.stores.schema import LOSS, NS


class DetailReport(Report):
    def zone(self, array_id: str) -> str:
        return str(self._fleet.zones[self._fleet.find_array(array_id)])

    def last_date(self, array_id: str, dates: Dates) -> date | None:
        days = dates.select(self._days(self._fleet.find_array(array_id)))
        return to_date(days["day"].max()) if len(days) else None

    def samples(self, array_id: str, dates: Dates) -> pd.DataFrame:
        """The paired samples, with `pr_stc`: plain PR where it cannot be corrected."""
        number = self._fleet.find_array(array_id)
        current = Current(self._store, number)
        side = reported_side(dates.select(current.days(dates.days()[0])), "ac")
        samples = paired_on(unpack(dates.select(current.sample_rows(since=dates.days()[0]))), side)
        samples = samples[samples["poa"] > 0]
        rating_w = self._fleet.rating_w(samples["array"].to_numpy(), samples["day"].to_numpy())
        heat = np.nan_to_num(heat_factor(samples, self._fleet.arrays[number]), nan=1)
        return samples.assign(pr_stc=samples["power_w"] / rating_w * 1000 / samples["poa"] / heat)

    def expected(self, array_id: str, dates: Dates) -> pd.DataFrame:
        """Each sample as the detectors saw it."""
        traced = review(self._store, self._fleet.find_array(array_id), int(time.time()), range(*dates.days())).traced
        return pd.concat(traced, ignore_index=True) if traced else pd.DataFrame(columns=TRACED, dtype=np.float64)

    def normal_pr(self, array_id: str, dates: Dates) -> pd.DataFrame:
        """`period`, `low` and `high`, for the days that were judged."""
        first, stop = dates.days()
        rows = self._store.read(LOSS, [array_id], (first * DAY_S * NS, stop * DAY_S * NS)).to_pandas()
        rows = rows[rows["band"] > 0]
        pr = rows["expected_kwh"] / rows["reference_kwh"]
        periods = [label(day, "day") for day in rows["time_ns"] // (DAY_S * NS)]
        return pd.DataFrame({"period": periods, "low": pr * (1 - rows["band"]), "high": pr * (1 + rows["band"])})
