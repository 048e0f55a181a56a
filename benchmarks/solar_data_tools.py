"""The degradation rate by the loss factor analysis of Solar Data Tools, with its default settings."""

import warnings

import pandas as pd


def by_solar_data_tools(power_w: pd.Series, longitude: float) -> float:
    """Returns the rate in %/year. The index must be in UTC.

    This is its single fit. Its interval comes from repeating that 20 to 500 times, which takes many minutes a plant.
    """
    from solardatatools import DataHandler
    from solardatatools.algorithms import LossFactorAnalysis

    # It expects a local clock without daylight saving time.
    local = power_w.set_axis(power_w.index.tz_localize(None) + pd.Timedelta(hours=round(longitude / 15)))
    with warnings.catch_warnings(action="ignore"):
        handler = DataHandler(local.to_frame("power"))
        handler.run_pipeline(power_col="power", verbose=False)
        analysis = LossFactorAnalysis(
            handler.daily_signals.energy,
            capacity_change_labels=handler.capacity_analysis.labels,
            outage_flags=~handler.daily_flags.no_errors,
        )
        analysis.estimate_losses()
    return float(analysis.degradation_rate)
