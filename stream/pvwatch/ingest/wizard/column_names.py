"""Guess a column's quantity and unit from its name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pvwatch.ingest.formats.header_rows import split_unit
from pvwatch.ingest.vocabulary import pattern, plain_words, respelled, says, section, without
from pvwatch.plant.quantities import PRODUCTION, QUANTITIES, WEATHER, plain_unit

# Kinds of column whose exact quantity can only be told from the values.
ENERGY, TEMPERATURE = "energy", "temperature"
# Kinds of column that describe a plant, but cannot be a device by themselves.
INPUT, BATTERY, GRID, ROTATION = "input", "battery", "grid", "rotation"
AUXILIARY = (INPUT, BATTERY, GRID, ROTATION, "soc", "status")
POWER_UNITS, ENERGY_UNITS = QUANTITIES["p_ac"].units, QUANTITIES["energy_ac"].units
# Scores. A plain name says what is measured, a vague one only where, and a secondary one may repeat another column.
OWN_NAME, PRECISE, PLAIN, VAGUE, SECONDARY_PENALTY = 10, 3, 2, 1, 1.5

_UNIT = re.compile(
    r"(?<![A-Za-z])(k?W ?/? ?m[-^]?2|[km]?Wh?|mph|km/?h|kph|m/?s|deg ?[CF]|(?<=[_°])[CFK])(?![A-Za-z/])"
    r"|(?-i:(?<=[a-z]{3})(kWh?|Kwh|Wh|W)$)",
    re.IGNORECASE,
)
_IN_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_INPUT_MEASURES = ("energy", "power", "current", "voltage")
# Each is a kind, the term that names it, and a score. The first that matches decides.
_WEATHER = (
    ("wind_speed", "wind_speed", PRECISE),
    ("wind_speed", "wind", VAGUE),
    ("poa_global", "plane_of_array", PRECISE),
    ("ghi", "horizontal", PRECISE),
    ("poa_global", "irradiance", VAGUE),
)


@dataclass(frozen=True)
class Channel:
    """What a column's name says about one DC input of an inverter."""

    owner: str
    family: str  # Such as "mppt" or "string". An inverter may report both.
    id: str
    measure: str


@dataclass(frozen=True)
class ColumnGuess:
    kind: str  # A quantity, ENERGY, TEMPERATURE or one of AUXILIARY.
    score: float
    unit: str | None
    owner: str  # Such as "inverter 2"; empty for the plant as a whole.
    is_grid_or_load: bool = False  # Power or energy of the grid, a load or a battery.
    flow: str | None = None  # GRID or BATTERY, if that is what the column measures unless it is production.
    channel: Channel | None = None
    is_modelled: bool = False
    is_told: bool = False  # The user has said that it is an array's production.

    @property
    def is_power_or_energy(self) -> bool:
        return self.kind.startswith(("p_ac", "p_dc", ENERGY))


def says_modelled(name: str) -> bool:
    return says(plain_words(name), "modelled")


def says_production(name: str) -> bool:
    return says(plain_words(name), "solar", "production", "inverter", "array", "ac", "dc") or "yield" in plain_words(
        name
    )


def says_grid_or_load(name: str) -> bool:
    words = plain_words(name)
    is_household = says(words, "household") and not says(words, "solar", "production", "inverter", "array")
    return is_household or says(words, "grid_or_load")


def has_other_unit(name: str, header_cells: Sequence[str] = ()) -> bool:
    """Return whether a name or its header gives a unit such as kWh/kWp, which no power, energy or irradiance has."""
    units = [*_IN_BRACKETS.findall(respelled(name)), *(respelled(cell).strip("()[] ") for cell in header_cells)]
    return any(re.fullmatch(section("units")["other"], unit) for unit in units) or bool(
        re.search(r"(?i)wh ?/ ?(m|kw)", name)
    )


