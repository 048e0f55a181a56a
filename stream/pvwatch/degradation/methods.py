"""The list of degradation methods. To add one, write a module in this package and add a line to `METHODS`."""

from collections.abc import Callable
from functools import lru_cache

from pvwatch.degradation import decomposition, monthly, robust, yoy
from pvwatch.degradation.efficiency import Efficiency
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.history import History, NoRateError
from pvwatch.degradation.power_only import clear_sky, peers

# Three methods and the fitted values share their filtering.
efficiency_of = lru_cache(maxsize=1)(Efficiency)

METHODS: dict[str, Callable[[History], Estimate]] = {
    "decomposition": lambda history: decomposition.estimate(history.days, history.side),
    "pr_linear": monthly.pr_linear,
    "pvusa": monthly.pvusa,
    "stc_power": monthly.stc_power,
    "efficiency_delta": lambda history: efficiency_of(history).delta(),
    "efficiency_linear": lambda history: efficiency_of(history).linear(),
    "efficiency_decomposition": lambda history: efficiency_of(history).decomposition(),
    "yoy": yoy.estimate,
    "robust": robust.estimate,
    "clear_sky": clear_sky.estimate,
    "peers": peers.estimate,
}
FROM_POWER_ALONE = ("clear_sky", "peers")


def run_method(name: str, history: History) -> Estimate:
    try:
        return METHODS[name](history)
    except NoRateError as error:
        return Estimate(reason=str(error))
