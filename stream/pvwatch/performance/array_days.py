"""One table of many arrays' days, from which totals, budgets and losses are computed."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import run_starts
from pvwatch.performance.daily_sums import SIDE_SUMS
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import Side

COMPLETE = 0.9  # The coverage from which a day's or a month's energy is worth comparing.
_SHARED_SUMS = ("start_s", "end_s", "insolation_kwh_m2", "poa_h", "poa_modelled_h", "untimed_kwh")
_SIDE_SUMS = tuple(name for name in SIDE_SUMS if not name.startswith("bright"))
# A page of many sites reads only these, which is enough for energy, PR, coverage and `budget_ratio`.
_BRIEF_SIDE_SUMS = ("readings", "energy_kwh", "covered_days", "pr_yield_h", "pr_reference_h")
BRIEF_SUMS = ("day", "untimed_kwh", *(f"{side}_{name}" for side in ("ac", "dc") for name in _BRIEF_SIDE_SUMS))
NEEDED_SUMS = ("day", *_SHARED_SUMS, *(f"{side}_{name}" for side in ("ac", "dc") for name in _SIDE_SUMS))


def array_days(fleet: Fleet, sums: pd.DataFrame, losses: pd.DataFrame, side: Side | None = None) -> pd.DataFrame:
    """Return a row for each array and day, with the sums of one side under plain names, and the day's losses.

    `sums` is in order of array and day, and `losses` is indexed by both. Without `side`, each array has its AC side,
    unless it reported only DC.
    """
    sums = sums.reindex(columns=["array", *NEEDED_SUMS], fill_value=0.0)
    array, day = sums["array"].to_numpy(), sums["day"].to_numpy()
    reported = sums[["ac_readings", "dc_readings"]].groupby(array).transform("sum").to_numpy() > 0
    is_dc = np.full(len(day), side == "dc") if side else reported[:, 1] & ~reported[:, 0]
    own = {name: np.nan_to_num(np.where(is_dc, sums[f"dc_{name}"], sums[f"ac_{name}"])) for name in _SIDE_SUMS}
    shared = {name: np.nan_to_num(sums[name].to_numpy()) for name in _SHARED_SUMS}
    shared["untimed_kwh"] = shared["untimed_kwh"].clip(0) * ~is_dc
    was_complete = ~run_starts(array) & (np.diff(day, prepend=0) == 1) & (np.roll(own["covered_days"], 1) >= COMPLETE)
    found = losses.reindex(pd.MultiIndex.from_arrays([array, day])).fillna(0.0)
    return pd.DataFrame(
        {name: found[name].to_numpy(np.float64) for name in found if name != "reference_kwh"}
        | {"array": array, "day": day, "rating_kw": fleet.rating_w(array, day) / 1000, "is_dc": is_dc}
        # A counter that returns from a gap brings the energy of the days before.
        | {"ends_gap": (shared["untimed_kwh"] > 0) & ~was_complete & ~run_starts(array)}
        | own
        | shared
    )


def side_of(days: pd.DataFrame) -> str:
    """Return the side that rows of `array_days` have, or "mixed"."""
    return "mixed" if days["is_dc"].nunique() > 1 else "dc" if days["is_dc"].all() else "ac"


def of_one_array(number: int, daily_losses: pd.DataFrame) -> pd.DataFrame:
    """Return one array's daily losses, indexed as `array_days` takes them."""
    return pd.concat({number: daily_losses})