def guess_from_name(name: str, is_toa5: bool = False) -> ColumnGuess | None:
    bare, unit = split_unit(name)
    if bare.lower() in (*PRODUCTION, *WEATHER, "v_dc", "p_limit", "ghi", "poa_rear", "soc", "status"):
        return ColumnGuess(bare.lower(), OWN_NAME, unit, "")
    if bare.lower() == "p_grid":
        return ColumnGuess(GRID, OWN_NAME, unit, "")
    words = plain_words(name)
    if says(words, "state_of_charge"):
        return ColumnGuess("soc", PRECISE, None, owner_in(without(words, "state_of_charge", "battery")))
    if says(words, "rotation") and not says(words, "not_measured_rotation"):
        return ColumnGuess(ROTATION, PRECISE, None, "")
    if says(words, "status") and not says(words, "not_the_inverters", "power", "energy"):
        return ColumnGuess("status", PRECISE, None, owner_in(without(words, "status", "status_filler")))
    guess, channel = _guess_measurement(name, is_toa5), _channel(name)
    flow = None if has_other_unit(name) else _flow(f"{plain_words(bare)} {(unit or '').lower()}")
    if channel:
        is_production = guess is not None and guess.is_power_or_energy and channel.measure in ("power", "energy")
        return replace(guess if guess and is_production else ColumnGuess(INPUT, 0, unit, ""), channel=channel)
    if guess is None:
        is_bare = flow == BATTERY or says(plain_words(bare), "bare_grid")
        return ColumnGuess(flow, VAGUE, unit, "") if flow and is_bare else None
    is_rear = guess.kind in ("poa_global", "ghi") and says(words, "rear")
    return replace(guess, kind="poa_rear" if is_rear else guess.kind, flow=flow, is_modelled=says_modelled(name))


def as_production(name: str, unit: str | None) -> ColumnGuess:
    """Return the guess for a column that the user says is an array's production."""
    bare, stated = _name_and_unit(name)
    words, unit = plain_words(bare), unit or (stated if stated in (*POWER_UNITS, *ENERGY_UNITS) else None)
    kind, _ = _production(words, unit) or ("p_ac", 0)
    return ColumnGuess(kind, PRECISE, unit, owner_in(words), is_told=True)


def owner_in(words: str) -> str:
    """Return the words that identify an array, such as `inverter 2`."""
    return without(without(words.replace("%", ""), "power", "energy", "production", "ac", "dc"), "common")


def _flow(words: str) -> str | None:
    if says(words, "not_power"):
        return None
    if says(words, "battery"):
        return BATTERY
    return GRID if says(words, "grid") and not says(words, "not_net_export") else None


def _channel(name: str) -> Channel | None:
    name, markers = respelled(name), section("inputs")["markers"]
    marker = "|".join(markers)
    words, in_brackets = plain_words(_without_remarks(name)), " ".join(_IN_BRACKETS.findall(name.lower()))
    spelled = re.sub(r"(?<=\d) a$", " current", words) + " " + ("current" if in_brackets == "a" else in_brackets)
    measure = next((one for one in _INPUT_MEASURES if says(spelled, f"input_{one}")), None)
    if measure is None or says(words, "not_an_input") or (measure != "energy" and "peak" in words):
        return None
    rest = without(words, *(f"input_{one}" for one in _INPUT_MEASURES), "input_filler")
    rest = re.sub(rf"\bdc ({marker})\b", r"\1", rest)
    rest = re.sub(rf"\b({marker})(?: (?:dc|pv|input))+\b", r"\1", rest)
    # In `current A 1`, the A is a unit. A letter is an input's name only if there is no number.
    forms = (rf"\b({marker}) (?:a )?(\d+)\b", rf"\b({marker}) ([a-f])\b")
    form = next((one for one in forms if re.search(one, rest)), None)
    if form is None:
        return None
    parts = [(markers[word], number) for word, number in re.findall(form, rest)]
    owner = owner_in(re.sub(rf"\b({marker}|a$)\b", "", re.sub(form, "", rest).strip()))
    input_id = "-".join(word + "-" * number.isalpha() + number for word, number in parts)
    return Channel(owner, parts[-1][0], input_id, measure)


