"""Detect a file's date order: whether 01/02/2024 is in January or in February."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.parsing.cells import as_text
from pvwatch.ingest.parsing.dates import ORDERS, DateTimeText, day_of
from pvwatch.plant.devices import DateOrder

_DECLARED: dict[DateOrder, str] = {
    "day_first": r"\b(dd?|tt)[/.-]mm?[/.-](yy|jj)",
    "month_first": r"\bmm?[/.-]dd?[/.-]yy",
    "year_first": r"\byy[/.-]mm[/.-]dd",
}


class AmbiguousDatesError(PvwatchError):
    def __init__(self, example: str, orders: Iterable[str]) -> None:
        choices = " or ".join(f'"{order}"' for order in orders)
        super().__init__(f"dates such as {example!r} can be read two ways: set the device's date_order = {choices}")


def declared_order(labels: Iterable[str]) -> DateOrder | None:
    """Return the date order that a header such as `DD.MM.YYYY HH:mm` states, or None."""
    text = " ".join(labels).lower()
    return next((order for order, pattern in _DECLARED.items() if re.search(pattern, text)), None)


def find_order(columns: Iterable[pa.Array]) -> tuple[DateOrder | None, bool]:
    """Return the date order of a time column's chunks (None if it needs none), and whether the dates prove it."""
    orders, example, ambiguous_dates = list(ORDERS), "", set[str]()
    continuous: set[DateOrder] = set()
    for column in columns:
        text = as_text(column)
        parsed = DateTimeText.of(text)
        is_ambiguous = [day_of(date, None) < 0 <= max(day_of(date, order) for order in ORDERS) for date in parsed.dates]
        if not any(is_ambiguous):
            if not example and len(text):
                return None, False
            continue
        example = example or text[parsed.rows[np.array(is_ambiguous)[parsed.date].argmax()]].as_py()
        ambiguous_dates.update(date for date, undecided in zip(parsed.dates, is_ambiguous, strict=True) if undecided)
        orders = [order for order in orders if all(day_of(date, order) >= 0 for date in ambiguous_dates)]
        if not orders:
            raise PvwatchError("its dates mix day-first and month-first order; set the device's `date_order`")
        if len(orders) == 1:
            return orders[0], True
        # Consecutive rows that cross midnight show which number is the day.
        continuous.update(order for order in orders if _crosses_midnight(parsed, order))
    if not example:
        return None, False
    orders = [order for order in orders if order in continuous] or orders
    if "-" not in example.split()[0] and len(orders) > 1:
        orders = [order for order in orders if order != "year_first"]
    # No country writes the month first with full stops.
    if "day_first" in orders and all("." in date for date in ambiguous_dates):
        orders = ["day_first"]
    if any(len({day_of(date, order) for order in orders}) > 1 for date in ambiguous_dates):
        raise AmbiguousDatesError(example, orders)
    return orders[0], len(orders) == 1


def _crosses_midnight(parsed: DateTimeText, order: DateOrder) -> bool:
    day = parsed.days(order)
    apart_s = np.abs(np.diff(day * DAY_S + parsed.second))
    return bool(((np.diff(day) != 0) & (apart_s < DAY_S) & (day[1:] >= 0) & (day[:-1] >= 0)).any())
