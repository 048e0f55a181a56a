"""Guess a column's quantity and unit from its name."""

import re
from dataclasses import dataclass, replace

from pvwatch.ingest.formats.header_rows import split_unit
from pvwatch.ingest.wizard import vocabulary
from pvwatch.plant.quantities import PRODUCTION, WEATHER, plain_unit

# Kinds of column whose exact quantity can only be told from the values.
ENERGY, TEMPERATURE = "energy", "temperature"
# Kinds of column that describe a plant, but cannot be a device by themselves.
INPUT, BATTERY, GRID, ROTATION = "input", "battery", "grid", "rotation"
AUXILIARY = (INPUT, BATTERY, GRID, ROTATION, "soc", "status")
_UNIT = re.compile(
    r"(?<![A-Za-z])(k?W ?/? ?m[-^]?[2²]|[km]?Wh?|mph|km/?h|kph|m/?s|deg ?[CF]|(?<=[_°])[CFK])(?![A-Za-z²/])",
    re.IGNORECASE,
)
_UNIT_ALIASES = {"Wm2": "W/m2", "wm2": "W/m2", "kwm2": "kW/m2", "ms": "m/s", "kmh": "km/h", "mw": "MW", "mwh": "MWh"}
_IGNORED = (
    r"\b(k?va|k?varh?|varac|pf|factor|reactive|apparent|freq\w*|current|batt\w*|dir|wdir|direction|std|m ?v|[iv][abc]"
    r"|limit|setpoint|forecast|expected|consum\w*|load|import\w*|status|state|valid|dni|dhi|direct|diffuse|clear ?sky"
    r"|rated|nominal|\w*verbrauch\w*|\w*bezug\w*|akku\w*|speicher\w*|blind\w*|schein\w*)\b"
)
_TEMP = r"\b(temp\w*|tmp|t|tmod|tamb|tair|tcell|\w+temperatur)\b"
# Each rule is a kind, a pattern and a score. The first rule that matches decides.
_RULES = (
    (None, _IGNORED, 0),
    (None, _TEMP + r".*\b(inv\w*|das|cjc|ref|refcell|cr|cmp|logger|sink|cabinet|internal)\b", 0),
    (None, r"\b(inv\w*|das|cjc|ref|refcell|cr|logger|sink|cabinet|internal)\b.*" + _TEMP, 0),
    ("temp_module", rf"(?=.*{_TEMP}).*\b(mod|modul\w*|panel|cell|back|bom|pv|tmod|tcell)\b", 3),
    ("temp_air", rf"(?=.*{_TEMP}).*\b(amb\w*|air|outdoor|outside|tamb|tair|umgebung\w*|aussen\w*)\b", 3),
    (TEMPERATURE, _TEMP, 1),
    ("wind_speed", r"\b(wind ?speed|ws|windgeschw\w*)\b", 3),
    ("wind_speed", r"\bwind\b(?!.*\b(ref|heat)\b)", 1),
    ("poa_global", r"poa|\b(gti|plane|tilted|inclined)\b", 3),
    ("ghi", r"\b(ghi|global\w*|horiz\w*)\b", 3),
    ("poa_global", r"irr|\b(sun|pyra\w*|radiation|\w*strahlung|g)\b|\bk?W/m2", 1),
    (ENERGY, r"\b(energ\w*|yield|etot|e (total|day|today)|\w*ertrag|[kM]?Wh)\b", 2),
    ("p_dc", r"\b(pdc|wdc|ppv)\b|(?=.*\b(dc|mpp)\b).*\b(power|p|pwr|leistung|[kM]?W)\b", 3),
    ("p_ac", r"\b(pac|wac)\b|(?=.*\bac\b).*\b(power|p|pwr|leistung|[kM]?W)\b", 3),
    ("p_ac", r"\b(power|pwr|\w*leistung|watts?|puissance|potencia|potenza|vermogen|output|generation|[kM]?W)\b", 2),
)
# Words for power that is not the array's output: grid exchange, loads and batteries.
_GRID_OR_LOAD = (
    r"\b(grid|net|netz\w*|mains|utility|export\w*|feed ?in|\w*einspeis\w*|purchas\w*|bought|sold|self|usage|used"
    r"|demand|(dis)?charg(e|ed|ing)(?! controller)|\w*lade\w*|storage|bat|bess|loads|ev|wallbox|heat ?pump|heater"
    r"|powerwall|ess|pbat\w*|pgrid|pload|eps|backup)\b"
)
_HOUSEHOLD = r"^(?!.*\b(pv|solar|roof|inv\w*|array)\b).*\b(house\w*|home|haus\w*|building)\b"
_PHASE = re.compile(
    r"(?<![A-Za-z])(L[ _]?[123]|ph(ase)?[ _]?[123ABCRST])(?![A-Za-z\d])"
    r"|(?-i:(?<=[a-z])(L|Phase)[123ABC](?![a-z\d]))|(?<=p[ad]c)L[123]",
    re.IGNORECASE,
)
_SECONDARY = r"\b(min|max|model\w*|calc\w*|meter|mtr|shunt|string|str|phase|l [123]|day|daily|today)\b"
# The words that remain in a name after removing these identify the array.
_COMMON = re.compile(
    r"\b(p|pac|pdc|wac|wdc|ac|dc|mpp|power|pwr|\w*leistung|watts?|energ\w*|yield|etot|e|total|day|daily|today|\w*ertrag"
    r"|pv|ppv|tot|solar|active|real|output|generation|production|avg|mean|max"
    r"|calc|interval|counter|sn|[kM]?Wh?|inv(erter)?(?! \d))\b"
)


