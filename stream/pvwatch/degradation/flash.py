"""Compute the degradation rate from flash tests of single modules, as in Sauer (2012), equation 11."""

from collections import defaultdict

import numpy as np
from msgspec import Struct

from pvwatch._util.student import t_975
from pvwatch.degradation.estimate import Estimate
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.plant.equipment import FlashTest


class FlashCheck(Struct, frozen=True, kw_only=True):
    rate_pct_per_year: float | None = None  # The mean over the modules.
    low: float | None = None
    high: float | None = None
    reason: str | None = None
    modules: dict[str, float] = {}
    agrees_with_best: bool | None = None


def check(tests: tuple[FlashTest, ...], best: Estimate) -> FlashCheck:
    """Return the mean rate in %/year from each module's first and last test, and whether it agrees with `best`."""
    by_module = defaultdict(list)
    for test in sorted(tests, key=lambda test: test.date):
        by_module[test.module].append(test)
    rates = {
        module: 100 * (own[-1].power_w / own[0].power_w - 1) * YEAR_DAYS / (own[-1].date - own[0].date).days
        for module, own in by_module.items()
        if len(own) > 1
    }
    if not rates:
        return FlashCheck(reason="needs two flash tests of the same module")
    values = np.array(list(rates.values()))
    rate = float(values.mean())
    if len(values) == 1:
        return FlashCheck(rate_pct_per_year=rate, modules=rates)
    half_width = float(t_975(len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values)))
    agrees = None
    if best.rate_pct_per_year is not None and best.low is not None and best.high is not None:
        best_margin = (best.high if rate > best.rate_pct_per_year else best.low) - best.rate_pct_per_year
        agrees = bool(abs(rate - best.rate_pct_per_year) <= np.hypot(half_width, best_margin))
    low, high = rate - half_width, rate + half_width
    return FlashCheck(rate_pct_per_year=rate, low=low, high=high, modules=rates, agrees_with_best=agrees)
