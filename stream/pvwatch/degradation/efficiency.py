"""Fit the temperature coefficient, the rating and the trend of efficiency to the data, as in Sauer (2012)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from msgspec import Struct
from msgspec.structs import asdict, replace

from pvwatch._util.columns import Bools, Floats, Ints, rows_where, sum_by
from pvwatch._util.regression import median, quantile_by, robust_fit, robust_line
from pvwatch.degradation.decomposition import decompose
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.history import History, NoRateError, cell_temperature_c, without_limited, without_outages
from pvwatch.degradation.lines import fit_line
from pvwatch.performance.samples import INTERVAL_MIN, column, months_of, paired_on, time_days
from pvwatch.physics.inverter import dc_power_w, nominal_voltage_v, string_voltage_v
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.physics.temperature import STC_TEMP_C
from pvwatch.timeseries.periods import bounds

_MIN_SAMPLES = 50
_MIN_TEMP_SPREAD_K = 2.0
_PERIODS_PER_YEAR = {"day": 365, "week": 52, "month": 12}


class Fitted(Struct, frozen=True, kw_only=True):
    """The temperature coefficient and rating that the data show, beside those of the datasheet."""

    power: str  # "ac", "dc", or "dc_from_ac"
    gamma_pdc: float | None = None
    datasheet_gamma_pdc: float | None
    rating_w: float | None = None
    datasheet_rating_w: float
    rating_guessed: bool = False  # If so, `datasheet_rating_w` is a guess of `init`, and not from a datasheet.
    samples: int = 0
    reason: str | None = None


@dataclass(frozen=True)
class Efficiency:
    """Sauer's three methods and the fitted values, which share their filtering steps."""

    history: History

    @cached_property
    def from_ac(self) -> bool:
        history = self.history
        no_dc = history.side == "ac" or history.recorded["dc_poa"].isna().all()
        return bool(history.array.inverter and no_dc and history.recorded["ac_poa"].notna().any())

    @cached_property
    def _samples(self) -> pd.DataFrame:
        """Return the samples outside outages, with `cell_c`, `efficiency` in W per W/m², and `transience`."""
        history, array = self.history, self.history.array
        samples = paired_on(history.recorded, "ac" if self.from_ac else history.side)
        samples = samples.assign(cell_c=cell_temperature_c(samples, array), transience=_transience(samples))
        samples = without_limited(samples, array)
        if array.inverter and self.from_ac:
            voltage_v = column(samples, "v_dc")
            modelled_v = string_voltage_v(array.string, column(samples, "cell_c")) if array.string else None
            fallback_v = nominal_voltage_v(array.inverter) if modelled_v is None else modelled_v
            voltage_v = np.where(np.isnan(voltage_v), fallback_v, voltage_v)
            if np.isnan(voltage_v).all():
                raise NoRateError("needs v_dc, or the setting `string` and a temperature, to read the inverter's table")
            samples = samples.assign(power_w=dc_power_w(array.inverter, column(samples, "power_w"), voltage_v))
        samples = without_outages(samples, array)
        samples = samples.assign(efficiency=samples["power_w"] / samples["poa"])
        return samples[["day", "minute", "step_min", "hours", "power_w", "poa", "cell_c", "transience", "efficiency"]]

    @cached_property
    def _linear_range(self) -> pd.DataFrame:
        """Return the samples in the range of irradiance where power is proportional to it."""
        limits = self.history.array.thresholds
        poa_range = limits.efficiency_min_poa_w_m2, limits.efficiency_max_poa_w_m2
        samples = rows_where(self._samples, self._samples["poa"].between(*poa_range).to_numpy())
        if len(samples) < _MIN_SAMPLES:
            inside = " within the inverter's table" * self.from_ac
            raise NoRateError(
                f"needs {_MIN_SAMPLES} samples of {self.history.side.upper()} power{inside} at "
                f"{limits.efficiency_min_poa_w_m2:g} to {limits.efficiency_max_poa_w_m2:g} W/m², and has {len(samples)}"
            )
        return samples

    @cached_property
    def _gamma_and_rating(self) -> tuple[float, float, int]:
        samples = rows_where(self._linear_range, self._linear_range["cell_c"].notna().to_numpy())
        if len(samples) < _MIN_SAMPLES:
            raise NoRateError("needs temp_module or temp_air")
        cell_c, poa = column(samples, "cell_c"), column(samples, "poa")
        if cell_c.std() < _MIN_TEMP_SPREAD_K:
            raise NoRateError("needs a temperature that varies, to fit the temperature coefficient")
        # The paper has no term for time. Without one, degradation would bias the coefficient through the seasons.
        day = time_days(samples)
        years = (day - day.mean()) / YEAR_DAYS * (np.ptp(day) > YEAR_DAYS)
        design = np.column_stack([np.ones(len(day)), cell_c - STC_TEMP_C, years])
        at_stc, slope, degradation = robust_fit(design, column(samples, "efficiency")).tolist()
        if not (at_stc > 0 and abs(slope / at_stc) < 0.012):
            raise NoRateError("finds no plausible temperature coefficient; check the temperature sensor")
        gamma = slope / at_stc
        factor = 1 + gamma * (cell_c - STC_TEMP_C) + degradation / at_stc * years
        rating_w, _ = robust_line(poa, column(samples, "power_w") / factor, 1000)
        return gamma, rating_w, len(samples)

    def fitted(self) -> Fitted:
        array = self.history.array
        power = "dc_from_ac" if self.from_ac else self.history.side
        datasheet = Fitted(power=power, datasheet_gamma_pdc=array.gamma_pdc, datasheet_rating_w=array.rating_w)
        datasheet = replace(datasheet, rating_guessed=array.is_rating_guessed)
        try:
            gamma, rating_w, count = self._gamma_and_rating
        except NoRateError as error:
            return replace(datasheet, reason=str(error))
        return replace(datasheet, gamma_pdc=gamma, rating_w=rating_w, samples=count)

    def _delta(self, samples: pd.DataFrame) -> Floats:
        """Return each sample's relative deviation from the fitted rating, corrected to 25 °C (equation 7)."""
        gamma, rating_w, _ = self._gamma_and_rating
        at_stc = column(samples, "efficiency") / (1 + gamma * (column(samples, "cell_c") - STC_TEMP_C))
        return at_stc * 1000 / rating_w - 1

    @property
    def _step_min(self) -> float:
        return median(column(self._linear_range, "step_min"))

    @cached_property
    def _steady(self) -> pd.DataFrame:
        """Return the samples without passing clouds, if the data can show them, and without outliers such as snow."""
        samples, limits = self._linear_range, self.history.array.thresholds
        self.history.require_two_years(self._samples)
        if self._step_min <= INTERVAL_MIN:
            samples = rows_where(samples, column(samples, "transience") <= limits.efficiency_max_transience)
        if len(samples) < _MIN_SAMPLES:
            raise NoRateError(f"needs {_MIN_SAMPLES} samples in steady irradiance, and has {len(samples)}")
        if self.fitted().reason is None:
            relative, limit = 1 + self._delta(samples), limits.efficiency_max_delta
        else:
            # Without a temperature correction, efficiency varies about twice as much.
            relative, limit = column(samples, "efficiency"), 2 * limits.efficiency_max_delta
        known = ~np.isnan(relative)
        if known.sum() < _MIN_SAMPLES:
            raise NoRateError(f"needs {_MIN_SAMPLES} samples in steady irradiance that have a temperature")
        known[known] = _near_the_line(time_days(samples)[known], relative[known], limit)
        return rows_where(samples, known)

    def delta(self) -> Estimate:
        self.history.require_two_years(self._samples)
        if self._step_min > INTERVAL_MIN:
            raise NoRateError(f"needs a step of 15 minutes or less to filter out clouds, and has {self._step_min:.0f}")
        relative, day = 1 + self._delta(self._steady), time_days(self._steady)
        start, slope = robust_line(day, relative, day[0])
        months, slot = np.unique(months_of(self._steady), return_inverse=True)
        monthly = fit_line(months, quantile_by(slot, relative, len(months)), "steady irradiance")
        return _with_rate(monthly, 100 * YEAR_DAYS * slope / start)

    def linear(self) -> Estimate:
        monthly = fit_line(*self._efficiency_by("month"), "steady irradiance")
        if monthly.months % 12:
            partial = "efficiency_linear has a seasonal bias, since the record is not a whole number of years"
            monthly = replace(monthly, warnings=(partial,))
        if (period := self.history.array.thresholds.efficiency_period) == "month":
            return monthly
        number, values = self._efficiency_by(period)
        return _with_rate(monthly, _line_rate(number - number[0] + 1, values, period))

    def decomposition(self) -> Estimate:
        parts = asdict(decompose(*self._efficiency_by("month"), what="efficiency in steady irradiance"))
        monthly = Estimate(**{name: value for name, value in parts.items() if name != "parts"})
        if (period := self.history.array.thresholds.efficiency_period) == "month" or monthly.reason:
            return monthly
        number, values = self._efficiency_by(period)
        count, t = _PERIODS_PER_YEAR[period], np.arange(1, number[-1] - number[0] + 2)
        window = np.ones(count) if count % 2 else np.convolve(np.ones(count), [0.5, 0.5])
        trend = np.convolve(np.interp(t, number - number[0] + 1, values), window / count, mode="valid")
        return _with_rate(monthly, _line_rate(t[count // 2 : -(count // 2)], trend, period))

    def _efficiency_by(self, period: str) -> tuple[Ints, Floats]:
        """Return the numbers of the periods that have samples, and the efficiency in each (equation 4)."""
        samples, day = self._steady, self._steady["day"].to_numpy(np.int64)
        number = {"day": day, "week": bounds(day, "week")[0] // 7, "month": months_of(samples)}[period]
        numbers, slot = np.unique(number, return_inverse=True)
        hours = column(samples, "hours")
        energy, insolation = (sum_by(slot, column(samples, x) * hours, len(numbers)) for x in ("power_w", "poa"))
        array = self.history.array
        return numbers, energy / insolation / (array.area_m2 or array.rating_w / 1000)


def _transience(samples: pd.DataFrame) -> Floats:
    """Return each sample's range of irradiance over its mean. A single record uses the change to its neighbours."""
    poa, minutes = column(samples, "poa"), column(samples, "minutes")
    adjacent = np.diff(time_days(samples)) * 1440 < 1.6 * minutes[1:]
    change = np.pad(np.where(adjacent, np.abs(np.diff(poa)), np.nan), 1, constant_values=np.nan)[: len(poa) + 1]
    is_single = minutes <= column(samples, "step_min")
    swing: Floats = np.where(is_single, np.fmax(change[1:], change[:-1]), column(samples, "poa_range"))
    return swing / np.maximum(poa, 1)


def _near_the_line(day: Floats, values: Floats, limit: float) -> Bools:
    """Return a mask of the values near a robust line. The paper's median would cut the ends off a steep record."""
    start, slope = robust_line(day, values, day[0])
    near: Bools = np.abs(values - start - slope * (day - day[0])) <= limit * median(values)
    return near


def _line_rate(t: Ints, values: Floats, period: str) -> float:
    slope, intercept = np.polyfit(t, values, 1)
    return float(100 * slope / intercept * YEAR_DAYS / {"day": 1, "week": 7}[period])


def _with_rate(monthly: Estimate, rate: float) -> Estimate:
    """Return the monthly estimate moved to `rate`. It keeps its width, since shorter periods are not independent."""
    if monthly.rate_pct_per_year is None or monthly.low is None or monthly.high is None:
        return monthly
    moved = rate - monthly.rate_pct_per_year
    return replace(monthly, rate_pct_per_year=rate, low=monthly.low + moved, high=monthly.high + moved, r_squared=None)