def _without_remarks(name: str) -> str:
    """Drop remarks in brackets, and the channel number that PVDAQ appends to a name."""
    return re.sub(r"[(\[].*?[)\]]|_+\d{3,4}$", " ", name)


def _name_and_unit(name: str) -> tuple[str, str | None]:
    """Return a name without its unit, and the unit, which may be in any brackets or among the words."""
    name, unit = respelled(name), None
    spellings = section("units")["spellings"]
    if spelled := next((found for found in map(_UNIT.fullmatch, _IN_BRACKETS.findall(name)) if found), None):
        unit = spelled[0]
    name, stated = split_unit(name)
    if spelled := _UNIT.search(_IN_BRACKETS.sub(lambda found: " " * len(found[0]), name)):
        unit, name = unit or spelled[0], f"{name[: spelled.start()]} {name[spelled.end() :]}"
    return name, stated or (unit and spellings.get(unit.lower(), plain_unit(unit)))


def _guess_measurement(name: str, is_toa5: bool) -> ColumnGuess | None:
    """Return the guess for a column of power, energy or weather."""
    bare, unit = _name_and_unit(name)
    words, with_remarks = plain_words(_without_remarks(bare)), plain_words(re.sub(r"_+\d{3,4}$", "", bare))
    # A Campbell logger's "panel" temperature is that of its wiring panel.
    if has_other_unit(name) or says(words, "other_measure") or (is_toa5 and "panel" in words):
        return None
    has_own_unit = unit in (*POWER_UNITS, *ENERGY_UNITS)
    found = None if has_own_unit and not says(words, "irradiance") else _weather(words, unit)
    if not found and (has_own_unit or not says(words, "temperature")):
        found = _production(words, unit)
    if not found:
        return None
    guess = ColumnGuess(found[0], found[1] - SECONDARY_PENALTY * says(words, "secondary"), unit, owner_in(words))
    if not guess.is_power_or_energy:
        return None if says(words, "battery") else guess
    # Words in brackets matter here, as in `Power (grid)`, `Yield (expected)` and `Energy (2)`.
    if says(without(with_remarks, "common"), "other_measure"):
        return None
    owner = owner_in(re.sub(r"\bsmp\b", "", with_remarks))
    return replace(guess, owner=owner, is_grid_or_load=says_grid_or_load(bare))


def _weather(words: str, unit: str | None) -> tuple[str, float] | None:
    if says(words, "temperature"):
        if says(words, "of_electronics"):
            return None
        named = (kind for kind in ("module", "air") if says(words, f"of_{kind}"))
        return next(((f"temp_{kind}", PRECISE) for kind in named), (TEMPERATURE, VAGUE))
    text = f"{words} {(unit or '').lower()}"
    return next(((kind, score) for kind, term, score in _WEATHER if says(text, term)), None)


def _production(words: str, unit: str | None) -> tuple[str, float] | None:
    """Return the kind and the score of a column of power or energy. Its unit counts for more than its words."""
    last = {term: max((m.end() for m in pattern(term).finditer(words)), default=0) for term in ("power", "energy")}
    if unit and unit not in (*POWER_UNITS, *ENERGY_UNITS):
        return None
    if unit in ENERGY_UNITS or (not unit and last["energy"] > last["power"]):
        return ENERGY, PLAIN - 0.25 * says(words, "dc")
    if unit or last["power"]:
        return ("p_dc", PRECISE) if says(words, "dc") else ("p_ac", PRECISE if says(words, "ac") else PLAIN)
    if says(words, "production"):
        return "p_ac", PLAIN
    is_bare = says(words, "solar") or (says(words, "inverter") and without(words, "inverter").isdigit())
    return ("p_ac", VAGUE) if is_bare else None
