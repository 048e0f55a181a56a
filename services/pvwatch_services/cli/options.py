"""Options that several commands share."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import date
from enum import StrEnum
from functools import cached_property, wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvwatch_services.cli.output import Output, note

if TYPE_CHECKING:
    from pvwatch.plant.fleet import Fleet
    from pvwatch.plant.outline import NameKind
    from pvwatch.timeseries.periods import Dates
    from pvwatch_services.reports.queries import Reports
    from pvwatch_services.stores.base import Store


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2015-03-28") from None


ConfigPath = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="PATH",
        help="The configuration: a file, or a folder of them.",
        show_default="./pvwatch.toml",
    ),
]
DataPath = Annotated[Path | None, typer.Option("--data", help="The data folder.", show_default="./pvwatch-data")]
From = Annotated[date | None, typer.Option("--from", parser=_parse_date, metavar="DATE", help="The first date.")]
To = Annotated[date | None, typer.Option("--to", parser=_parse_date, metavar="DATE", help="The last date.")]
ArrayId = Annotated[str, typer.Argument(metavar="ARRAY", help="The array's id.")]
SubjectId = Annotated[
    str | None, typer.Argument(metavar="[ARRAY|SITE]", help="An array or a site.", show_default="the only site")
]
SiteId = Annotated[str | None, typer.Option("--site", metavar="ID", help="A site, with all its arrays.")]
Portfolio = Annotated[
    str | None, typer.Option("--portfolio", metavar="NAME", help="A portfolio of sites; `all` is every site.")
]
Wide = Annotated[bool, typer.Option("--wide", help="Print every column, however wide the table gets.")]
Role = StrEnum("Role", ["intake", "processor", "analyst", "web"])
DEFAULT_ADDRESS = "127.0.0.1:8050"
Address = Annotated[
    str | None, typer.Option("--listen", metavar="HOST:PORT", help="Where to serve HTTP.", show_default=DEFAULT_ADDRESS)
]


# What a command is about: names, each with what it may be the name of. None is every site.
About = list[tuple[str, Collection["NameKind"]]] | None
NO_SITES: About = []


def about_subject(name: str | None, site: str | None = None, portfolio: str | None = None) -> About:
    """Return what `find_subject` needs, or every site if nothing is named."""
    from pvwatch.plant.sites import ALL_SITES

    given: list[tuple[str | None, Collection[NameKind]]] = [
        (name, ["array", "site_with_arrays"]),
        (site, ["site_with_arrays"]),
        (portfolio, ["portfolio"]),
    ]
    named = [(one, kinds) for one, kinds in given if one]
    return named if named and portfolio != ALL_SITES else None


def about_arrays(*arrays: str, devices: Collection[str] = ()) -> About:
    return [(one, ["array"] if one in arrays else ["array", "sensor"]) for one in (*arrays, *devices)]


class Paths:
    """The options --config and --data, which can come before or after the command."""

    def __init__(self, context: typer.Context, config: ConfigPath = None, data: DataPath = None) -> None:
        before_command = context.find_root().params
        self.config = Path(config or before_command["config"] or "pvwatch.toml")
        self.data = Path(data or before_command["data"] or "pvwatch-data")

    @cached_property
    def fleet(self) -> "Fleet":
        from pvwatch.plant.config import load_config
        from pvwatch.plant.fleet import Fleet

        return Fleet(load_config(self.config))

    def store(self, create: bool, about: About = None) -> "Store":
        """With `about`, the store's fleet may lack the other sites. Do not aggregate or analyse in such a store."""
        from pvwatch.plant.fleet import Fleet
        from pvwatch_services.cli.config_part import load_part
        from pvwatch_services.stores import open_store

        part = None if about is None else load_part(self.config, about)
        return open_store(Fleet(part) if part else self.fleet, self.data, create)

    def store_of_incident(self, incident_or_alert_id: str) -> "Store":
        from pvwatch_services.stores.incident_arrays import arrays_of_incident

        with self.store(create=False, about=NO_SITES) as store:
            array_ids = arrays_of_incident(store, incident_or_alert_id)
        return self.store(create=False, about=about_arrays(*array_ids))


class ReportOptions:
    """The options of every command that prints a report: the date range, the output format and the paths."""

    def __init__(
        self,
        context: typer.Context,
        first: From = None,
        last: To = None,
        as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
        as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
        wide: Wide = False,
        config: ConfigPath = None,
        data: DataPath = None,
    ) -> None:
        self.output = Output(as_json, as_csv, wide)
        self._paths, self._range = Paths(context, config, data), (first, last)

    @contextmanager
    def open(self, about: About) -> Iterator[tuple["Reports", "Dates"]]:
        """Open the store, and yield its reports and the selected date range."""
        from pvwatch.plant.providers import CREDIT, needs_credit
        from pvwatch.timeseries.periods import Dates
        from pvwatch_services.reports.queries import Reports

        dates = Dates(*self._range)
        with self._paths.store(create=False, about=about) as store:
            yield Reports(store), dates
        if needs_credit(store.fleet.config.sites):
            note(CREDIT)


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command whose first parameter is `Paths` or `ReportOptions`, so that Typer offers that class's options."""
    first, *own = signature(command).parameters.values()
    if first.annotation not in (Paths, ReportOptions):
        return command
    shared = signature(first.annotation).parameters

    @wraps(command)
    def run(**values: Any) -> None:
        options = first.annotation(**{name: values.pop(name) for name in shared})
        command(options, **values)

    parameters = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return run
