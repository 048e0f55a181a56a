"""The heading, number format and priority of each field, so that a field looks the same in every table."""

from enum import IntEnum
from typing import NamedTuple


class Priority(IntEnum):
    """What becomes of a column in a table that is too wide."""

    LOW = 0  # It is left out first.
    NORMAL = 1
    HIGH = 2  # It is left out last.
    KEY = 3  # It stays, since a row means nothing without it.
    FOOTNOTE = 4  # It holds sentences that rows share. Each is given once, below the table.
    DETAIL = 5  # It holds a sentence for each row, which is wrapped below that row.


LOW, NORMAL, HIGH, KEY, FOOTNOTE, DETAIL = Priority


class Column(NamedTuple):
    heading: str
    spec: str  # The format of a number. It is empty for text.
    priority: Priority = NORMAL


# A table's columns by field, in order, each as the arguments of `Column`.
Declared = tuple[str, str] | tuple[str, str, Priority]
Columns = dict[str, Declared]

_FIELDS: Columns = {
    "p_ac": ("AC W", ",.1f", HIGH),
    "p_dc": ("DC W", ",.1f"),
    "poa_global": ("POA W/m²", ",.1f", HIGH),
    "temp_module": ("module °C", ".1f"),
    "temp_air": ("air °C", ".1f"),
    "wind_speed": ("wind m/s", ".1f", LOW),
    "energy_kwh": ("energy kWh", ",.1f", HIGH),
    "energy_kwh_per_year": ("kWh/year", ",.0f", HIGH),
    "reference_kwh": ("reference kWh", ",.1f", HIGH),
    "expected_kwh": ("expected kWh", ",.1f"),
    "year_before_kwh": ("year before kWh", ",.1f", HIGH),
    "performance_index": ("index", ".3f", HIGH),
    "lost_kwh": ("lost kWh", ",.1f", HIGH),
    "insolation_kwh_m2": ("POA kWh/m²", ",.2f"),
    "yield_h": ("yield h", ",.2f"),
    "yield_h_per_year": ("yield h/year", ",.0f"),
    "reference_yield_h": ("reference h", ",.2f", LOW),
    "relative_yield": ("relative yield", ".1%", HIGH),
    "capacity_factor": ("capacity factor", ".1%", LOW),
    "availability": ("availability", ".1%", HIGH),
    "pr": ("PR", ".3f", HIGH),
    "availability_energy": ("by energy", ".1%"),
    "availability_contractual": ("contractual", ".1%", HIGH),
    "budget_kwh": ("budget kWh", ",.1f", HIGH),
    "budget_ratio": ("of budget", ".1%", HIGH),
    "budget_ratio_weather": ("in this weather", ".1%", HIGH),
    "arrays_with_data": ("arrays with data", ",d"),
    "pr_stc": ("PR 25 °C", ".3f"),
    "pr_weather": ("PR weather", ".3f", LOW),
    "pr_filtered": ("PR filtered", ".3f", LOW),
    "pr_modelled": ("PR modelled", "", HIGH),
    "pr_reason": ("no PR", "", FOOTNOTE),
    "coverage": ("coverage", ".0%", HIGH),
    "pr_coverage": ("PR coverage", ".0%", LOW),
    "common_h": ("common h", ",.1f"),
    "readings": ("readings", ",d", LOW),
    "rate_pct_per_year": ("%/year", "+.2f", KEY),
    "low": ("95% low", "+.2f", KEY),
    "high": ("95% high", "+.2f", KEY),
    "r_squared": ("R²", ".2f", LOW),
    "months": ("months", "d"),
    "beyond_curve": ("beyond the curve", ".1%"),
    "side": ("side", "", LOW),
    "reference": ("reference", "", HIGH),
    "flags": ("flags", "", FOOTNOTE),
    "warning": ("warning", "", FOOTNOTE),
    "reason": ("reason", "", FOOTNOTE),
    "summary": ("summary", "", DETAIL),
    "detail": ("detail", "", DETAIL),
    "note": ("note", "", DETAIL),
    "title": ("title", "", DETAIL),
    **{
        name: (name, "", KEY)
        for name in ("id", "name", "for", "status", "period", "array", "site", "kind", "severity", "method", "route")
    },
}


def columns(fields: str, **special: Declared) -> Columns:
    """Return the columns for these space-separated fields.

    `special` gives a field another heading, format and priority in this table.
    An unlisted field is text, headed by its name.
    """
    return {field: special.get(field) or _FIELDS.get(field, (field, "")) for field in fields.split()}
