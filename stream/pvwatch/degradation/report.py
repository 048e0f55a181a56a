"""Gather what the methods need from an array's days, and give the result that `pvwatch degradation` reports."""

from functools import cache, partial

import msgspec
import pandas as pd
from msgspec.structs import asdict

from pvwatch._util.columns import Row
from pvwatch._util.dates import day_at, first_of_month
from pvwatch._util.errors import PvwatchError
from pvwatch.degradation.assessment import Assessment, assess
from pvwatch.degradation.estimate import SoilingFinding
from pvwatch.degradation.history import MIN_MONTHS, History
from pvwatch.degradation.irradiance_source import irradiance_source, without_irradiance
from pvwatch.degradation.limits import below_declared_limits
from pvwatch.degradation.other_devices import ClearDays, OtherDevices, ReadPeer, read_afresh
from pvwatch.degradation.robust.findings import SensorFinding
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.samples import INTERVAL_MIN, at_first_rating, months_of
from pvwatch.performance.threshold_sums import THRESHOLDS_W_M2
from pvwatch.performance.windows import reported_side
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.timeseries.periods import Dates, within


class Degradation(Assessment, frozen=True):
    """An array's degradation rate by every method. `best` is the one to quote."""

    array: str
    side: Side
    soiling: SoilingFinding | None
    sensor: SensorFinding | None
    warranty_pct_per_year: float | None = None  # The rate that the warranty allows. It is negative, as a loss is.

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


class Histories:
    """An array's AC and DC history over the months that have ended. `read_peer` lets a caller cache other devices."""

    def __init__(self, data: DailyData, dates: Dates, now_s: float, read_peer: ReadPeer = read_afresh) -> None:
        fleet, number, (first_day, stop_day) = data.fleet, data.number, dates.days()
        span = range(first_day, min(stop_day, first_of_month(day_at(now_s, fleet.zones[number]))))
        self._site, self._array = fleet.sites[number], fleet.arrays[number]
        days, (profiled, samples, _) = within(data.sums(), span), data.profiles().within(span)
        self.sides: list[Side] = [side for side in SIDES if days[f"{side}_readings"].any()]
        recorded = samples = at_first_rating(samples, fleet)
        if (interval_min := self._array.thresholds.efficiency_interval_min) != INTERVAL_MIN:
            recorded = data.resampled(profiled["day"].to_numpy(), interval_min)
        self.is_modelled, other_kind = irradiance_source(data, profiled)
        self._samples, self._recorded, days, profiled = (
            without_irradiance(table, other_kind) for table in (samples, recorded, days, profiled)
        )
        filtered = {"filtered": self._array.thresholds.filter_min_poa_w_m2}
        swept = {str(threshold): float(threshold) for threshold in THRESHOLDS_W_M2}
        for side in self.sides:
            days = below_declared_limits(days, self._samples, self._array, side, filtered)
            profiled = below_declared_limits(profiled, self._samples, self._array, side, swept)
        self.days, self._profiled, self._others = days, profiled, OtherDevices(data, span, read_peer)

        months, self._peers, self._modelled = months_of(profiled), ClearDays(), dict[str, pd.DataFrame]()
        is_long = len(months) and months[-1] - months[0] + 1 >= MIN_MONTHS
        if is_long and not self.is_modelled and self._samples["poa_global"].notna().any():
            # The sensor that the array takes its irradiance from is no second opinion.
            self._peers = self._others.sensors(fleet.weather[number] if profiled["own_poa"].mean() < 0.5 else None)
            self._modelled = self._others.modelled_series()

    def assess(self, side: Side) -> Assessment:
        own = (self._site, self._array, side, self.days, self._samples, self._recorded)
        history = History(*own, self._peers, self._modelled, self.is_modelled, partial(self._others.arrays, side))
        return assess(history, self._profiled)


def report_degradation(
    data: DailyData, side: Side | None, dates: Dates, now_s: float, read_peer: ReadPeer = read_afresh
) -> Degradation:
    histories = Histories(data, dates, now_s, read_peer)
    assessed = cache(histories.assess)
    if side is None:
        # A DC channel that was added lately must not hide years of AC.
        rated = (one for one in reversed(histories.sides) if assessed(one).best.reason is None)
        side = next(rated, reported_side(histories.days, "dc"))
    methods, best = assessed(side).methods, assessed(side).best
    soiling, sensor = getattr(methods[best.method], "soiling", None), getattr(methods["robust"], "sensor", None)
    warranty = data.fleet.arrays[data.number].warranty_pct_per_year
    found: Row = {"soiling": soiling, "sensor": sensor, "warranty_pct_per_year": warranty and -abs(warranty)}
    return Degradation(**asdict(assessed(side)), array=data.id, side=side, **found)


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
