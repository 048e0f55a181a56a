"""The heading and number format of each field, so that a field looks the same in every table."""

# A table's columns, in order: the heading and the format of each field. Text has an empty format.
Columns = dict[str, tuple[str, str]]

_FIELDS: Columns = {
    "p_ac": ("AC W", ",.1f"),
    "p_dc": ("DC W", ",.1f"),
    "poa_global": ("POA W/m²", ",.1f"),
    "temp_module": ("module °C", ".1f"),
    "temp_air": ("air °C", ".1f"),
    "wind_speed": ("wind m/s", ".1f"),
    "energy_kwh": ("energy kWh", ",.1f"),
    "energy_kwh_per_year": ("kWh/year", ",.0f"),
    "reference_kwh": ("reference kWh", ",.1f"),
    "expected_kwh": ("expected kWh", ",.1f"),
    "year_before_kwh": ("year before kWh", ",.1f"),
    "performance_index": ("index", ".3f"),
    "lost_kwh": ("lost kWh", ",.1f"),
    "insolation_kwh_m2": ("POA kWh/m²", ",.2f"),
    "yield_h": ("yield h", ",.2f"),
    "yield_h_per_year": ("yield h/year", ",.0f"),
    "reference_yield_h": ("reference h", ",.2f"),
    "relative_yield": ("relative yield", ".1%"),
    "capacity_factor": ("capacity factor", ".1%"),
    "availability": ("availability", ".1%"),
    "availability_energy": ("by energy", ".1%"),
    "availability_contractual": ("contractual", ".1%"),
    "budget_kwh": ("budget kWh", ",.1f"),
    "budget_ratio": ("of budget", ".1%"),
    "budget_ratio_weather": ("in this weather", ".1%"),
    "arrays_with_data": ("arrays with data", ",d"),
    "pr": ("PR", ".3f"),
    "pr_stc": ("PR 25 °C", ".3f"),
    "pr_weather": ("PR weather", ".3f"),
    "pr_filtered": ("PR filtered", ".3f"),
    "pr_modelled": ("PR modelled", ""),
    "pr_reason": ("no PR, because", ""),
    "coverage": ("coverage", ".0%"),
    "pr_coverage": ("PR coverage", ".0%"),
    "common_h": ("common h", ",.1f"),
    "readings": ("readings", ",d"),
    "rate_pct_per_year": ("%/year", "+.2f"),
    "low": ("95% low", "+.2f"),
    "high": ("95% high", "+.2f"),
    "r_squared": ("R²", ".2f"),
    "months": ("months", "d"),
    "beyond_curve": ("beyond the curve", ".1%"),
}


def columns(fields: str, **special: tuple[str, str]) -> Columns:
    """Return the columns for these space-separated fields.

    `special` gives a field another heading and format in this table. An unlisted field is text, headed by its name.
    """
    return {field: special.get(field) or _FIELDS.get(field, (field, "")) for field in fields.split()}
