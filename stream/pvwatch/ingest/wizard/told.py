"""What the user has told `pvwatch init` about the files."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pvwatch.plant.devices import DateOrder, Decimal


@dataclass(frozen=True)
class Told:
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    longitude: float | None = None
    ratings_w: Mapping[str, float] = field(default_factory=dict)  # By array id. The empty id stands for all arrays.
    production: Mapping[str, str | None] = field(
        default_factory=dict
    )  # The arrays' columns, each with its unit or None.
