"""The demo fleet, with known degradation rates and faults. Its sites span the globe, so that one is in daylight."""

from dataclasses import dataclass

from pvwatch.plant.geometry import Geometry, one_plane
from pvwatch.simulation.faults import Fault

CONFIG = """\
# A SIMULATED fleet, written by `pvwatch demo`. No plant here is real.

[[site]]
id = "simulated-colorado"
latitude = 39.74
longitude = -105.18
timezone = "America/Denver"
tariff_per_kwh = 0.12
currency = "USD"
portfolios = ["commercial"]
sensor = [{ id = "met" }]
array = [
    { id = "roof", rating_w = 12600, gamma_pdc = -0.0042, weather = "met" },
    { id = "carport", rating_w = 48000, gamma_pdc = -0.0035, weather = "met" },
]

[site.budget]
energy_kwh = [7500, 8000, 10000, 10000, 11000, 10000, 10000, 11000, 10000, 8800, 7500, 6900]
insolation_kwh_m2 = [135, 145, 195, 190, 210, 200, 205, 210, 200, 170, 140, 130]

[[site]]
id = "simulated-andalusia"
latitude = 37.39
longitude = -5.98
timezone = "Europe/Madrid"
portfolios = ["commercial", "utility"]
budget = { energy_kwh = [3900, 4400, 5000, 4800, 5500, 5100, 5300, 5100, 5200, 4700, 3900, 3500] }
array = [{ id = "field", rating_w = 30000, gamma_pdc = -0.0038, warranty_pct_per_year = 0.7 }]

[[site]]
id = "simulated-outback"
latitude = -23.7
longitude = 133.88
timezone = "Australia/Darwin"
array = [
    { id = "station", rating_w = 5200, gamma_pdc = -0.004 },
    { id = "school", rating_w = 22000, gamma_pdc = -0.004 },
    { id = "mine", rating_w = 180000, gamma_pdc = -0.004 },
    { id = "clinic", rating_w = 9000, gamma_pdc = -0.004 },
    { id = "airstrip", rating_w = 15000, gamma_pdc = -0.004 },
    { id = "depot", rating_w = 36000, gamma_pdc = -0.004 },
    { id = "pump", rating_w = 7500, gamma_pdc = -0.004 },
    { id = "relay", rating_w = 3000, gamma_pdc = -0.004 },
    { id = "motel", rating_w = 11000, gamma_pdc = -0.004 },
    { id = "store", rating_w = 8000, gamma_pdc = -0.004 },
]

[[site]]
id = "simulated-andes"
latitude = -23.0
longitude = -67.75
timezone = "America/Santiago"
array = [{ id = "observatory", rating_w = 24000, gamma_pdc = -0.004 }]

# Neighbours without an irradiance sensor, on roofs whose orientation nobody has entered.
[[site]]
id = "simulated-suburb"
latitude = -31.95
longitude = 115.86
timezone = "Australia/Perth"
array = [
    { id = "bungalow", rating_w = 6600 },
    { id = "terrace", rating_w = 3300 },
    { id = "villa", rating_w = 9900 },
    { id = "duplex", rating_w = 5000 },
]

# One home, with neither a sensor nor neighbours.
[[site]]
id = "simulated-algarve"
latitude = 37.14
longitude = -8.02
timezone = "Europe/Lisbon"
array = [{ id = "cottage", rating_w = 4200 }]

[[site]]
id = "simulated-rajasthan"
latitude = 26.9
longitude = 75.8
timezone = "Asia/Kolkata"
sensor = [{ id = "satellite", modelled = true }]
array = [{ id = "dairy", rating_w = 20000, gamma_pdc = -0.004, tilt = 20, azimuth = 180, weather = "satellite" }]

[[site]]
id = "simulated-karoo"
latitude = -30.65
longitude = 24.01
timezone = "Africa/Johannesburg"
portfolios = ["utility"]
sensor = [{ id = "mast" }]

[[site.array]]
id = "tracker"
rating_w = 500000
ac_rating_w = 420000
gamma_pdc = -0.0035
weather = "mast"
tracker = { max_angle = 55, gcr = 0.35 }

[[site.array]]
id = "east-west"
rating_w = 60000
gamma_pdc = -0.0035
weather = "mast"
planes = [{ tilt = 15, azimuth = 90, rating_w = 36000 }, { tilt = 15, azimuth = 270, rating_w = 24000 }]

[[site.array]]
id = "bifacial"
rating_w = 100000
gamma_pdc = -0.003
weather = "mast"
tilt = 25
azimuth = 0
bifaciality = 0.75

[[site.array]]
id = "warehouse"
rating_w = 30000
gamma_pdc = -0.004
weather = "mast"
tilt = 10
azimuth = 0
status_codes = { 0 = "standby", 1 = "running", 35 = "string fault" }
inputs = [
    { id = "mppt1", current = "I1", voltage = "U1" },
    { id = "mppt2", current = "I2", voltage = "U2" },
    { id = "mppt3", current = "I3", voltage = "U3" },
]

[[site]]
id = "simulated-texas"
latitude = 30.27
longitude = -97.74
timezone = "America/Chicago"
array = [{ id = "hybrid", rating_w = 7000, gamma_pdc = -0.004, hybrid = true }]

[[site]]
id = "simulated-hawaii"
latitude = 20.8
longitude = -156.33
timezone = "Pacific/Honolulu"
export_limit_w = 0
array = [{ id = "zero-export", rating_w = 5000, gamma_pdc = -0.004, columns = { p_grid = "p_grid" } }]
"""


