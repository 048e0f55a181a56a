"""What every degradation method is given."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats
from pvwatch.degradation.series import Series
from pvwatch.performance.samples import column, months_of, paired_on
from pvwatch.physics.temperature import temperatures_c
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array, Site

MIN_MONTHS = 24  # With less, a trend cannot be told from the seasons.
_NO_OUTPUT_PR = 0.02


class NoRateError(Exception):
    """Why a method gives no rate. The text follows the words "it", as in "it needs wind speed"."""


@dataclass(frozen=True, eq=False)
class History:
    site: Site
    array: Array
    side: Side
    days: pd.DataFrame
    samples: pd.DataFrame
    recorded: pd.DataFrame  # The samples at `efficiency_interval_min`.
    # The clear days of the site's other irradiance sensors, by device id.
    peers: dict[str, Series | None] = field(default_factory=dict)

    @cached_property
    def running(self) -> pd.DataFrame:
        """The paired samples, without those in which the array gave nothing."""
        return without_outages(paired_on(self.samples, self.side), self.array)

    def require_two_years(self, samples: pd.DataFrame) -> int:
        """How many months the samples span."""
        if not len(samples):
            raise NoRateError(f"needs {MIN_MONTHS} months of {self.side.upper()} power with irradiance, and has none")
        first, last = months_of(samples)[[0, -1]]
        if (span := int(last - first + 1)) < MIN_MONTHS:
            raise NoRateError(f"needs {MIN_MONTHS} months of power with irradiance, and has {span}")
        return span


def without_outages(paired: pd.DataFrame, array: Array) -> pd.DataFrame:
    poa = column(paired, "poa")
    return paired[(poa > 0) & (column(paired, "power_w") > _NO_OUTPUT_PR * array.rating_w * poa / 1000)]


def cell_temperature_c(paired: pd.DataFrame, array: Array, from_module: Bools | bool = True) -> Floats:
    """From the back sheet where that is measured, and otherwise from the air."""
    weather = {name: column(paired, name) for name in ("temp_air", "wind_speed")} | {
        "poa_global": column(paired, "poa"),
        "temp_module": np.where(from_module, column(paired, "temp_module"), np.nan),
    }
    return temperatures_c(weather, [array.mounting], np.zeros(len(paired), dtype=np.int64))[1]


def steady_cell_temperature_c(paired: pd.DataFrame, array: Array) -> Floats | None:
    """From one source throughout, since a change of source would look like a change of the array.

    None if neither thermometer covers most of the record.
    """
    on_module, in_air = (paired[name].notna().mean() for name in ("temp_module", "temp_air"))
    if not max(on_module, in_air) >= 0.7:
        return None
    if on_module >= 0.9 * in_air:
        return np.where(paired["temp_module"].notna(), cell_temperature_c(paired, array), np.nan)
    return cell_temperature_c(paired, array, from_module=False)
