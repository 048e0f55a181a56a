"""The energy that a site or an array is planned to give, as a yield assessment states it."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from pvwatch.plant.section import NonNegative, Section

_PLAINLY_WH_PER_KW = 40_000  # The best month gives 100 to 300 kWh/kW, so a figure above this is in Wh.
_MOST_MONTHLY_KWH_M2 = 500


class Budget(Section, frozen=True, kw_only=True):
    """The lists are for January to December. The energy is that of `first_year`."""

    energy_kwh: tuple[NonNegative, ...]
    insolation_kwh_m2: tuple[NonNegative, ...] | None = None
    first_year: Annotated[int, Meta(ge=1980, le=2100)] | None = None
    degradation_pct_per_year: Annotated[float, Meta(ge=-20, le=20)] = 0.0


def check_budget(budget: Budget, rating_w: float, place: str) -> Iterator[str]:
    for name, months in (("energy_kwh", budget.energy_kwh), ("insolation_kwh_m2", budget.insolation_kwh_m2)):
        if months is not None and len(months) != 12:
            yield f"{place}: the budget's {name} takes twelve figures, January to December, and has {len(months)}"
    if rating_w and max(budget.energy_kwh, default=0) > _PLAINLY_WH_PER_KW * rating_w / 1000:
        yield f"{place}: the budget's energy_kwh is far more than {rating_w:g} W can give; it is in kWh, not Wh"
    if max(budget.insolation_kwh_m2 or (), default=0) > _MOST_MONTHLY_KWH_M2:
        yield f"{place}: the budget's insolation_kwh_m2 is more than the sun gives in a month; it is in kWh/m²"
    if budget.degradation_pct_per_year and budget.first_year is None:
        yield f"{place}: the budget's degradation_pct_per_year needs `first_year`, the year that energy_kwh is for"
