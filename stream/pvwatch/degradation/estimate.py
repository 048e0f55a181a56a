"""The result type of every degradation method."""

from msgspec import Struct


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
