"""Alerts as they are stored and reported, and the energy that they cost on each day."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch.faults.alerts import Alert
from pvwatch.faults.examine import TALLIES
from pvwatch.faults.wording import summary
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates

_LOSS_OF_KIND = {"string_loss": "string_kwh"} | {one: f"{one}_kwh" for one in ("outage", "shading", "snow", "soiling")}


@dataclass(eq=False)
class AlertRecord:
    id: str
    array: str
    kind: str
    severity: str
    start_s: int
    end_s: int | None
    seen_s: int | None
    closed_day: int | None
    lost_kwh: float | None
    summary: str
    evidence: dict[str, float | str]
    first_loss_day: int
    daily_loss_kwh: NDArray[np.float32]  # From `first_loss_day` on.
    notified: str = ""  # What the notification routes were last told of it.

    def is_within(self, dates: Dates, zone: str) -> bool:
        """Whether it was open at any time in the range."""
        first_s, stop_s = dates.span_s(zone)
        return self.start_s < stop_s and (self.end_s is None or self.end_s > first_s)

    def as_json(self, fleet: Fleet, actions: Mapping[str, Row], now_s: float) -> Row:
        """`actions` holds what operators have recorded, by alert id."""
        array, site = fleet.arrays[fleet.numbers[self.array]], fleet.sites[fleet.numbers[self.array]]
        action, tariff = actions.get(self.id, {}), site.tariff_per_kwh
        silenced_until_s = action.get("silenced_until_s") or 0

        def time(time_s: int | None) -> str | None:
            return rfc3339(time_s, site.timezone) if time_s else None

        return {name: getattr(self, name) for name in ("id", "array", "kind", "severity")} | {
            "start": time(self.start_s),
            "end": time(self.end_s),
            "lost_kwh": self.lost_kwh,
            "summary": self.summary,
            "site": site.id,
            "array_name": array.name or array.id,
            "lost_money": None if tariff is None or self.lost_kwh is None else self.lost_kwh * tariff,
            "currency": site.currency or None,
            "evidence": self.evidence,
            "acknowledged": time(action.get("acknowledged_s")),
            "silenced_until": time(silenced_until_s * (silenced_until_s > now_s)),
            "note": action.get("note") or None,
        }


def to_records(alerts: Iterable[Alert], fleet: Fleet, number: int) -> list[AlertRecord]:
    """Of two alerts with the same kind and start, the later one is kept."""
    records, array_id = {}, fleet.ids[number]
    for alert in alerts:
        first_day = min(alert.lost_kwh, default=0)
        daily_kwh = np.zeros(max(alert.lost_kwh, default=-1) - first_day + 1, np.float32)
        daily_kwh[[day - first_day for day in alert.lost_kwh]] = list(alert.lost_kwh.values())
        records[alert.kind, alert.start_s] = AlertRecord(
            **{name: getattr(alert, name) for name in ("id", "kind", "severity", "start_s", "end_s", "seen_s")},
            array=array_id,
            closed_day=alert.closed_day,
            lost_kwh=float(daily_kwh.sum(dtype=np.float64)) if alert.lost_kwh else None,
            summary=summary(alert, array_id, fleet.sites[number]),
            evidence={name: v if isinstance(v, str) else round(float(v), 4) for name, v in alert.evidence.items()},
            first_loss_day=first_day,
            daily_loss_kwh=daily_kwh,
        )
    return list(records.values())


def select_alerts(records: Iterable[AlertRecord], fleet: Fleet, dates: Dates, only_open: bool) -> list[AlertRecord]:
    """The alerts that were open at any time in the range, oldest first."""
    found = (one for one in records if one.is_within(dates, fleet.sites[fleet.numbers[one.array]].timezone))
    wanted = (one for one in found if one.end_s is None or not only_open)
    return sorted(wanted, key=lambda one: (one.start_s, one.array, one.kind))


def daily_losses(records: Iterable[AlertRecord], tallies: Mapping[int, Mapping[str, float]]) -> pd.DataFrame:
    """For each day of one array: its tallies, the kWh lost to each kind of fault, and `lost_kwh` for all of them."""
    lost: dict[str, dict[int, float]] = {name: defaultdict(float) for name in (*_LOSS_OF_KIND.values(), "lost_kwh")}
    # Degradation beyond the warranty is a matter of years, and is not the loss of any one day.
    for record in (one for one in records if one.kind != "degradation"):
        for day, kwh in enumerate(record.daily_loss_kwh.tolist(), record.first_loss_day):
            for name in filter(None, (_LOSS_OF_KIND.get(record.kind), "lost_kwh")):
                lost[name][day] += kwh
    days = sorted(tallies.keys() | lost["lost_kwh"])
    columns = {name: [tallies[day][name] if day in tallies else 0 for day in days] for name in TALLIES}
    return pd.DataFrame(columns | {name: [kwh[day] for day in days] for name, kwh in lost.items()}, days, dtype=float)
