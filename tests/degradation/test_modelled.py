"""Modelled irradiance, as an array's only reference and as a second opinion on its sensor."""

import numpy as np
import pytest

from benchmarks.degrading_sites import SATELLITE, satellite
from benchmarks.engine import analysed
from benchmarks.plants import make_plant
from tests.support.degrading import GAMMA, degrading, in_memory, years_of
from tests.support.plants import plant

ROOF = plant(f"gamma_pdc = {GAMMA}")


def test_every_interval_on_modelled_irradiance_is_wider():
    frame = degrading(years=4)
    measured, modelled = (
        in_memory(
            plant(f"gamma_pdc = {GAMMA}", sensor=keys), frame[["p_dc"]], met=frame.drop(columns="p_dc")
        ).degradation()
        for keys in ("", "modelled = true")
    )
    for name in ("robust", "yoy", "decomposition", "pr_linear"):
        one, other = modelled.methods[name], measured.methods[name]
        assert one.high - one.low > max(1.5, other.high - other.low), name
    assert modelled.sensor.verdict == "modelled"
    assert any("the irradiance is modelled" in warning for warning in modelled.warnings)
    assert modelled.best.method == "clear_sky"  # It is the narrower of the two.


def test_a_modelled_series_that_fills_a_sensors_gap_stays_out_of_the_rate():
    frame = degrading(years=4)
    estimate = frame[["poa_global"]] * 1.06
    frame["poa_global"] = frame["poa_global"].where(years_of(frame) < 3)
    found = in_memory(plant(f"gamma_pdc = {GAMMA}", sensor="modelled = true"), frame, met=estimate).degradation()
    assert (found.reference, found.methods["robust"].shifts) == ("sensor", ())
    for name in ("robust", "yoy", "decomposition"):
        assert found.methods[name].rate_pct_per_year == pytest.approx(-1, abs=0.2), name


@pytest.mark.slow
def test_hourly_ghi_beside_a_drifting_sensor_has_it_corrected():
    drifting = make_plant("sensor drift", 105)
    alone = analysed(drifting.config(), {"array": drifting.readings}).degradation()
    readings = {"array": drifting.readings, "satellite": satellite(drifting, 105)}
    found = analysed(drifting.config() + SATELLITE, readings).degradation()
    errors = [abs(one.best.rate_pct_per_year - drifting.rate_pct_per_year) for one in (found, alone)]
    assert errors[0] < 0.2 < errors[1] / 2
    assert (list(found.sensor.against_modelled), found.sensor.against_sensors) == (["satellite"], {})


@pytest.mark.parametrize("daily_loss", [0, 0.001])
@pytest.mark.slow
def test_a_modelled_series_shows_whether_the_sensor_soils(daily_loss):
    frame = degrading(years=4)
    day = (years_of(frame) * 365.25).astype(int)
    estimate = frame[["poa_global"]].mul(np.random.default_rng(0).normal(1, 0.02, day.max() + 1)[day], axis=0)
    frame["poa_global"] *= 1 - day % 83 * daily_loss
    found = in_memory(ROOF + SATELLITE, frame, satellite=estimate).degradation()
    assert (found.sensor.soiling.loss if found.sensor.soiling else 0) == pytest.approx(41 * daily_loss, abs=0.012)
    assert any("the irradiance sensor soils" in warning for warning in found.warnings) == bool(daily_loss)
