"""Convert readings to stored units, and check their times and ranges. Every way of ingest uses these checks."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, join_key, stable_order
from pvwatch._util.dates import DAY_S, rfc3339
from pvwatch.ingest.parsing import times
from pvwatch.ingest.refusals import Refusals, RejectMask
from pvwatch.plant.devices import Device
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import DOUBTFUL, PRODUCTION, QUANTITIES, plain_unit
from pvwatch.plant.sites import Array
from pvwatch.plant.unit_mistakes import NEGATIVE
from pvwatch.timeseries.counters.timeline import POSSIBLE_POWER
from pvwatch.timeseries.doubtful import fits_curve
from pvwatch.timeseries.intervals import LONGEST_STEP_MIN
from pvwatch.timeseries.overflow import may_have_overflowed
from pvwatch.timeseries.readings import Readings

_BATTERY_POWER = 2  # Widens the range of a hybrid's AC power, as a battery charges from the grid and may be large.
TOO_HIGH = (
    "about 1000 times too high for the nameplate. Either rating_w was typed in kW, and must be in W, "
    "or the `unit` in `columns` is 1000 times too large"
)


_KEPT_ASIDE = "; it still counts if the day's curve shows that a signed 16-bit register overflowed"


def _hourly(quantity: str, high: Floats) -> Floats:
    """Return the upper limit for a reading of up to an hour. That of interval energy allows for a whole day."""
    return high * POSSIBLE_POWER / QUANTITIES[quantity].high if quantity == "energy_ac_interval" else high


def is_1000_times_too_high(values: Floats, highest: Floats) -> Bools:
    """Return a mask of the values that would be plausible in daytime if they were 1000 times smaller."""
    return (values > 10 * highest) & (values <= 1000 * highest)


class Screen:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        codes = np.array(fleet.config.readings.sentinels)
        # Include each sentinel as it appears after rounding to a 32-bit float.
        self.sentinels = np.union1d(codes, codes[np.abs(codes) < 1e38].astype(np.float32))
        self._rules = cache(self._rules_of)

    def _rules_of(self, quantity: str) -> Floats:
        """Return rows of factor, offset, minimum and maximum, with a column for each device."""
        return np.array([self._rule(device, quantity) for device in self.fleet.devices]).T

    def _rules_for(self, quantity: str, device: Ints) -> Floats:
        """Return the rules with a column for each row. Most files are of one device, whose rules need no copies."""
        is_alike = (device == device[:1]).all()
        return np.broadcast_to(self._rules(quantity).take(device[:1] if is_alike else device, axis=1), (4, len(device)))

    def _rule(self, device: Device, name: str) -> tuple[float, float, float, float]:
        quantity = QUANTITIES[name]
        scale = device.highest_rating_w if isinstance(device, Array) and quantity.range_is_per_rated_w else 1
        ranges = self.fleet.config.readings.all_ranges() | device.ranges
        low, high = quantity.low * scale, quantity.high * scale
        if isinstance(device, Array) and device.hybrid and name in ("p_ac", "energy_ac_interval"):
            low, high = -_BATTERY_POWER * POSSIBLE_POWER * scale, max(_BATTERY_POWER * POSSIBLE_POWER * scale, high)
        low, high = ranges.get(name, (low, high))
        column = device.column(name)
        factor, offset = quantity.units[plain_unit(column.unit or quantity.unit)]
        return -factor if column.negate else factor, offset, low, high

    def scaled(self, sent: Floats, quantity: str, device: Ints) -> tuple[Floats, Floats]:
        """Return the values in the stored unit, with NaN for sentinels, and the upper limit of each."""
        factor, offset, _, high = self._rules_for(quantity, device)
        with np.errstate(over="ignore"):
            return np.where(np.isin(sent, self.sentinels), np.nan, sent * factor + offset), _hourly(quantity, high)

    def as_sent(self, stored: Floats, quantity: str, device: Ints) -> Floats:
        """Return the values converted from the stored unit to each device's own unit, without applying `negate`."""
        factor, offset = self._rules_for(quantity, device)[:2]
        sent: Floats = (stored - offset) / np.abs(factor)
        return sent

    def sum_parts(self, one: Floats, other: Floats) -> Floats:
        """Return the sum of two columns of a `sum`. A sentinel in either is kept, so that it is rejected later."""
        with np.errstate(over="ignore"):
            total = np.where(np.isin(other, self.sentinels), other, one + other)
        return np.where(np.isin(one, self.sentinels), one, total)

    def converted(self, raw: Readings) -> Readings:
        """Return the readings with units and times converted as by `clean`, but without the range checks."""
        values = {quantity: self.scaled(sent, quantity, raw.device)[0] for quantity, sent in raw.values.items()}
        return Readings(raw.device, raw.time_s - self.fleet.stamps_end[raw.device], values)

    def valid_times(
        self, device: Ints, time_s: Ints, now_s: int, refusals: Refusals | RejectMask, unreadable: Callable[[int], str]
    ) -> Bools:
        """Return a mask of the rows with a plausible time, and reject the others."""

        def skipped(row: int) -> str:
            return f"the time does not exist in {self.fleet.clocks[device[row]]}; check the device's `clock`"

        def ahead(row: int) -> str:
            return f"the time is {(time_s[row] - now_s) / DAY_S:,.1f} days ahead of the clock"

        too_early, too_late = (time_s >= 0) & (time_s < times.EARLIEST_S), time_s > now_s + DAY_S
        refusals.add(time_s == times.MISSING, "missing_time", lambda _: "there is no time")
        refusals.add(time_s == times.UNREADABLE, "bad_time", unreadable)
        refusals.add(time_s == times.SKIPPED, "bad_time", skipped)
        refusals.add(too_early, "bad_time", lambda _: "the time is before 1980")
        refusals.add(too_late, "future_time", ahead)
        return (time_s >= times.EARLIEST_S) & ~too_late

    def clean(self, raw: Readings, refusals: Refusals) -> Readings:
        """Return the readings in stored units, without impossible values and without rows that have no value left."""
        readings = self.screened(raw, refusals)
        has_value = readings.has_value()
        return readings if has_value.all() else readings.take(has_value)

    def screened(self, raw: Readings, refusals: Refusals | RejectMask) -> Readings:
        """Return the readings as `clean` does, but keep the empty rows, so that row indexes stay valid."""
        values: dict[str, Floats] = {}
        for quantity in raw.values:
            values |= self._clean_column(raw, quantity, refusals)
        # A timestamp at the end of its interval is moved back one second, into that interval.
        return Readings(raw.device, raw.time_s - self.fleet.stamps_end[raw.device], values)

    def _clean_column(self, raw: Readings, quantity: str, refusals: Refusals | RejectMask) -> dict[str, Floats]:
        """Return the quantity's valid values and, if there are any, a column of those that only the curve can judge."""
        factor, offset, low, high = self._rules_for(quantity, raw.device)
        sent, unit = raw.values[quantity], QUANTITIES[quantity].unit
        with np.errstate(over="ignore"):
            values = sent * factor + offset
        is_outside = (values < low) | (values > high)
        is_sentinel = np.isin(sent, self.sentinels)
        # A fractional code such as 3276.7 may also be a saturated sensor: if out of range, it is reported as that.
        is_sentinel[is_sentinel] = ~is_outside[is_sentinel] | (sent[is_sentinel] % 1 == 0)
        impossible = is_outside & ~is_sentinel
        if not (is_sentinel | impossible).any():
            return {quantity: values}
        columns = {quantity: np.where(is_sentinel | impossible, np.nan, values)}
        overflowed = np.zeros(len(raw), dtype=bool)
        if quantity in ("p_ac", "p_dc"):
            rating_w = self.fleet.setting("rating_w")[raw.device[impossible]]
            overflowed[impossible] = may_have_overflowed(values[impossible].clip(min=-1e12), rating_w)
        is_plausible = is_sentinel & ~is_outside & (values > 0)
        if quantity in DOUBTFUL and (is_plausible | overflowed).any():
            columns[DOUBTFUL[quantity]] = np.where(is_plausible | overflowed, values, np.nan)
            # A code is not reported as refused if the readings that came with it already show that it will count.
            key = join_key(raw.device, raw.time_s.clip(0))
            order = stable_order(key)
            curve = key[order], columns[quantity][order]
            is_sentinel &= ~fits_curve(quantity, *curve, key, columns[DOUBTFUL[quantity]], 60 * LONGEST_STEP_MIN)

        def at(row: int) -> str:
            return rfc3339(int(raw.time_s[row]), self.fleet.zones[raw.device[row]])

        def outside(row: int) -> str:
            limits = f"{low[row]:g} to {high[row]:g}"
            hint = "; check the unit and rating_w" if QUANTITIES[quantity].range_is_per_rated_w else ""
            if hint and is_1000_times_too_high(values[row], _hourly(quantity, high)[row]):
                hint += f": it is {TOO_HIGH}"
            elif quantity in PRODUCTION and 0 < -values[row] <= high[row]:
                hint = "; check its sign: `negate` is set" if factor[row] < 0 else f"; {NEGATIVE}"
                hint += _KEPT_ASIDE * bool(overflowed[row])
            return f"{quantity} = {values[row]:g} {unit} at {at(row)} is outside {limits}{hint}"

        def code(row: int) -> str:
            return f"{quantity} = {sent[row]:.10g} at {at(row)} is a code for no value"

        refusals.add(is_sentinel, "sentinel", code, quantity)
        refusals.add(impossible, "out_of_range", outside, quantity)
        return columns
