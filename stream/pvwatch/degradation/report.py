"""Gather what the methods need from an array's days, and give the result that `pvwatch degradation` reports."""

from collections.abc import Callable
from functools import cache

import msgspec
import pandas as pd
from msgspec.structs import asdict

from pvwatch._util.columns import Row
from pvwatch._util.dates import day_at, first_of_month
from pvwatch._util.errors import PvwatchError
from pvwatch.degradation.assessment import Assessment, assess
from pvwatch.degradation.history import MIN_MONTHS, History
from pvwatch.degradation.robust.clear_sky import clear_days
from pvwatch.degradation.robust.findings import SensorFinding, SoilingFinding
from pvwatch.degradation.series import Series
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.samples import INTERVAL_MIN, at_first_rating, months_of
from pvwatch.performance.windows import reported_side
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.timeseries.periods import Dates, within

_MOST_PEERS = 3
ClearDays = dict[str, Series | None]  # By device id.
ReadClearDays = Callable[[DailyData, range], ClearDays]


class Degradation(Assessment, frozen=True):
    """An array's degradation rate by every method. `best` is the one to quote."""

    array: str
    side: Side
    soiling: SoilingFinding | None
    sensor: SensorFinding | None

    def __repr__(self) -> str:
        best = self.best
        if best.reason:
            return f"<Degradation of {self.array}: no rate, since `{best.method}` {best.reason}>"
        interval = f"95%: {best.low:+.2f} to {best.high:+.2f}"
        return f"<Degradation of {self.array}, {self.side.upper()}: {best.rate_pct_per_year:+.2f} %/year ({interval})>"

    def to_frame(self) -> pd.DataFrame:
        """Return each method's rate and 95% interval in %/year, or its reason for giving none."""
        names = ["rate_pct_per_year", "low", "high", "reason"]
        rows = [[getattr(estimate, name) for name in names] for estimate in self.methods.values()]
        table = pd.DataFrame(rows, pd.Index(list(self.methods), name="method"), names)
        return table.astype(dict.fromkeys(names[:3], float))

    def to_dict(self) -> Row:
        """Return the JSON of `pvwatch degradation`."""
        result = msgspec.json.decode(msgspec.json.encode(self))
        for estimate in result["methods"].values():
            del estimate["warnings"]
        shown = ("rate_pct_per_year", "low", "high", "reason", "method", "why", "months")
        return {"array": self.array, "side": self.side, **result, "best": {key: result["best"][key] for key in shown}}


def read_clear_days(data: DailyData, days: range) -> ClearDays:
    """The result is empty for a device without an irradiance sensor."""
    profiles = data.profiles(only_own_poa=True).within(days)
    return {data.id: clear_days(profiles.samples, data.fleet.sites[data.number])} if len(profiles.days) else {}


class Histories:
    """An array's AC and DC history over the months that have ended. `read_peer` lets a caller cache the peers."""

    def __init__(self, data: DailyData, dates: Dates, now_s: float, read_peer: ReadClearDays = read_clear_days) -> None:
        fleet, number, (first_day, stop_day) = data.fleet, data.number, dates.days()
        span = range(first_day, min(stop_day, first_of_month(day_at(now_s, fleet.zones[number]))))
        self._site, self._array = fleet.sites[number], fleet.arrays[number]
        self.days, (self._profiled, samples, _) = within(data.sums(), span), data.profiles().within(span)
        self.sides: list[Side] = [side for side in SIDES if self.days[f"{side}_readings"].any()]
        self._samples = self._recorded = at_first_rating(samples, fleet)
        if (interval_min := self._array.thresholds.efficiency_interval_min) != INTERVAL_MIN:
            self._recorded = data.resampled(self._profiled["day"].to_numpy(), interval_min)
        months, self._peers = months_of(self._profiled), ClearDays()
        # The sensor that the array takes its irradiance from is no second opinion.
        own_sensor = fleet.weather[number] if self._profiled["own_poa"].mean() < 0.5 else None
        for other in fleet.site_devices(number) if len(months) and months[-1] - months[0] + 1 >= MIN_MONTHS else ():
            if other != own_sensor and len(self._peers) < _MOST_PEERS:
                self._peers |= read_peer(data.of(other), span)

    def assess(self, side: Side) -> Assessment:
        history = History(self._site, self._array, side, self.days, self._samples, self._recorded, self._peers)
        return assess(history, self._profiled)


def report_degradation(
    data: DailyData, side: Side | None, dates: Dates, now_s: float, read_peer: ReadClearDays = read_clear_days
) -> Degradation:
    histories = Histories(data, dates, now_s, read_peer)
    assessed = cache(histories.assess)
    if side is None:
        # A DC channel that was added lately must not hide years of AC.
        rated = (one for one in reversed(histories.sides) if assessed(one).best.reason is None)
        side = next(rated, reported_side(histories.days, "dc"))
    soiling, sensor = (getattr(assessed(side).methods["robust"], key, None) for key in ("soiling", "sensor"))
    return Degradation(**asdict(assessed(side)), array=data.id, side=side, soiling=soiling, sensor=sensor)


def with_options(
    data: DailyData, min_poa_w_m2: float | None, interval_min: int | None, period: str | None
) -> DailyData:
    """The array's days under the thresholds that these options replace."""
    if min_poa_w_m2 is not None and not 0 < min_poa_w_m2 < 2000:
        raise PvwatchError(f"the irradiance threshold must be between 0 and 2000 W/m², not {min_poa_w_m2}")
    if interval_min is not None and not 1 <= interval_min <= 60:
        raise PvwatchError(f"the recording interval must be from 1 to 60 minutes, not {interval_min}")
    given = {f"{method}_min_poa_w_m2": min_poa_w_m2 for method in ("filter", "monthly", "efficiency", "yoy")}
    named = given | {"efficiency_interval_min": interval_min, "efficiency_period": period}
    changes = {name: value for name, value in named.items() if value is not None}
    return data.of(data.number, data.fleet.with_thresholds(data.number, **changes)) if changes else data
