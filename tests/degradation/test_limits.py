"""Samples at a declared limit stay out of every method. The planted rate is -1 %/year."""

import numpy as np
import pytest

from tests.support.degrading import GAMMA, degrading, in_memory, years_of
from tests.support.plants import plant

METHODS = ("decomposition", "efficiency_linear", "yoy", "robust")


def rates(config, frame):
    methods = in_memory(config, frame).degradation().methods
    return {name: methods[name].rate_pct_per_year for name in METHODS}


def test_samples_at_the_inverters_rating():
    frame = degrading(years=4)
    unclipped = rates(plant(f"gamma_pdc = {GAMMA}"), frame)
    frame["p_dc"] = frame["p_dc"].clip(upper=740)
    assert rates(plant(f"gamma_pdc = {GAMMA}"), frame)["efficiency_linear"] > unclipped["efficiency_linear"] + 0.15
    declared = rates(plant(f"gamma_pdc = {GAMMA}\nac_rating_w = 740"), frame)
    assert declared == pytest.approx(dict.fromkeys(METHODS, -1), abs=0.2)


def test_samples_at_the_export_limit():
    frame = degrading(years=4).rename(columns={"p_dc": "p_ac"})
    # The house uses less each year, and on some days so little that the array is held a few percent down.
    is_held = np.random.default_rng(0).random(len(frame)) < years_of(frame) / 5
    frame["p_ac"] *= np.where(is_held, 0.96, 1)
    frame["p_grid"] = np.where(is_held, 0, -500)
    config = plant(f"gamma_pdc = {GAMMA}")
    limited = config.replace("[[site.array]]", "export_limit_w = 0\n[[site.array]]")
    assert rates(config, frame)["decomposition"] < -1.5
    assert rates(limited, frame) == pytest.approx(dict.fromkeys(METHODS, -1), abs=0.22)
    assert in_memory(limited, frame[["p_ac", "p_grid"]]).degradation().best.rate_pct_per_year == pytest.approx(
        -1, abs=0.3
    )
