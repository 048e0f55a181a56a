"""Run every method on one history, and choose the rate to quote."""

import pandas as pd
from msgspec import Struct

from pvwatch.degradation import flash
from pvwatch.degradation.efficiency import Fitted
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.history import History
from pvwatch.degradation.methods import METHODS, efficiency_of, run_method
from pvwatch.degradation.robust.findings import RobustEstimate
from pvwatch.degradation.sweep import SweepStep, sweep

_PREFERENCE = ("robust", "yoy", "decomposition")  # `best` is the first of these that gives a rate.


class Best(Estimate, frozen=True, kw_only=True):
    method: str
    why: str | None = None


class Assessment(Struct, frozen=True):
    best: Best
    methods: dict[str, Estimate]
    warnings: list[str]
    sweep: list[SweepStep]
    fitted: Fitted
    flash_tests: flash.FlashCheck | None


def assess(history: History, sweep_sums: pd.DataFrame) -> Assessment:
    methods = {name: run_method(name, history) for name in METHODS}
    best = _choose(methods)
    warnings = list(dict.fromkeys(warning for estimate in methods.values() for warning in estimate.warnings))
    checked = flash.check(history.array.flash_tests, best) if history.array.flash_tests else None
    if checked and checked.agrees_with_best is False:
        warnings.append(
            f"the flash tests give {checked.rate_pct_per_year:+.2f} %/year, which does not agree with `best`: "
            "the loss may lie outside the modules, or the tested ones may not be typical"
        )
    fitted = efficiency_of(history).fitted()
    efficiency_of.cache_clear()  # It holds years of samples.
    return Assessment(best, methods, warnings, sweep(sweep_sums, history.side), fitted, checked)


def _choose(methods: dict[str, Estimate]) -> Best:
    name = next((name for name in _PREFERENCE if methods[name].reason is None), _PREFERENCE[0])
    chosen, why = methods[name], None
    if isinstance(chosen, RobustEstimate):
        why = chosen.why
    elif chosen.reason is None:
        why = f"`robust` {methods['robust'].reason}. So this is `{name}`, "
        why += "which mistakes soiling and sensor drift for degradation."
    figures = {key: getattr(chosen, key) for key in ("rate_pct_per_year", "low", "high", "reason", "months")}
    return Best(method=name, why=why, **figures)
