"""The quantities that a device can report, with their units and physically possible ranges."""

from dataclasses import dataclass
from typing import Literal

Side = Literal["ac", "dc"]
SIDES: tuple[Side, ...] = ("ac", "dc")
# The quantities from which AC or DC power can be derived, in order of preference.
POWER_SOURCES: dict[Side, tuple[str, ...]] = {"ac": ("p_ac", "energy_ac_interval", "energy_ac"), "dc": ("p_dc",)}
PRODUCTION = (*POWER_SOURCES["dc"], *POWER_SOURCES["ac"])

# Each unit has the factor and offset that convert it to the first unit of its group, which is the stored one.
_POWER = {"W": (1.0, 0.0), "kW": (1e3, 0.0), "MW": (1e6, 0.0)}
_ENERGY = {"Wh": (1.0, 0.0), "kWh": (1e3, 0.0), "MWh": (1e6, 0.0)}
_IRRADIANCE = {"W/m2": (1.0, 0.0), "kW/m2": (1e3, 0.0)}
_TEMPERATURE = {"C": (1.0, 0.0), "F": (5 / 9, -160 / 9), "K": (1.0, -273.15)}
_SPEED = {"m/s": (1.0, 0.0), "km/h": (1 / 3.6, 0.0), "mph": (0.44704, 0.0)}
_VOLTAGE = {"V": (1.0, 0.0), "kV": (1e3, 0.0)}
_CURRENT = {"A": (1.0, 0.0), "mA": (1e-3, 0.0)}
_LARGEST_CODE = 1 << 24  # Samples are 32-bit floats, which hold whole numbers up to this.


@dataclass(frozen=True)
class Quantity:
    units: dict[str, tuple[float, float]]
    low: float
    high: float
    # Readings are summed as integer multiples of 1 / steps_per_unit. This is part of the stored format.
    steps_per_unit: float
    range_is_per_rated_w: bool = False
    is_code: bool = False  # A minute keeps its last code, in place of a mean.

    @property
    def unit(self) -> str:
        return next(iter(self.units))


# The ranges allow for standby consumption, an irradiance sensor's night offset and cloud enhancement.
QUANTITIES = {
    "p_dc": Quantity(_POWER, -0.2, 2, 1e6, range_is_per_rated_w=True),
    "p_ac": Quantity(_POWER, -0.2, 2, 1e6, range_is_per_rated_w=True),
    "energy_ac": Quantity(_ENERGY, 0, 1e14, 1e3),
    "energy_ac_interval": Quantity(_ENERGY, -0.2, 24, 1e6, range_is_per_rated_w=True),  # It may be a day's total.
    "v_dc": Quantity(_VOLTAGE, -50, 2000, 1e9),
    "p_limit": Quantity(_POWER, 0, 1e10, 1e6),
    "poa_global": Quantity(_IRRADIANCE, -50, 2000, 1e9),
    "temp_module": Quantity(_TEMPERATURE, -60, 110, 1e9),
    "temp_air": Quantity(_TEMPERATURE, -70, 65, 1e9),
    "wind_speed": Quantity(_SPEED, -1, 100, 1e9),
    "ghi": Quantity(_IRRADIANCE, -50, 2000, 1e9),
    "poa_rear": Quantity(_IRRADIANCE, -50, 2000, 1e9),
    "p_grid": Quantity(_POWER, -1e10, 1e10, 1e6),
    "soc": Quantity({"%": (1.0, 0.0)}, 0, 101, 1e9),
    "status": Quantity({"": (1.0, 0.0)}, -_LARGEST_CODE, _LARGEST_CODE, 1, is_code=True),
}
ARRAY_QUANTITIES = tuple(QUANTITIES)  # Those that have a name of their own in files and messages.
# The names under which readings are kept aside until their neighbours show whether they are real.
DOUBTFUL = {name: f"{name}_doubtful" for name in (*PRODUCTION, "poa_global", "ghi")}
QUANTITIES |= {aside: QUANTITIES[name] for name, aside in DOUBTFUL.items()}
MAX_INPUTS = 64
INPUT_MEASURES = {
    "current": Quantity(_CURRENT, -50, 20_000, 1e9),
    "voltage": QUANTITIES["v_dc"],
    "power": QUANTITIES["p_dc"],
}


def input_quantity(place: int, measure: str) -> str:
    """Return the name under which a reading of an array's input is stored. `place` counts from 0."""
    return f"input{place + 1}_{measure}"


QUANTITIES |= {input_quantity(n, name): one for n in range(MAX_INPUTS) for name, one in INPUT_MEASURES.items()}
WEATHER = ("poa_global", "temp_module", "temp_air", "wind_speed")
SENSOR_QUANTITIES = (*WEATHER, "ghi", "poa_rear", "p_grid", "soc")  # Every quantity that a sensor may report.
ALL_UNITS = {unit for quantity in QUANTITIES.values() for unit in quantity.units} - {""}
UNITS = ALL_UNITS - {"A", "mA", "%"}  # Those that are recognised in a header. "Inverter (A)" is a name.
_SPELLINGS = {unit.lower(): unit for unit in UNITS} | {"kph": "km/h", "celsius": "C", "fahrenheit": "F", "kelvin": "K"}


def plain_unit(unit: str) -> str:
    """Return the standard spelling of a unit such as `°C`, `KWH` or `W/m²`. `mW` is never taken for `MW`."""
    text = unit.replace(" ", "").replace("²", "2").replace("^", "").replace("℃", "C").replace("℉", "F")
    bare = text.lower().lstrip("°º").removeprefix("deg").replace("m-2", "/m2").replace("//", "/")
    return text if text.startswith("mW") else _SPELLINGS.get(bare, text)
