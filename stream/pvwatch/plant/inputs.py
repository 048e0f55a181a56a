"""An inverter's DC inputs, which are strings or MPP trackers, and the names of their readings."""

from collections import Counter
from collections.abc import Iterator

from pvwatch.plant.devices import Column
from pvwatch.plant.quantities import INPUT_MEASURES, MAX_INPUTS, QUANTITIES, input_quantity, plain_unit
from pvwatch.plant.section import Section, Text


class Input(Section, frozen=True, kw_only=True):
    id: Text
    current: Text | Column | None = None
    voltage: Text | Column | None = None
    power: Text | Column | None = None


def input_columns(inputs: tuple[Input, ...]) -> dict[str, str | Column]:
    """Return the inputs' columns, by the quantity under which each is stored."""
    return {
        input_quantity(place, measure): column
        for place, one in enumerate(inputs[:MAX_INPUTS])
        for measure in INPUT_MEASURES
        if (column := getattr(one, measure))
    }


def check_inputs(inputs: tuple[Input, ...], place: str) -> Iterator[str]:
    if len(inputs) > MAX_INPUTS:
        yield f"{place}: it has {len(inputs)} inputs, and the limit is {MAX_INPUTS}; split it into several arrays"
    for name, uses in Counter(one.id for one in inputs).items():
        if uses > 1 or not name.isprintable() or len(name) > 100:
            yield f"{place}: the input id {name!r} must be used once, and be up to 100 printable characters"
    names = Counter[str]()
    for one in inputs:
        if not (one.current or one.power):
            yield f"{place}: input {one.id!r} needs the column of its `current` or of its `power`"
        for measure in INPUT_MEASURES:
            column = getattr(one, measure)
            if measure != "voltage" and column:  # Strings in parallel share one voltage.
                names[column if isinstance(column, str) else column.name or ""] += 1
            if isinstance(column, Column):
                yield from _check_column(column, measure, f"{place}, input {one.id!r}")
    for name in (name for name, uses in names.items() if name and uses > 1):
        yield f"{place}: `inputs` names the column {name!r} twice; give each input its own"


def _check_column(column: Column, measure: str, place: str) -> Iterator[str]:
    units = QUANTITIES[input_quantity(0, measure)].units
    if column.sum or not column.name:
        yield f"{place}: {measure} takes the `name` of one column"
    if column.unit is not None and plain_unit(column.unit) not in units:
        yield f"{place}: {measure} cannot be in {column.unit!r}; it takes {', '.join(units)}"
