"""Arrays with peers, modelled irradiance or only their own clear days as a reference."""

import numpy as np
import pytest

from tests.support.kinds import FAULT, analyse, in_fault, level_sensor, plane, sky, warnings_of
from tests.support.plants import plant

NEIGHBOURS = {"east": (40, 110), "west": (25, 250), "flat": (10, 180)}
SITE = plant() + "".join(f'[[site.array]]\nid = "{name}"\nrating_w = 1000\n' for name in NEIGHBOURS)


def power(tilt=30, azimuth=200):
    return plane(tilt, azimuth)[["p_ac"]].copy()


def test_a_healthy_array_alone_has_an_index_near_one_and_its_plane_is_fitted():
    analysis = analyse(plant(), power())
    row = analysis.kpi("all").iloc[0]
    assert (row["reference"], row["warning"]) == ("clear_sky", None)
    assert np.isnan(row["pr"])
    assert row["performance_index"] == pytest.approx(1, abs=0.02)
    assert (row["fitted_tilt"], row["fitted_azimuth"]) == pytest.approx((30, 200), abs=6)
    assert analysis.incidents().empty


def test_a_given_plane_that_the_data_contradict_is_pointed_out():
    wrong, right = (analyse(plant(f"tilt = 30\nazimuth = {one}"), power()).kpi("all").iloc[0] for one in (130, 200))
    assert "not the configured 30° and 130°" in wrong["warning"]
    assert right["warning"] is None


@pytest.mark.parametrize("kind", ["string_loss", "shading", "derating", "outage"])
def test_an_array_alone_has_its_fault_named_and_its_loss_counted(kind):
    healthy, weather = power()["p_ac"], sky()
    shade = 0.5 * weather["solar_hour"].between(9, 11) * (weather["dni"] / 800).clip(upper=1)
    faulty = {
        "string_loss": 0.67 * healthy,
        "shading": (1 - shade) * healthy,
        "derating": healthy.clip(upper=500),
        "outage": 0 * healthy,
    }[kind].where(in_fault(), healthy)
    (incident,) = analyse(plant(), faulty.to_frame("p_ac")).incidents().to_dict("records")
    assert incident["kind"] == kind
    assert "2016-05-25" < str(incident["start"]) < "2016-06-02"
    # Shade and a cap are counted only in the hours that were seen to be sunny.
    assert 0.25 < incident["lost_kwh"] / ((healthy - faulty).sum() / 4000) < 1.3


def test_peers_on_unlike_roofs_give_the_expected_energy_and_show_a_lost_string():
    roof, others = power(), {name: power(*angles) for name, angles in NEIGHBOURS.items()}
    healthy_kwh = roof.loc[FAULT, "p_ac"].sum() / 4000
    roof.loc[FAULT] *= 0.75
    analysis = analyse(SITE, roof, **others)
    assert [(one["kind"], one["arrays"]) for one in warnings_of(analysis)] == [("string_loss", ["roof"])]
    row = analysis.kpi("all", array="roof", start=FAULT.start, end=FAULT.stop).iloc[0]
    assert row["reference"] == "peers"
    assert row["expected_kwh"] == pytest.approx(healthy_kwh, rel=0.06)
    assert row["performance_index"] == pytest.approx(0.75, abs=0.045)
    lost = analysis.losses("all", array="roof").iloc[0]
    assert lost["string_kwh"] == pytest.approx(healthy_kwh / 4, rel=0.15)
    assert np.isnan(lost["temperature_kwh"])


def test_a_clock_that_is_out_of_step_with_the_peers_is_named():
    roof, others = power(), {name: power(*angles) for name, angles in NEIGHBOURS.items()}
    roof.loc[FAULT] = roof.shift(4).loc[FAULT]
    assert [(one["kind"], one["arrays"]) for one in warnings_of(analyse(SITE, roof, **others))] == [
        ("clock_shift", ["roof"])
    ]


@pytest.mark.parametrize("angles", ["tilt = 30\nazimuth = 200", ""])
def test_modelled_irradiance_that_is_wrong_or_away_is_no_fault(angles):
    model = level_sensor().resample("1h").mean()
    model.loc["2016-05-24"] *= 0.1
    model.loc["2016-05-29"] *= 1.4
    analysis = analyse(plant(angles, sensor="modelled = true"), power(), met=model.loc[:"2016-06-05"])
    assert warnings_of(analysis) == []
    days = analysis.kpi("day")
    assert list(days.loc[["2016-05-20", "2016-06-08"], "reference"]) == ["modelled", "clear_sky"]
    assert days.loc["2016-05-20", "pr_modelled"] == bool(angles)
