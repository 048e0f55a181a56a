"""Find when a site's export limit may have held an array's output down."""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.plant.fleet import Fleet

_METER_MARGIN = 0.025  # Of the array's rating. A controller aims a little below the limit, and hunts around it.
AT_EXPORT_LIMIT = 0.98  # Of the limit, for output that is compared with it without a meter.
_RUNNING = 0.004  # Of the rating. A throttled inverter still feeds the site, so one that gives less is down.


def at_export_limit(fleet: Fleet, array: Ints, rating_w: Floats, power_w: Floats, p_grid_w: Floats) -> Bools:
    """Return a mask of the segments in which export is at the limit. Without a meter, output that reaches it may be."""
    limit_w = fleet.export_limits_w[array]
    by_meter = p_grid_w >= AT_EXPORT_LIMIT * limit_w - _METER_MARGIN * rating_w
    return np.where(np.isnan(p_grid_w), power_w >= AT_EXPORT_LIMIT * limit_w, by_meter) & (
        power_w > _RUNNING * rating_w
    )
