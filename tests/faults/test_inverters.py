"""An inverter's inputs and status codes, its battery, and the site's export limit."""

import numpy as np
import pytest

import pvwatch
from pvwatch_services.stores.schema import REJECT
from tests.support.kinds import FAULT, analyse, in_fault, plane, sky, warnings_of
from tests.support.plants import NOON_S, plant, series, singles, steps

INPUTS = (
    'inputs = [{ id = "a", current = "Ia", voltage = "Ua" }, { id = "b {when}", power = { name = "Pb", unit = "kW" } },'
    ' { id = "spare", current = "Ic", voltage = "Ua" }]'
)


def with_inputs(a, b, **more):
    return (a + b).to_frame("p_ac").assign(Ia=a / 400, Ua=400.0, Pb=b / 1000, Ic=0.0, **more)


@pytest.mark.parametrize(("azimuths", "left", "has_sensor"), [((180, 180), 0.5, True), ((90, 270), 0, False)])
def test_the_input_that_failed_is_named_once_and_an_unused_one_is_no_fault(azimuths, left, has_sensor):
    a, b = (plane(30, azimuth)["p_ac"] / 2 for azimuth in azimuths)
    sensor = plane(30, 180)[["poa_global"]] if has_sensor else {}
    (incident,) = warnings_of(analyse(plant(INPUTS), with_inputs(a, b.where(~in_fault(), left * b), **sensor)))
    assert (incident["kind"], incident["evidence"]["input"]) == ("string_loss", "b {when}")
    assert "input b {when} gave" in incident["summary"]
    assert str(incident["start"])[:10] == FAULT.start
    assert incident["lost_kwh"] == pytest.approx((1 - left) * b.loc[FAULT].sum() / 4000, rel=0.15)


def test_one_string_of_twenty_is_a_warning_though_the_array_hardly_shows_it():
    each_w = plane(30, 180)["p_ac"] / 20
    currents = {f"I{n}": each_w / 400 * ~(in_fault() & (n == 7)) for n in range(20)}
    keys = "inputs = [" + ", ".join(f'{{ id = "s{n}", current = "I{n}" }}' for n in range(20)) + "]"
    (incident,) = warnings_of(
        analyse(plant(keys), plane(30, 180).assign(p_ac=400 * sum(currents.values()), **currents))
    )
    assert incident["evidence"]["input"] == "s7"
    assert incident["lost_kwh"] == pytest.approx(each_w.loc[FAULT].sum() / 4000, rel=0.1)


def test_an_outage_quotes_the_status_code_of_its_time():
    roof = plane(30, 180)
    is_down = (roof.index >= "2016-05-26 11:00") & (roof.index < "2016-05-28 09:00")
    roof = roof.assign(p_ac=roof["p_ac"] * ~is_down, status=np.select([roof["p_ac"] == 0, is_down], [2, 35], 7))
    (incident,) = warnings_of(analyse(plant('status_codes = { 2 = "night", 35 = "insulation fault" }'), roof))
    assert (incident["evidence"]["status"], incident["evidence"]["status_text"]) == (35, "insulation fault")
    assert "the inverter reported status 35 (insulation fault)" in incident["summary"]


def test_a_hybrid_produces_its_dc_power_whatever_its_battery_does():
    roof = plane(30, 180)
    roof = roof.assign(p_dc=roof["p_ac"], p_ac=np.where(roof.index.hour < 3, -900, 300 * (roof["p_ac"] == 0)))
    analysis = analyse(plant("hybrid = true"), roof)
    row = analysis.kpi("all").iloc[0]
    assert (row["side"], row["energy_kwh"]) == ("dc", pytest.approx(roof["p_dc"].sum() / 4000))
    assert analysis.incidents().empty
    assert analysis.warnings == []
    assert analysis.kpi("minute")["p_ac"].iloc[0] == -900


def test_a_hybrid_without_dc_power_is_refused():
    with pytest.raises(pvwatch.PvwatchError, match="production is read from p_dc"):
        analyse(plant("hybrid = true"), plane(30, 180))


def zero_export(free_w):
    """A home whose battery takes the surplus until eleven, and whose load then sets the output."""
    load_w = 150 + 100 * np.random.default_rng(1).random(len(free_w))
    is_charging = sky().index.hour < 11
    power_w = free_w.where(is_charging, np.minimum(free_w, load_w))
    config = plant(sensor="").replace(
        "[[site.sensor]]", 'export_limit_w = 0\n[[site.sensor]]\nid = "meter"\n[[site.sensor]]'
    )
    meter = np.minimum(power_w - load_w, 0).to_frame("p_grid")
    return analyse(config, power_w.to_frame("p_ac"), met=plane(30, 180)[["poa_global"]], meter=meter), power_w


def test_output_held_at_the_export_limit_is_curtailment():
    free_w = plane(30, 180)["p_ac"]
    analysis, power_w = zero_export(free_w)
    assert analysis.incidents().empty
    assert analysis.losses("all")["curtailment_kwh"].item() == pytest.approx((free_w - power_w).sum() / 4000, rel=0.1)


@pytest.mark.parametrize(("left", "kind"), [(0, "outage"), (0.6, "string_loss")])
def test_an_export_limit_does_not_hide_a_fault(left, kind):
    analysis, _ = zero_export(plane(30, 180)["p_ac"] * np.where(in_fault(), left, 1))
    assert [one["kind"] for one in warnings_of(analysis)] == [kind]


def test_arrays_that_together_reach_the_limit_need_no_meter():
    roof, barn = plane(30, 150), plane(30, 210)
    share = (1200 / (roof["p_ac"] + barn["p_ac"])).clip(upper=1)
    config = plant().replace(
        "[[site.array]]", 'export_limit_w = 1200\n[[site.array]]\nid = "barn"\nrating_w = 1000\n[[site.array]]'
    )
    analysis = analyse(config, roof.assign(p_ac=roof["p_ac"] * share), barn=barn.assign(p_ac=barn["p_ac"] * share))
    assert warnings_of(analysis) == []
    lost_kwh = (roof["p_ac"] * (1 - share)).sum() / 4000
    assert analysis.losses("all", array="roof")["curtailment_kwh"].item() == pytest.approx(lost_kwh, rel=0.3)


def test_inputs_that_share_a_voltage_arrive_in_messages_and_a_minute_keeps_its_last_code(pipeline):
    pipe = pipeline(plant(INPUTS + '\nstatus_codes = { 35 = "fault" }'))
    message = series("roof", steps(NOON_S, 6, 10), p_ac=500, Ia=1.0, Ua=400, Pb=0.1, Ic=0, status=[7, 7, 7, 2, 7, 35])
    pipe.send(*singles(message)[::-1])
    assert pipe.kpi("minute")[0]["status"] == 35
    means = pipe.store.read_records(np.array([0]), NOON_S // 60, NOON_S // 60 + 1).mean
    assert [means[name].item() for name in ("input1_voltage", "input2_power", "input3_voltage")] == [400, 100, 400]


def test_a_status_in_words_is_ignored_unless_the_configuration_asks_for_it(pipeline):
    pipe = pipeline(plant())
    pipe.send({"device": "roof", "time": NOON_S, "p_ac": 500, "status": "running"})
    assert len(pipe.store.read(REJECT)) == 0
