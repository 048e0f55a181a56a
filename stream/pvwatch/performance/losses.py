"""Where the energy went that the light would have given at the nameplate's efficiency."""

import time
from collections import defaultdict

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, Row, ratio, to_rows
from pvwatch._util.dates import DAY_S
from pvwatch.faults.examine import TALLIES
from pvwatch.performance.windows import reported_side
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels
from pvwatch_services.alerting.alert_store import stands
from pvwatch_services.alerting.review import is_reviewed, review
from pvwatch_services.reports.base import Report
from pvwatch_services.stores.alerts import daily_loss_kwh, to_row
from pvwatch_services.stores.schema import ALERT, LOSS, NS

_CAUSE_OF_KIND = {
    "outage": "outage",
    "string_loss": "string",
    "shading": "shading",
    "snow": "snow",
    "soiling": "soiling",
}
CAUSES = ("temperature", *_CAUSE_OF_KIND.values(), "clipping", "curtailment")


class LossReport(Report):
    def losses(self, array_id: str, by: Grouping, dates: Dates) -> list[Row]:
        """The causes and `other_kwh` add up to `reference_kwh` less `energy_kwh`."""
        number = self._fleet.find_array(array_id)
        history = self._days_with_all_energy(number)
        days = dates.select(history)
        side, day = reported_side(days, "ac"), days["day"].to_numpy()
        period = bounds(day, by)[0]
        rating_kw = self._fleet.rating_w(np.full(len(day), number), day) / 1000
        known = (
            pd.DataFrame(
                {
                    "reference_kwh": (days["insolation_kwh_m2"] * rating_kw).where(days["poa_h"] > 0),
                    "energy_kwh": days[f"{side}_energy_kwh"].where(days[f"{side}_readings"] > 0),
                }
            )
            .groupby(period)
            .sum(min_count=1)
        )
        sums = self._loss_sums(number, history, day, by)
        causes = {f"{cause}_kwh": sums[f"{cause}_kwh"].where(known.notna().all(axis=1)).to_numpy() for cause in CAUSES}
        reference_kwh, energy_kwh = (known[name].to_numpy() for name in known)
        place = {
            "period": labels(day, by),
            "reference_kwh": reference_kwh,
            "energy_kwh": energy_kwh,
        }
        other_kwh = reference_kwh - energy_kwh - sum(causes.values())
        return list(to_rows(place | causes | {"other_kwh": other_kwh, "side": [side] * len(known)}))

    def _loss_sums(self, number: int, history: pd.DataFrame, day: Ints, by: Grouping) -> pd.DataFrame:
        """For the period of each of these days: each cause's loss, `lost_kwh` and `availability`."""
        store, array_id, site = self._store, self._fleet.ids[number], self._fleet.sites[number]
        alerts = store.read(ALERT, [array_id]).to_pylist()
        stored = store.read(LOSS, [array_id])
        tallies = pd.DataFrame(
            {name: stored[name].to_numpy() for name in TALLIES}, stored["time_ns"].to_numpy() // (DAY_S * NS)
        )
        if len(day) and not is_reviewed(store, number, int(history["day"].max())):
            found = review(store, number, int(time.time()))
            alerts = [row for row in alerts if stands(row, found)]
            alerts += [to_row(alert, array_id, site) for alert in found.alerts.values()]
            fresh = pd.DataFrame(list(found.tallies.values()), list(found.tallies), list(TALLIES), np.float64)
            tallies = pd.concat([tallies[tallies.index < found.first_day], fresh])

        lost: dict[str, dict[int, float]] = {name: defaultdict(float) for name in (*_CAUSE_OF_KIND.values(), "lost")}
        # Ageing beyond the warranty is a matter of years, and no loss of any one day.
        for row in (row for row in alerts if row["kind"] != "degradation"):
            for one, kwh in daily_loss_kwh(row).items():
                for name in filter(None, (_CAUSE_OF_KIND.get(row["kind"]), "lost")):
                    lost[name][one] += kwh
        columns = {f"{name}_kwh": [by_day.get(one, 0.0) for one in day.tolist()] for name, by_day in lost.items()}
        sums = (
            tallies.reindex(day, fill_value=0.0).assign(**columns).groupby(bounds(day, by)[0]).sum().astype(np.float64)
        )
        available_h = sums["available_h"].to_numpy()
        return sums.assign(
            availability=ratio(available_h, available_h + sums["down_h"].to_numpy()),
            lost_kwh=sums["lost_kwh"].where(sums["expected_kwh"] > 0),
        )