_MARKER = "|".join(vocabulary.INPUT_MARKERS)
# In `current A 1`, the A is a unit. A letter is an input's name only if there is no number.
_CHANNELS = (re.compile(rf"\b({_MARKER}) (?:a )?(\d+)\b"), re.compile(rf"\b({_MARKER}) ([a-f])\b"))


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
    score: float  # Confidence, up to 10 for a column with pvwatch's own name for the quantity.
    unit: str | None
    owner: str  # Such as "inverter 2"; empty for the plant as a whole.
    is_grid_or_load: bool = False  # Power or energy of the grid, a load or a battery.
    flow: str | None = None  # GRID or BATTERY, if that is what the column measures unless it is production.
    channel: Channel | None = None
    is_modelled: bool = False


def without_phase(name: str) -> str:
    return _PHASE.sub("", name)


def words_of(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+|\d+|%", name)).lower()


def says_modelled(name: str) -> bool:
    return bool(re.search(vocabulary.MODELLED, words_of(name)))


def guess_from_name(name: str, is_toa5: bool = False) -> ColumnGuess | None:
    bare, unit = split_unit(name)
    if bare.lower() in (*PRODUCTION, *WEATHER, "v_dc", "p_limit", "ghi", "poa_rear", "soc", "status"):
        return ColumnGuess(bare.lower(), 10, unit, "")
    if bare.lower() == "p_grid":
        return ColumnGuess(GRID, 10, unit, "")
    words = words_of(name)
    if re.search(vocabulary.STATE_OF_CHARGE, words):
        return ColumnGuess(
            "soc", 3, None, _owner(re.sub(f"{vocabulary.STATE_OF_CHARGE}|{vocabulary.BATTERY}", "", words))
        )
    if re.search(vocabulary.ROTATION, words) and not re.search(vocabulary.NOT_MEASURED_ROTATION, words):
        return ColumnGuess(ROTATION, 3, None, "")
    if re.search(vocabulary.STATUS, words) and not re.search(vocabulary.NOT_THE_INVERTERS, words):
        return ColumnGuess(
            "status", 3, None, _owner(re.sub(f"{vocabulary.STATUS}|{vocabulary.STATUS_FILLERS}", "", words))
        )
    guess, channel, flow = _guess_measurement(name, is_toa5), _channel(name), _flow(f"{words} {unit or ''}")
    if channel:
        is_production = guess is not None and guess.kind in (ENERGY, "p_ac", "p_dc")
        return replace(guess if guess and is_production else ColumnGuess(INPUT, 0, unit, ""), channel=channel)
    if guess is None:
        is_bare = flow == BATTERY or re.fullmatch(vocabulary.BARE_GRID, words_of(bare))
        return ColumnGuess(flow, 1, unit, "") if flow and is_bare else None
    is_rear = guess.kind in ("poa_global", "ghi") and re.search(vocabulary.REAR, words)
    return replace(guess, kind="poa_rear" if is_rear else guess.kind, flow=flow, is_modelled=says_modelled(name))


def _owner(words: str) -> str:
    return " ".join(_COMMON.sub("", words.replace("%", "")).split())


def _flow(words: str) -> str | None:
    if re.search(vocabulary.NOT_POWER, words, re.IGNORECASE):
        return None
    if re.search(vocabulary.BATTERY, words):
        return BATTERY
    return GRID if re.search(vocabulary.GRID, words) and not re.search(vocabulary.NOT_NET_EXPORT, words) else None


def _channel(name: str) -> Channel | None:
    for spelling, plain in vocabulary.INPUT_SPELLINGS:
        name = re.sub(spelling, plain, name)
    words, in_brackets = words_of(_without_remarks(name)), " ".join(re.findall(r"[(\[](.*?)[)\]]", name.lower()))
    spelled = re.sub(r"(?<=\d) a$", " current", words) + " " + ("current" if in_brackets == "a" else in_brackets)
    measure = next((one for one, pattern in vocabulary.INPUT_MEASURES.items() if re.search(pattern, spelled)), None)
    if measure is None or re.search(
        vocabulary.NOT_AN_INPUT, re.sub(r"\bmax\b", "" if measure == "energy" else "max", words)
    ):
        return None
    rest = " ".join(
        re.sub("|".join((*vocabulary.INPUT_MEASURES.values(), vocabulary.INPUT_FILLERS)), "", words).split()
    )
    rest = re.sub(rf"\bdc ({_MARKER})\b", r"\1", rest)
    rest = re.sub(rf"\b({_MARKER})(?: (?:dc|pv|input))+\b", r"\1", rest)
    pattern = next((one for one in _CHANNELS if one.search(rest)), None)
    if pattern is None:
        return None
    parts = [(vocabulary.INPUT_MARKERS[marker], number) for marker, number in pattern.findall(rest)]
    owner = _owner(re.sub(rf"\b({_MARKER}|a$)\b", "", pattern.sub("", rest).strip()))
    input_id = "-".join(marker + "-" * number.isalpha() + number for marker, number in parts)
    return Channel(owner, parts[-1][0], input_id, measure)


def _without_remarks(name: str) -> str:
    """Drop remarks in brackets, and the channel number that PVDAQ appends to a name."""
    return re.sub(r"[(\[].*?[)\]]|_+\d{3,4}$", " ", name)


def _guess_measurement(name: str, is_toa5: bool) -> ColumnGuess | None:
    """Return the guess for a column of power, energy or weather."""
    bare, unit = split_unit(name)
    bare = _without_remarks(bare)
    if spelled := _UNIT.search(bare):
        unit = unit or _UNIT_ALIASES.get(spelled[1].lower(), plain_unit(spelled[1]))
        bare = bare.replace(spelled[1], " ") if len(spelled[1]) > 1 else bare[: spelled.start()] + bare[spelled.end() :]
    words = words_of(bare)
    text = f"{words} {unit or ''}"
    kind, score = next(((kind, score) for kind, pattern, score in _RULES if re.search(pattern, text)), (None, 0))
    # A Campbell logger's "panel" temperature is that of its wiring panel. Wh/m² is insolation, not irradiance.
    if kind is None or (is_toa5 and "panel" in words) or re.search(r"wh ?/ ?m", name.lower()):
        return None
    # Words in brackets matter here, as in `Power (grid)`.
    spaced = " ".join([words, *re.findall(r"[(\[](.*?)[)\]]", name.lower())])
    is_grid_or_load = kind in (ENERGY, "p_ac", "p_dc") and bool(re.search(f"{_GRID_OR_LOAD}|{_HOUSEHOLD}", spaced))
    return ColumnGuess(kind, score - 1.5 * bool(re.search(_SECONDARY, words)), unit, _owner(words), is_grid_or_load)
