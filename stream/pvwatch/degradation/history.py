"""The input of every degradation method, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, rows_where
from pvwatch.degradation.limits import at_declared_limit
from pvwatch.degradation.series import FittedIndex, Series
from pvwatch.performance.samples import column, months_of, paired_on
from pvwatch.physics.temperature import temperatures_c
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array, Site

MIN_MONTHS = 24  # With fewer, a trend cannot be separated from the seasons.
_NO_OUTPUT_PR = 0.02


class NoRateError(Exception):
    """A method cannot give a rate. The message follows the method's name, as in "pvusa needs wind_speed"."""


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
    # The samples of the site's modelled sensors, by device id.
    modelled_series: dict[str, pd.DataFrame] = field(default_factory=dict)
    is_modelled: bool = False  # The array's own irradiance comes from a modelled sensor.
    # Reads the clear days of the site's other arrays, by id. That is slow, and only one method needs them.
    read_peer_arrays: Callable[[], dict[str, FittedIndex]] = dict

    @cached_property
    def producing(self) -> pd.DataFrame:
        """Return the `operating` samples, without those at `ac_rating_w` or the export limit."""
        return without_limited(self.operating, self.array)

    @cached_property
    def operating(self) -> pd.DataFrame:
        """Return the samples that have power and irradiance, without outages."""
        return without_outages(paired_on(self.samples, self.side), self.array)

    def require_two_years(self, samples: pd.DataFrame) -> int:
        """Return the number of months that the samples span, or raise NoRateError if they are too few."""
        if not len(samples):
            raise NoRateError(f"needs {MIN_MONTHS} months of {self.side.upper()} power with irradiance, and has none")
        first, last = months_of(samples)[[0, -1]]
        if (span := int(last - first + 1)) < MIN_MONTHS:
            raise NoRateError(f"needs {MIN_MONTHS} months of power with irradiance, and has {span}")
        return span


def without_outages(paired: pd.DataFrame, array: Array) -> pd.DataFrame:
    poa = column(paired, "poa")
    return rows_where(paired, (poa > 0) & (column(paired, "power_w") > _NO_OUTPUT_PR * array.rating_w * poa / 1000))


def without_limited(paired: pd.DataFrame, array: Array) -> pd.DataFrame:
    return rows_where(paired, ~at_declared_limit(paired, array))


def cell_temperature_c(paired: pd.DataFrame, array: Array, from_module: Bools | bool = True) -> Floats:
    """Return the cell temperature in °C, from the module temperature where it is measured and else from the air."""
    weather = {name: column(paired, name) for name in ("temp_air", "wind_speed")} | {
        "poa_global": column(paired, "poa"),
        "temp_module": np.where(from_module, column(paired, "temp_module"), np.nan),
    }
    return temperatures_c(weather, [array.mounting], np.zeros(len(paired), dtype=np.int64))[1]


def single_sensor_cell_temp_c(paired: pd.DataFrame, array: Array) -> Floats | None:
    """Return the cell temperature in °C from one sensor only, or None if neither covers most of the record.

    A change of sensor would look like a change of the array.
    """
    on_module, in_air = (paired[name].notna().mean() for name in ("temp_module", "temp_air"))
    if not max(on_module, in_air) >= 0.7:
        return None
    if on_module >= 0.9 * in_air:
        return np.where(paired["temp_module"].notna(), cell_temperature_c(paired, array), np.nan)
    return cell_temperature_c(paired, array, from_module=False)
