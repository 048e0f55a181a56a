"""What every degradation method returns."""

from msgspec import Struct


class Estimate(Struct, frozen=True, kw_only=True):
    """A rate with its 95% interval, where negative is a loss; or the reason why there is none.

    A method with more to tell returns a subclass.
    """

    rate_pct_per_year: float | None = None
    low: float | None = None
    high: float | None = None
    reason: str | None = None
    r_squared: float | None = None
    months: int = 0
    interpolated_months: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
