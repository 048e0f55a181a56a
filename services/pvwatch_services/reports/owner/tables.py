"""The report's tables of figures: by period or by part, of availability, and of losses."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pvwatch._util.columns import Row
from pvwatch.performance.losses import CAUSES
from pvwatch_services.reports import references
from pvwatch_services.reports.owner.blocks import Block, Heading, Paragraph, Table
from pvwatch_services.reports.wording import cause_in_words, energy

UNKNOWN = "\N{EN DASH}"
_LEAST_KWH = 0.05
_PAIRED_WITHIN = 0.05  # Of the daylight. With more that lacks either, energy over sunlight is not the PR.
_UNPAIRED_NOTE = (
    "† Power or irradiance is missing for some hours, so energy and sunlight cover different times and cannot be "
    "compared. PR counts only the hours that have both."
)
# A column is a field, its heading and its format. One that no row has a figure for is left out.
Columns = Sequence[tuple[str, str, str]]
_ENERGY, _BUDGET = ("energy_kwh", "Energy kWh", "kWh"), ("budget_ratio", "Of budget", ".0%")
_PR, _INDEX = ("pr", "PR", ".3f"), ("performance_index", "Index", ".2f")
_LAST = (("availability", "Availability", ".1%"), ("lost_kwh", "Lost kWh", "kWh"), ("coverage", "Coverage", ".0%"))
OF_PERIODS: Columns = (
    *(
        _ENERGY,
        ("year_before_kwh", "Year before kWh", "kWh"),
        _BUDGET,
        ("insolation_kwh_m2", "Sunlight kWh/m²", ",.1f"),
    ),
    *(("yield_h", "Yield kWh/kW", ",.1f"), _PR, ("pr_stc", "PR at 25 °C", ".3f"), _INDEX, *_LAST),
)
OF_PARTS: Columns = (
    *(("rating", "Rating", ""), _ENERGY, _BUDGET, ("yield_h", "Yield kWh/kW", ",.1f"), _PR, _INDEX, *_LAST),
    ("rate_pct_per_year", "Degradation %/year", "+.2f"),
)
_AVAILABILITIES = {
    "availability": "By time: the share of sunny hours without an outage",
    "availability_energy": "By energy: the share of the possible energy that outages did not take",
    "availability_contractual": "Contractual: by energy, without maintenance and excused incidents",
}


def figures(
    heading: str, labels: Sequence[str], rows: Sequence[Row], columns: Columns, has_total: bool = False
) -> Iterator[Block]:
    shown = [column for column in columns if any(row.get(column[0]) is not None for row in rows)]
    cells = [
        [label, *(_cell(row, field, spec) for field, _, spec in shown)] for label, row in zip(labels, rows, strict=True)
    ]
    yield Table([heading, *(title for _, title, _ in shown)], cells, (len(rows) - 1,) * has_total)
    notes = ["* The irradiance on the modules is modelled."] * any(row.get("pr_modelled") for row in rows)
    notes += [_UNPAIRED_NOTE] * any(map(_is_unpaired, rows))
    if notes:
        yield Paragraph(" ".join(notes), "quiet")


def _cell(row: Row, field: str, spec: str) -> str:
    if (value := row.get(field)) is None:
        return UNKNOWN
    marks = "*" * row["pr_modelled"] + "†" * _is_unpaired(row) if field == "pr" else ""
    return energy(value) if spec == "kWh" else format(value, spec) + marks


def _is_unpaired(row: Row) -> bool:
    return row.get("pr") is not None and 1 - row["pr_coverage"] > _PAIRED_WITHIN


def availability(total: Row) -> Iterator[Block]:
    if rows := [[label, f"{total[name]:.2%}"] for name, label in _AVAILABILITIES.items() if total[name] is not None]:
        yield Heading("Availability")
        yield Table(["", "Share"], rows)


def losses(days: pd.DataFrame, total: Row) -> Iterator[Block]:
    """Yield the losses of rows of `array_days`. Every share is of the hours that have both power and irradiance."""
    paired = days[days["pr_reference_h"] > 0]
    found = {cause: (paired if len(paired) else days).get(f"{cause}_kwh") for cause in CAUSES}
    lost_kwh = {
        cause: float(kwh.sum()) for cause, kwh in found.items() if kwh is not None and abs(kwh.sum()) >= _LEAST_KWH
    }
    if paired.empty:
        if rows := [[cause_in_words(cause), energy(kwh)] for cause, kwh in lost_kwh.items() if cause != "temperature"]:
            yield Heading("Energy losses")
            yield Table([f"Estimated against {references.NAMES.get(total['reference'], 'healthy days')}", "kWh"], rows)
        return
    reference_kwh, delivered_kwh = (
        float(paired[one] @ paired["rating_kw"]) for one in ("pr_reference_h", "pr_yield_h")
    )

    def row(label: str, kwh: float, sign: str = "") -> list[str]:
        return [label, sign * (kwh > 0) + energy(kwh), f"{kwh / reference_kwh:{sign}.1%}"]

    rows = [row("What the sunlight would give at the rating", reference_kwh)]
    rows += [row(cause_in_words(cause), -kwh, "+") for cause, kwh in lost_kwh.items()]
    rows.append(
        row("Inverter, wiring, degradation and other", delivered_kwh - reference_kwh + sum(lost_kwh.values()), "+")
    )
    rows.append(row("Delivered", delivered_kwh))
    yield Heading("Energy losses")
    yield Table(["In the hours with both power and irradiance", "kWh", "Share"], rows, (0, len(rows) - 1))
    if (rest_kwh := total["energy_kwh"] - delivered_kwh) > _PAIRED_WITHIN * delivered_kwh:
        yield Paragraph(
            f"Another {energy(rest_kwh)} kWh was produced while the irradiance was unknown or very low.", "quiet"
        )
