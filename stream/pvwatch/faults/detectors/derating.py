"""Detect `derating`: power that is capped below what the inverter has given before."""

import numpy as np

from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.state import Watch

_FLAT_WITHIN = 0.025
_BELOW_CEILING = 0.94
_LEAST_HOURS = 1.0
_LEAST_YIELD_H = 0.06


def look(watch: Watch, day: Day) -> None:
    rows, alert = day.unexplained, watch.memory.open.get("derating")
    if not rows.any() or not watch.is_trained:
        return
    power_w, expected_w = np.where(rows, day.power_w, 0), day.expected_w
    top_w = float(power_w.max())
    if alert and top_w > 1.06 * float(alert.evidence["plateau_w"]):
        watch.seen_clear("derating", days_needed=2)
    on_top = rows & (power_w >= (1 - _FLAT_WITHIN) * top_w)
    held = on_top & (
        expected_w * (1 - day.shade_allowance.clip(0, 0.1)) > top_w * (1 + np.maximum(3 * day.sigma, 0.05))
    )
    if not held.any() or top_w > _BELOW_CEILING * watch.normal.peak * day.rating_w:
        return

    # A loss downstream of the inverter lowers the clipping limit along with all other output. It is not derating.
    usual_level = watch.memory.notes.get("best_level", watch.normal.level)
    if not alert and abs(top_w / (watch.normal.peak * day.rating_w) * usual_level / watch.normal.level - 1) < 0.07:
        day.unexplained = rows & ~(expected_w > top_w) if rows.sum() > 2 + (rows & (expected_w > top_w)).sum() else rows
        return

    # A proportional loss follows irradiance. Derating is flat, and leaves the hours of low irradiance alone.
    capped_w, hours = np.minimum(expected_w, top_w)[rows], day.hours[rows]
    scaled_w = expected_w[rows] * short.median(power_w[rows] / expected_w[rows])
    by_plateau, by_share = (np.abs(power_w[rows] - model_w) @ hours for model_w in (capped_w, scaled_w))
    is_known = alert is not None and abs(top_w / float(alert.evidence["plateau_w"]) - 1) < 0.04
    is_flat = on_top.sum() >= 3 and day.hours[held].sum() >= _LEAST_HOURS and np.ptp(expected_w[on_top]) > 0.06 * top_w
    lost_kwh = day.kwh(expected_w - power_w, held)
    if not is_known and not (
        is_flat and by_plateau < 0.6 * by_share and lost_kwh > _LEAST_YIELD_H * day.rating_w / 1000
    ):
        return
    limited = rows & (expected_w > 0.97 * top_w) & (power_w > 0.85 * top_w)
    if not alert and (first_sign := watch.take_back("shade", day.start_s - 3 * 86_400)):
        first_sign.kind = "derating"
        watch.adopt("derating", first_sign)
    alert = watch.report("derating", "derating", day.span_s(limited))
    ceiling_w = watch.normal.peak * day.rating_w
    alert.evidence |= {"plateau_w": top_w, "usual_peak_w": ceiling_w}
    alert.finding = (
        f"output {{was}} capped at {top_w / 1000:,.2f} kW {{when}}, "
        f"though the array has given {ceiling_w / 1000:,.2f} kW before, "
        "as when the inverter derates or is curtailed without reporting it"
    )
    alert.lose(day.number, day.kwh(expected_w - power_w, limited))
    watch.grade(alert, 1 - top_w / ceiling_w)
    day.unexplained = rows & ~limited
