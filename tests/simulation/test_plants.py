"""The demo fleet's readings."""

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.simulation import CONFIG, Simulation
from pvwatch.timeseries.readings import joined
from tests.support.plants import NOW_S


def test_live_weather_continues_whatever_process_made_the_earlier_readings():
    fleet = Fleet(parse_config(CONFIG))

    def irradiance(*spans_s):
        parts = [part for span_s in spans_s for part in Simulation(fleet, NOW_S).between(*span_s, 600)]
        readings = joined(parts)
        return readings.values["poa_global"][readings.device == fleet.numbers["met"]].tolist()

    whole = irradiance((NOW_S, NOW_S + 86_400))
    assert len(whole) == 144
    assert max(whole) > 100
    assert irradiance((NOW_S, NOW_S + 20_000), (NOW_S + 20_000, NOW_S + 86_400)) == whole
