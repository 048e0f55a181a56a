"""Words for readers who do not know pvwatch's settings, fields and methods by their names."""

import re
from datetime import date, timedelta

from pvwatch._util.columns import Row
from pvwatch.performance.data_quality import GUESS_ADVICE

_LONGEST_STEM = 60
METHODS = {
    "best": "the best estimate",
    "robust": "robust trend",
    "yoy": "year on year",
    "decomposition": "seasonal decomposition",
    "pr_linear": "line through monthly PR",
    "pvusa": "PVUSA rating",
    "stc_power": "power at standard conditions",
    "efficiency_delta": "corrected efficiency",
    "efficiency_linear": "line through monthly efficiency",
    "efficiency_decomposition": "moving average of efficiency",
    "clear_sky": "own clear days",
    "peers": "comparison with peers",
}
CAUSES = {
    "temperature": "Heat",
    "outage": "Outages",
    "string": "Open strings",
    "tracker": "Tracker faults",
    "derating": "Inverter derating",
    "clipping": "Inverter's limit",
    "gaps": "Missing readings",
}
_NAMES = {
    "poa_global": "irradiance on the modules",
    "ghi": "horizontal irradiance",
    "temp_module": "a module temperature",
    "temp_air": "an air temperature",
    "wind_speed": "a wind speed",
    "v_dc": "the DC voltage",
    "energy_ac": "the energy counter",
    "filter_min_pr and filter_max_pr": "and the filter's limits of PR",
    "rating_w": "the rating",
    "the setting gamma_pdc": "the modules' temperature coefficient",
    "the setting `string`": "the strings' layout",
    "its `weather` device": "its weather station",
    "that `unit` in `columns`": "that unit in the configuration",
    "`tilt` and `azimuth`": "the tilt and the azimuth",
    "`best`": METHODS["best"],
} | {
    f"`{name}`": f"the method \N{LEFT DOUBLE QUOTATION MARK}{words}\N{RIGHT DOUBLE QUOTATION MARK}"
    for name, words in METHODS.items()
    if name != "best"
}
_NAMES |= {name: _NAMES[f"`{name}`"] for name in METHODS if "_" in name or name in ("pvusa", "yoy")}
_NAME = re.compile(rf"(?<![\w-])(?:{'|'.join(map(re.escape, _NAMES))})(?![\w-])")


def plain(text: str) -> str:
    """Return one of the engine's reasons or warnings with words in place of its names for things."""
    return re.sub(r"(?<=[a-z]\. )the ", "The ", _NAME.sub(lambda found: _NAMES[found[0]], text)).replace("`", "")


def sentence(text: str) -> str:
    return f"{capitalised(plain(text)).rstrip('.')}."


def warnings(row: Row) -> list[str]:
    """Return a `kpi` row's warning as a sentence, without that of a guessed rating, which a report words itself."""
    rest = "; ".join(one for one in (row["warning"] or "").split("; ") if not one.endswith(GUESS_ADVICE))
    return [sentence(rest)] if rest else []


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def cause_in_words(cause: str) -> str:
    return CAUSES.get(cause, cause.capitalize())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def energy(kwh: float) -> str:
    """Return the number of kWh, with a decimal only where a whole number would be too coarse."""
    return f"{round(kwh, 1) + 0.0:,.{int(abs(kwh) < 100)}f}"


def long_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def period_in_words(first: date, last: date) -> str:
    is_whole_months = first.day == (last + timedelta(days=1)).day == 1
    if is_whole_months and first.year == last.year and last.month - first.month in (0, 11):
        return f"{first:%B %Y}" if first.month == last.month else str(first.year)
    return long_date(first) if first == last else f"{long_date(first)} to {long_date(last)}"


def file_name(subject_id: str, ending: str) -> str:
    return re.sub(r"[^\w-]+", "-", subject_id)[:_LONGEST_STEM] + f"-{ending}"