@dataclass(frozen=True)
class Plant:
    """What is true of an array, beyond its configuration."""

    rate_pct_per_year: float = -0.5
    history_days: int = 75
    fault: Fault | None = None
    roof: Geometry | None = None  # The orientation of a home, which has no sensor and reports only its AC power.


_SHORT_DAYS = 45  # Enough for a baseline, and a fault after it.
_THREE_YEARS_DAYS = 3 * 365 + 31
PLANTS = {
    "roof": Plant(-0.5, _THREE_YEARS_DAYS, Fault("string_loss", 12)),
    "carport": Plant(-0.8, _THREE_YEARS_DAYS),
    "field": Plant(-1.6, _THREE_YEARS_DAYS, Fault("outage", 200, 193)),
    "station": Plant(fault=Fault("outage", 2)),
    "school": Plant(fault=Fault("shading", 20)),
    "mine": Plant(fault=Fault("soiling", 40)),
    "clinic": Plant(fault=Fault("derating", 9)),
    "airstrip": Plant(fault=Fault("irradiance_sensor", 15, 6)),
    "depot": Plant(fault=Fault("temperature_sensor", 7)),
    "pump": Plant(fault=Fault("clock_shift", 25, 18)),
    "relay": Plant(fault=Fault("no_data", 3)),
    "motel": Plant(fault=Fault("low_pr", 10, 9, needs_sun=True)),
    "store": Plant(fault=Fault("high_pr", 8)),
    "observatory": Plant(fault=Fault("snow", 14, 11)),
    "bungalow": Plant(history_days=_SHORT_DAYS, roof=one_plane(22, 0)),
    "terrace": Plant(history_days=_SHORT_DAYS, roof=one_plane(25, 320)),
    "villa": Plant(history_days=_SHORT_DAYS, roof=one_plane(20, 15), fault=Fault("string_loss", 10)),
    "duplex": Plant(history_days=_SHORT_DAYS, roof=one_plane(18, 60)),
    "cottage": Plant(history_days=450, roof=one_plane(30, 200), fault=Fault("outage", 30, 26)),
    "tracker": Plant(history_days=_SHORT_DAYS, fault=Fault("tracker", 6)),
    "warehouse": Plant(history_days=_SHORT_DAYS, fault=Fault("string_loss", 8)),
    **dict.fromkeys(("dairy", "east-west", "bifacial", "hybrid", "zero-export"), Plant(history_days=_SHORT_DAYS)),
}
MEAN_AIR_C = {"simulated-outback": 22, "simulated-andes": -12, "simulated-rajasthan": 24, "simulated-hawaii": 22}
LEVEL_SENSORS = ("satellite", "mast")  # They report `ghi`. The others are in the plane of their arrays.
