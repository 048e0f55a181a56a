"""`pvwatch init`, which writes a configuration from a logger's exports."""

import codecs
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, TypeVar, get_args

import typer

from pvwatch._util.errors import PvwatchError, nearest
from pvwatch_services.cli.loading import Files
from pvwatch_services.cli.options import ConfigPath, Paths
from pvwatch_services.cli.output import note

T = TypeVar("T")
_Order = Literal["day_first", "month_first", "year_first"]
_Decimal = Literal["point", "comma"]


def init(
    context: typer.Context,
    files: Files,
    latitude: Annotated[float | None, typer.Option("--latitude", "--lat", help="Degrees north.")] = None,
    longitude: Annotated[float | None, typer.Option("--longitude", "--lon", help="Degrees east.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Site time zone, such as Europe/Rome.")] = None,
    rating_w: Annotated[
        list[str] | None, typer.Option(metavar="[ID=]W", help="The DC rating of all arrays, or of one; repeatable.")
    ] = None,
    production: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN[=UNIT]", help="An array's power or energy, in place of the guess; repeatable."),
    ] = None,
    tilt: Annotated[float | None, typer.Option(help="Degrees from horizontal.")] = None,
    azimuth: Annotated[float | None, typer.Option(help="Degrees from north; south is 180.")] = None,
    clock: Annotated[str | None, typer.Option(metavar="ZONE", help="The zone of times without an offset.")] = None,
    date_order: Annotated[_Order | None, typer.Option(help="The order of ambiguous dates.")] = None,
    decimal: Annotated[_Decimal | None, typer.Option(help="The decimal mark of ambiguous numbers.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1251.")] = None,
    site: Annotated[
        str | None, typer.Option(metavar="ID", help="The site's id. In a folder, it also names the site's file.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the configuration.")] = False,
    config: ConfigPath = None,
) -> None:
    """Write a configuration from a logger's exports, asking for what they do not say."""
    from pvwatch.ingest.files.decimals import AmbiguousNumbersError
    from pvwatch.ingest.parsing.date_order import AmbiguousDatesError
    from pvwatch.ingest.wizard.proposal import propose
    from pvwatch.ingest.wizard.told import Told
    from pvwatch.ingest.wizard.writing import Known, lacks_orientation
    from pvwatch_services.cli.init_writing import target_file, write_configuration

    config = Paths(context, config).config
    if (target := target_file(config, site)).exists() and not force:
        flag = "--config" if target == config else "--site"
        raise PvwatchError(f"{target} exists: give --force to overwrite it, or name another with {flag}")
    codec, ratings_w, columns = encoding and _codec(encoding), _ratings_w(rating_w or []), _columns(production or [])
    while True:
        try:
            devices, warnings = propose(files, Told(date_order, decimal, codec, longitude, ratings_w, columns))
            break
        except AmbiguousDatesError as error:
            date_order = _ask(f"{error}.\nWhich is it", "--date-order", _one_of(*get_args(_Order)))
        except AmbiguousNumbersError as error:
            decimal = _ask(f"{error}.\nWhich is it", "--decimal", _one_of(*get_args(_Decimal)))

    given = {"--latitude": latitude, "--longitude": longitude, "--timezone": timezone}
    missing = ", ".join(flag for flag, value in given.items() if value is None)
    latitude = _ask("Latitude, in degrees north", missing, _number(-90, 90)) if latitude is None else latitude
    longitude = _ask("Longitude, in degrees east", missing, _number(-180, 180)) if longitude is None else longitude
    timezone = _zone(timezone) if timezone else _ask("Time zone, such as Europe/Rome", missing, _zone)
    known = Known(latitude, longitude, timezone, clock and _zone(clock), tilt, azimuth, date_order, decimal)
    if tilt is None and sys.stdin.isatty() and lacks_orientation(devices, known):
        tilt = _ask("Tilt of the modules, in degrees", "--tilt", _number(0, 180))
        azimuth = _ask("Azimuth (south is 180)", "--azimuth", _number(0, 360)) if azimuth is None else azimuth
        known = replace(known, tilt=tilt, azimuth=azimuth)
    write_configuration(devices, replace(known, site_id=site or known.site_id), config, target, files, warnings)


def _ratings_w(entries: list[str]) -> dict[str, float]:
    """Return the values of --rating-w by array id. The id is empty for a rating of all arrays."""
    return {entry.rpartition("=")[0]: _number(1e-3, 1e11)(entry.rpartition("=")[2]) for entry in entries}


def _columns(entries: list[str]) -> dict[str, str | None]:
    """Return the values of --production: each column's name, with its unit or None."""
    from pvwatch.ingest.wizard.column_names import ENERGY_UNITS, POWER_UNITS
    from pvwatch.plant.quantities import plain_unit

    columns: dict[str, str | None] = {}
    for entry in entries:
        name, has_unit, unit = entry.rpartition("=")
        columns[name if has_unit else entry] = (
            _one_of(*POWER_UNITS, *ENERGY_UNITS)(plain_unit(unit)) if has_unit else None
        )
    return columns


def _ask(question: str, flags: str, parse: Callable[[str], T]) -> T:
    """Ask on stdin until `parse` accepts the answer. If there is no answer, fail and suggest `flags`."""
    while True:
        print(f"{question}? ", end="", file=sys.stderr, flush=True)
        if not (answer := sys.stdin.readline() if sys.stdin else ""):
            note("")
            raise PvwatchError(f"this cannot be read from the files, and no answer was given: give {flags}")
        try:
            return parse(answer.strip())
        except PvwatchError as error:
            if not sys.stdin.isatty():
                raise
            note(str(error))


def _number(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with suppress(ValueError):
            if low <= float(text) <= high:
                return float(text)
        raise PvwatchError(f"{text!r} is not a number from {low:g} to {high:g}, with a point and no unit")

    return parse


def _one_of(*choices: str) -> Callable[[str], Any]:
    def parse(text: str) -> str:
        if (choice := text.strip('"')) in choices:
            return choice
        raise PvwatchError(f"{text!r} is not one of {', '.join(choices)}")

    return parse


def _zone(text: str) -> str:
    from pvwatch.plant.section import zone_names

    if text not in zone_names():
        raise PvwatchError(f"unknown time zone {text!r}; did you mean {nearest(text, zone_names())!r}?")
    return text


def _codec(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except LookupError:
        raise PvwatchError(f"--encoding: {name!r} is not a known text encoding, such as cp1251") from None
    return codecs.lookup(name).name
