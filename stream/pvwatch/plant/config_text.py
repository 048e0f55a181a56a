"""Turn the text of one configuration file into settings. Every mistake gives an error that says where it is."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import tomli
from msgspec import inspect
from msgspec.structs import replace

from pvwatch._util.errors import PvwatchError, nearest
from pvwatch._util.text import WESTERN_FALLBACK, sniff_encoding
from pvwatch.plant.section import one_of
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Array, Site, Thresholds

Table = dict[str, Any]  # A parsed TOML table, or a whole document.
_SECRET_KEYS = {"token", "password", "sasl_password"}
# Earlier releases of `init` marked a guessed rating only with this comment.
_COMMENTED_GUESS = re.compile(
    r"^(rating_w = [^#\n]+)# guessed: .*Enter the DC nameplate in W, or PR and yields are unreliable$", re.MULTILINE
)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name into any error in reading or validating it."""
    try:
        yield
    except FileNotFoundError:
        raise PvwatchError(f"{path} does not exist: write one, or name another with --config") from None
    except OSError as error:
        raise PvwatchError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise PvwatchError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except PvwatchError as error:
        raise PvwatchError(f"{path}: {error}") from None


def read_document(path: Path) -> Table:
    return parse_document(as_text(path.read_bytes()))


def as_text(content: bytes) -> str:
    encoding = sniff_encoding(content)
    # Windows-1252 text rarely has three non-ASCII bytes in a row. Other code pages do, and we do not guess those.
    is_western = encoding == "utf-8-sig" and (content.isascii() or not re.search(rb"[\x80-\xff]{3}", content))
    return content.decode(encoding, WESTERN_FALLBACK if is_western else "strict")


def parse_document(text: str) -> Table:
    floats: list[float] = []

    def record_float(spelling: str) -> float:
        floats.append(float(spelling))
        return floats[-1]

    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")
    try:
        document = tomli.loads(text, parse_float=record_float)
    except tomli.TOMLDecodeError as error:
        raise PvwatchError(f"not valid TOML: {error}") from None
    if "# guessed" in text and (marked := _COMMENTED_GUESS.sub(r"\1\nguessed_\1", text)) != text:
        with suppress(tomli.TOMLDecodeError):  # An array has both the comment and the setting.
            document = tomli.loads(marked)
    if not all(map(math.isfinite, floats)):
        check_every_key(document)
    return document


def check_every_key(document: Table) -> None:
    """Raise for each bad key or value. This is slow, but `convert` does not find numbers that are not finite."""
    raise_if_any(_check_keys(document, inspect.type_info(Config), ""))


def raise_if_any(problems: Iterator[str]) -> None:
    if first := list(islice(problems, 20)):
        raise PvwatchError("\n".join(first)) from None


def convert(document: Table, shared: Thresholds | None = None) -> Config:
    """Return the document's settings. Its arrays inherit the `shared` thresholds, or else the document's."""
    try:
        config = msgspec.convert(document, Config)
    except msgspec.ValidationError as error:
        check_every_key(document)
        message, _, place = str(error).partition(" - at `$.")
        raise PvwatchError(f"{place.rstrip('`')}: {message}" if place else message) from None
    # They are merged after validation, so that an error points to where the user wrote it.
    inherited, written = shared or config.thresholds, zip(config.sites, document.get("site", ()), strict=True)
    return replace(config, sites=tuple(_inheriting(site, table, inherited) for site, table in written))


def _inheriting(site: Site, table: Table, shared: Thresholds) -> Site:
    def merged(array: Array, own: Table) -> Array:
        changes = tuple((key, getattr(array.thresholds, key)) for key in own.get("thresholds", ()))
        return replace(array, thresholds=_changed(shared, changes) if changes else shared)

    return replace(site, arrays=tuple(map(merged, site.arrays, table.get("array", ()))))


@lru_cache  # Arrays with the same thresholds share one object.
def _changed(shared: Thresholds, changes: tuple[tuple[str, object], ...]) -> Thresholds:
    return replace(shared, **dict(changes))


def _check_keys(value: object, shape: inspect.Type, place: str) -> Iterator[str]:
    if isinstance(shape, inspect.UnionType):
        for member in shape.types:
            yield from _check_keys(value, member, place)
    elif isinstance(shape, inspect.VarTupleType) and isinstance(value, list):
        for index, item in enumerate(value):
            yield from _check_keys(item, shape.item_type, f"{place}[{index}]")
    elif isinstance(shape, inspect.VarTupleType) and isinstance(value, dict):
        header = re.sub(r"\[\d+\]", "", place)
        yield f"{place} is a list: write [[{header}]], with double brackets"
    elif isinstance(shape, inspect.DictType) and isinstance(value, dict):
        for key, item in value.items():
            yield from _check_keys(item, shape.value_type, f"{place}.{key}")
    elif isinstance(shape, inspect.StructType) and isinstance(value, dict):
        fields = {field.encode_name: field.type for field in shape.fields}
        for key, item in value.items():
            if key in fields:
                yield from _check_keys(item, fields[key], f"{place}.{key}".lstrip("."))
            elif key in _SECRET_KEYS:
                yield f"unknown key {key!r}: secrets come from the environment, such as PVWATCH_INFLUXDB_TOKEN"
            else:
                yield f"unknown key {key!r} in {place or 'the top level'}; did you mean {nearest(key, fields)!r}?"
    elif isinstance(shape, inspect.LiteralType) and isinstance(value, str):
        yield from one_of(value, [str(choice) for choice in shape.values], place)
    elif isinstance(shape, inspect.FloatType) and isinstance(value, float) and not math.isfinite(value):
        yield f"{place} must be a finite number"
