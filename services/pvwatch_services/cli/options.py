"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

import typer

if TYPE_CHECKING:
    from pvwatch.plant.fleet import Fleet
    from pvwatch.timeseries.periods import Dates
    from pvwatch_services.reports.queries import Reports
    from pvwatch_services.stores.base import Store


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2015-03-28") from None


ConfigPath = Annotated[Path | None, typer.Option("--config", help="The configuration.", show_default="./pvwatch.toml")]
DataPath = Annotated[Path | None, typer.Option("--data", help="The embedded store.", show_default="./pvwatch-data")]
From = Annotated[date | None, typer.Option("--from", parser=_parse_date, metavar="DATE", help="The first date.")]
To = Annotated[date | None, typer.Option("--to", parser=_parse_date, metavar="DATE", help="The last date.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
ArrayId = Annotated[str, typer.Argument(metavar="ARRAY", help="The array's id.")]
DEFAULT_ADDRESS = "127.0.0.1:8050"
Address = Annotated[
    str | None, typer.Option("--listen", metavar="HOST:PORT", help="Where to serve HTTP.", show_default=DEFAULT_ADDRESS)
]


@dataclass(frozen=True)
class Paths:
    """--config and --data, which may stand before or after the command."""

    config: Path | None
    data: Path | None

    @classmethod
    def of(cls, context: typer.Context, config: Path | None, data: Path | None) -> Self:
        return cls(config or context.obj.config, data or context.obj.data)

    def fleet(self) -> "Fleet":
        from pvwatch.plant.config import load_config
        from pvwatch.plant.fleet import Fleet

        return Fleet(load_config(self.config or Path("pvwatch.toml")))

    def store(self, create: bool, fleet: "Fleet | None" = None) -> "Store":
        from pvwatch_services.stores import open_store

        return open_store(fleet or self.fleet(), self.data or Path("pvwatch-data"), create)


@contextmanager
def open_reports(paths: Paths, first: From, last: To) -> Iterator[tuple["Reports", "Dates"]]:
    from pvwatch.timeseries.periods import Dates
    from pvwatch_services.reports.queries import Reports

    dates = Dates(first, last)
    with paths.store(create=False) as store:
        yield Reports(store), dates
