"""Find an inverter's clipping limit, the sign of a grid meter, and a limit on the export."""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import DAY_S
from pvwatch.ingest.wizard.samples import peak

_BAND = 0.01  # Around a limit, as a share of it.
_LEAST_HELD_ROWS = 6
_SEASON_S = 90 * DAY_S
_ZERO_BAND = 0.03  # Around an export of zero, as a share of the peak production.
_PRODUCING = 0.1  # Of the peak production.
_FULL_PCT = 95


def held_at_top(values: Floats, time_s: Ints) -> Bools:
    """Return a mask of the rows at a flat top, which is all false if the values have none.

    A round peak spends as long in a band at its top as in the three bands below. A flat one spends far longer. Over
    months the peaks differ, so that less is proof enough.
    """
    top = peak(values)
    if not top > 0 or np.count_nonzero((values > 0.2 * top) & (values < 0.9 * top)) < _LEAST_HELD_ROWS:
        return np.zeros(len(values), dtype=bool)
    highest, least_ratio = np.sort(values[values > 0.95 * top]), 1.1 if np.ptp(time_s) > _SEASON_S else 2.5
    for width in (2 * _BAND * top, _BAND * top):
        low = highest[np.argmax(np.searchsorted(highest, highest + width) - np.arange(len(highest)))]
        held: Bools = (values >= low) & (values <= low + width)
        below = (values < low) & (values >= low - 3 * width)
        stays = np.count_nonzero(held[1:] & held[:-1]) >= max(_LEAST_HELD_ROWS, held.sum() / 3)
        if stays and held.sum() > least_ratio * below.sum() and _on_several_days(held, time_s):
            return held
    return np.zeros(len(values), dtype=bool)


def _on_several_days(rows: Bools, time_s: Ints) -> bool:
    return bool(rows.any() and np.ptp(time_s[rows]) > DAY_S / 2)


def clipping_limit_w(power_w: Floats, poa: Floats, time_s: Ints) -> float | None:
    """Return the AC power at which output stays flat. Irradiance, where it is known, must go on changing there."""
    held = held_at_top(power_w, time_s)
    lit = poa[held & ~np.isnan(poa)]
    if not held.any() or (len(lit) and np.ptp(lit) < 5 * _BAND * lit.max()):
        return None
    return float(f"{np.median(power_w[held]):.3g}")


def export_sign(grid: Floats, production_w: Floats) -> int | None:
    """Return 1 if export is positive and -1 if it is negative, or None if the data do not show it.

    A site exports more, or imports less, when it produces most than when it produces least.
    """
    known = ~np.isnan(grid + production_w)
    high, low = (
        known & rows for rows in (production_w > peak(production_w) / 2, production_w < _PRODUCING * peak(production_w))
    )
    if not (high.any() and low.any()):
        return None
    rise = grid[high].mean() - grid[low].mean()
    return int(np.sign(rise)) if abs(rise) > 0.1 * grid[known].std() else None


def export_limit(
    export_w: Floats, production_w: Floats, soc: Floats | None, time_s: Ints
) -> tuple[float, Bools] | None:
    """Return the limit in W at which the export is plainly held, and a mask of those rows. Otherwise None."""
    top_w = peak(production_w)
    producing = (production_w > _PRODUCING * top_w) & ~np.isnan(export_w)
    if np.count_nonzero(export_w > _ZERO_BAND * top_w) > 0.02 * producing.sum():
        held = held_at_top(export_w, time_s) & producing
        # If production is flat too, it is the inverter that clips.
        is_limit = held.any() and production_w[held].std() > _BAND / 2 * top_w
        return (float(f"{np.median(export_w[held]):.3g}"), held) if is_limit else None
    # A battery that still has room also keeps the meter at zero, and so does a meter that counts only the import.
    held = producing & (np.abs(export_w) <= _ZERO_BAND * top_w) & (True if soc is None else soc >= _FULL_PCT)
    hunts = (export_w[held] != 0).mean() > 0.5 if held.any() else False
    is_plain = held.sum() >= max(_LEAST_HELD_ROWS, 0.15 * producing.sum()) and _on_several_days(held, time_s)
    return (0.0, held) if is_plain and (hunts or soc is not None) else None
