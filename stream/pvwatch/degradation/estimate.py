"""The result type of every degradation method."""

from typing import Literal

from msgspec import Struct

Cause = Literal["sensor", "array", "unknown"]


class Estimate(Struct, frozen=True, kw_only=True):
    """A rate in %/year with its 95% interval, or the reason why there is none. A negative rate is a loss.

    A method that has more to report returns a subclass.
    """

    rate_pct_per_year: float | None = None
    low: float | None = None
    high: float | None = None
    reason: str | None = None
    r_squared: float | None = None
    months: int = 0
    interpolated_months: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Rate(Struct, frozen=True):
    """A rate in %/year with its 95% interval."""

    rate_pct_per_year: float
    low: float
    high: float


class RateChange(Struct, frozen=True):
    """A change of the rate. Both rates are shares of the array's output at the start of the record."""

    date: str
    earliest: str  # The date's 95% interval.
    latest: str
    kind: Literal["slowed", "steepened"]
    before: Rate
    after: Rate

    def describe(self) -> str:
        before, after = (
            f"{one.rate_pct_per_year:+.2f} %/year ({one.low:+.2f} to {one.high:+.2f})"
            for one in (self.before, self.after)
        )
        when = f"near {self.date[:7]} ({self.earliest[:7]} to {self.latest[:7]})"
        return f"the rate changed {when}, from {before} to {after}"


class ShiftFinding(Struct, frozen=True):
    start: str
    end: str | None
    change: float
    cause: Cause


class SoilingFinding(Struct, frozen=True):
    loss: float  # A share of the clean energy or irradiance.
    cleanings: int


class MonthIndex(Struct, frozen=True):
    """A month's performance index without its season, and the fitted trend. The trend starts at 1."""

    period: str
    index: float
    trend: float


class TrendEstimate(Estimate, frozen=True, kw_only=True):
    """The result of a method that fits a trend to a daily performance index."""

    why: str | None = None
    days: int = 0
    soiling: SoilingFinding | None = None
    shifts: tuple[ShiftFinding, ...] = ()
    change: RateChange | None = None
    course: tuple[MonthIndex, ...] = ()
