"""Run every method on one history, and choose the rate to quote."""

from typing import Literal

import pandas as pd
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.degradation import flash
from pvwatch.degradation.efficiency import Fitted
from pvwatch.degradation.estimate import Estimate, RateChange, TrendEstimate
from pvwatch.degradation.history import History
from pvwatch.degradation.methods import FROM_POWER_ALONE, METHODS, efficiency_of, run_method
from pvwatch.degradation.power_only import clear_sky
from pvwatch.degradation.reference_errors import as_modelled
from pvwatch.degradation.sweep import SweepStep, sweep
from pvwatch.performance.data_quality import NEEDS_FINER_DATA, are_all_totals

_PREFERENCE = ("robust", "yoy", "decomposition")  # With a sensor, `best` is the first of these with a rate.
_MODELLED_WARNING = (
    "the irradiance is modelled, and its bias changes from year to year: "
    "the interval of each method that uses it is widened for that"
)
_CAUSES_OF_CHANGE = {
    "slowed": "as after a first-year loss",
    "steepened": "as at the onset of PID or another fault of the modules, or of growing shade",
}
Reference = Literal["sensor", "modelled", "peers", "clear_sky"]


class Best(Estimate, frozen=True, kw_only=True):
    method: str
    why: str | None = None
    change: RateChange | None = None


class Assessment(Struct, frozen=True):
    best: Best
    methods: dict[str, Estimate]
    warnings: list[str]
    sweep: list[SweepStep]
    fitted: Fitted
    flash_tests: flash.FlashCheck | None
    change: RateChange | None  # None if the method of `best` finds a straight decline, or does not look.
    reference: Reference | None  # What `best` compares power with.


def assess(history: History, sweep_sums: pd.DataFrame) -> Assessment:
    methods = {name: run_method(name, history) for name in METHODS if name not in FROM_POWER_ALONE}
    steps, has_sensor = sweep(sweep_sums, history.side), methods["robust"].reason is None and not history.is_modelled
    if history.is_modelled:
        methods = {name: one if name == "robust" else as_modelled(one, one.months) for name, one in methods.items()}
        steps = [as_modelled(step, len(step.monthly)) for step in steps]
    if not has_sensor:  # These are slow, and no match for a sensor.
        methods |= {name: run_method(name, history) for name in FROM_POWER_ALONE}
    if are_all_totals(history.days):
        methods = {name: replace(one, reason=NEEDS_FINER_DATA) if one.reason else one for name, one in methods.items()}
    best = _choose(methods, history)
    # A trend's warnings are about `best`.
    told = (one for name, one in methods.items() if name == best.method or not isinstance(one, TrendEstimate))
    warnings = list(dict.fromkeys(warning for estimate in told for warning in estimate.warnings))
    if change := best.change:
        warnings.append(f"{change.describe()}, {_CAUSES_OF_CHANGE[change.kind]}. `best` is the mean over both periods")
    if history.is_modelled:
        warnings.append(_MODELLED_WARNING)
    checked = flash.check(history.array.flash_tests, best) if history.array.flash_tests else None
    if checked and checked.agrees_with_best is False:
        warnings.append(
            f"the flash tests give {checked.rate_pct_per_year:+.2f} %/year, which does not agree with `best`: "
            "the loss may lie outside the modules, or the tested ones may not be typical"
        )
    fitted = efficiency_of(history).fitted()
    efficiency_of.cache_clear()  # These hold years of samples.
    clear_sky.fitted.cache_clear()
    return Assessment(best, methods, warnings, steps, fitted, checked, change, _reference(best, history))


def _choose(methods: dict[str, Estimate], history: History) -> Best:
    name = _best_method(methods, history)
    chosen, why = methods[name], None
    if isinstance(chosen, TrendEstimate):
        why = chosen.why
    elif chosen.reason is None:
        why = f"`robust` {methods['robust'].reason}. So this is `{name}`, "
        why += "which mistakes soiling and sensor drift for degradation."
    figures = {key: getattr(chosen, key) for key in ("rate_pct_per_year", "low", "high", "reason", "months")}
    return Best(method=name, why=why, change=getattr(chosen, "change", None), **figures)


def _best_method(methods: dict[str, Estimate], history: History) -> str:
    widths = {name: one.high - one.low for name, one in methods.items() if one.low is not None and one.high is not None}
    with_irradiance = next((name for name in _PREFERENCE if name in widths), None)
    if with_irradiance and not history.is_modelled:
        return with_irradiance
    # Peers tell the array's faults from the weather, which no interval of `clear_sky` can show.
    from_power = next((name for name in ("peers", "clear_sky") if name in widths), None)
    rated = [name for name in (with_irradiance, from_power) if name]
    return min(rated, key=widths.__getitem__, default="robust" if len(history.operating) else "clear_sky")


def _reference(best: Best, history: History) -> Reference | None:
    if best.reason:
        return None
    if best.method in FROM_POWER_ALONE:
        return "peers" if best.method == "peers" else "clear_sky"
    return "modelled" if history.is_modelled else "sensor"
