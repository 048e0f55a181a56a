"""What vendors call strings, batteries, meters, status codes, trackers and modelled data.

Unless a comment says otherwise, a pattern is matched against a name's words in lower case, with spaces between them:
`Sys1Str2Idc` is `sys 1 str 2 idc`.
"""

# Rewrites of the name as it is written, which bring a spelling into the form `MPPT 1 current`.
INPUT_SPELLINGS = (
    (r"\bDcMs\.(\w+) ?\[(\w)\]", r"MPPT \2 \1"),  # SMA: DcMs.Amp[A]
    (r"\b([A-F])\.Ms\.", r"MPPT \1 "),  # SMA: A.Ms.Amp
    (r"(?i)(?<![a-z])([eiuvp])(dc|pv|mppt?|str)(?![a-z])", r"\1 \2"),  # Growatt, GoodWe, SBFspot: Ipv1, Vmppt1, Udc1
    (r"(?i)(?<![a-z])(dc|pv)([iuvp])(?![a-z])", r"\1 \2"),  # DCV1
    (r"(?i)(?<![a-z])(string|strang|eingangs?)(strom|spannung|leistung)", r"\1 \2"),
)
# The word before an input's number, and the word that its id gets. `pv 1` and `dc 1` may also be a whole array.
INPUT_MARKERS = {
    **dict.fromkeys(("mppt", "mpp"), "mppt"),
    **dict.fromkeys(("string", "str", "strang", "stringa", "cadena", "chaine"), "string"),
    **dict.fromkeys(("input", "eingang", "eingangs", "entrada", "ingresso"), "input"),
    **dict.fromkeys(("cb", "combiner", "scb", "smb"), "combiner"),
    "shunt": "shunt",
    "pv": "pv",
    "dc": "dc",
}
AMBIGUOUS_MARKERS = ("pv", "dc", "input")
# The first that matches decides.
INPUT_MEASURES = {
    "energy": r"\b(energ\w*|yield|\w*ertrag|e|[km]?wh)\b",
    "power": r"\b(power|pwr|p|leistung|potenza|potencia|puissance|watts?|k?w)\b",
    "current": r"\b(current|curr?|i|strom|corrente|corriente|courant|amps?|ampere|ma)\b",
    "voltage": r"\b(voltage|volts?|vol|[uv]|spannung|tensione?|voltaje)\b",
}
INPUT_FILLERS = r"\b(avg|mean|value|total|today|daily|day|no|nr|of)\b"
NOT_AN_INPUT = r"\b(ac|[piuv]ac|grid|bat\w*|temp\w*|irr\w*|poa|limit\w*|min|max|status|state|phase|load|res\w*)\b"

BATTERY = r"\b([pi]?bat|p?batt\w*|akku\w*|speicher\w*|storage|bess|ess|powerwall|(dis)?charg(e|ing)(?! controller))\b"
STATE_OF_CHARGE = (
    r"\b(soc|so c|state of charge|ladezustand|ladestand|energy remaining|percentage charged)\b"
    r"|\b(bat|batt\w*|akku\w*) (level|percent\w*|charge level|capacity %|%)"
)
NOT_POWER = r"\b([iuv]|[iuv]bat|a|current|volt\w*|strom|spannung|temp\w*|freq\w*|hz|energ\w*|[kM]?Wh|k?va|k?var|soh)\b"
GRID = r"\b(p?grid|net|netz\w*|mains|utility|p?meter|export\w*|feed ?in|\w*einspeis\w*)\b"
BARE_GRID = r"(p ?)?(grid|netz)"
# Parts of the exchange with the grid, which say nothing about the export.
NOT_NET_EXPORT = r"\b(from|to (load|home|house)|purchas\w*|bought|\w*bezug\w*|load|consum\w*)\b"

STATUS = r"\b(status|state|zustand|betriebs\w*|(work|run|op\w*) mode|(fault|error|err|alarm|event) code|fehlercode)\b"
STATUS_FILLERS = r"\b(op|operating|operation|running|run|work|device|code|max|min|smp)\b"
NOT_THE_INVERTERS = r"\b(bat\w*|bms|chg|charg\w*|grid|relay|comm\w*|wifi|wind|heat\w*|door|meter|track\w*|fan|logger)\b"

ROTATION = r"\b(track\w*|trk|tcu)\b.*\b(angle|position|pos|tilt|theta|rotation)\b|\b(rotation|roll) angle\b"
NOT_MEASURED_ROTATION = r"\b(target|set ?point|error|diff\w*|deviation)\b"
REAR = r"\b(rear\w*|back|backside|r[uü]e?ck\w*|rpoa|bpoa|poarear)\b"
MODELLED = (
    r"\b(sat|satell?it\w*|modell?ed|model|estimated|reanalysis|solcast|solargis|solar ?anywhere|nsrdb|psm|era 5|merra"
    r"|cams|pvgis|sarah|meteonorm|open ?meteo)\b"
)
