"""Read and validate pvwatch.toml. Every mistake gives an error that says where it is."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import tomli
from msgspec import inspect

from pvwatch._util.errors import PvwatchError, nearest
from pvwatch._util.text import WESTERN_FALLBACK, sniff_encoding
from pvwatch.plant.intake import check_intake
from pvwatch.plant.notify import check_routes
from pvwatch.plant.scheduled_reports import check_reports
from pvwatch.plant.section import one_of
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import check_site

_SECRET_KEYS = {"token", "password", "sasl_password"}
# Earlier releases of `init` marked a guessed rating only with this comment.
_COMMENTED_GUESS = re.compile(
    r"^(rating_w = [^#\n]+)# guessed: .*Enter the DC nameplate in W, or PR and yields are unreliable$", re.MULTILINE
)


def load_config(path: Path) -> Config:
    try:
        return parse_config(_as_text(path.read_bytes()))
    except FileNotFoundError:
        raise PvwatchError(f"{path} does not exist: write one, or name another with --config") from None
    except OSError as error:
        raise PvwatchError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise PvwatchError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except PvwatchError as error:
        raise PvwatchError(f"{path}: {error}") from None


def _as_text(content: bytes) -> str:
    encoding = sniff_encoding(content)
    # Windows-1252 text rarely has three non-ASCII bytes in a row. Other code pages do, and we do not guess those.
    is_western = encoding == "utf-8-sig" and (content.isascii() or not re.search(rb"[\x80-\xff]{3}", content))
    return content.decode(encoding, WESTERN_FALLBACK if is_western else "strict")


def parse_config(text: str) -> Config:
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
    return config_from(document, check_every_key=not all(map(math.isfinite, floats)))


def config_from(document: dict[str, Any], check_every_key: bool) -> Config:
    """Validate a parsed document. Only `check_every_key`, which is slow, finds numbers that are not finite."""
    if check_every_key:
        _raise_if_any(_key_errors(document))
    config = _convert(document)
    _raise_if_any(_consistency_errors(config))
    return config


def _raise_if_any(problems: Iterator[str]) -> None:
    if first := list(islice(problems, 20)):
        raise PvwatchError("\n".join(first)) from None


def _convert(document: dict[str, Any]) -> Config:
    try:
        config = msgspec.convert(document, Config)
    except msgspec.ValidationError as error:
        _raise_if_any(_key_errors(document))
        message, _, place = str(error).partition(" - at `$.")
        raise PvwatchError(f"{place.rstrip('`')}: {message}" if place else message) from None
    if "thresholds" not in document:
        return config
    # Merge the global thresholds after validation, so that an error points to where the user wrote it.
    for site in document.get("site", ()):
        for array in site.get("array", ()):
            array["thresholds"] = document["thresholds"] | array.get("thresholds", {})
    return msgspec.convert(document, Config)


def _key_errors(document: dict[str, Any]) -> Iterator[str]:
    """Yield a message for each bad key or value."""
    return _check_keys(document, inspect.type_info(Config), "")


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


def _consistency_errors(config: Config) -> Iterator[str]:
    if not any(site.arrays for site in config.sites):
        yield "no array is configured: add a [[site]] with a [[site.array]]"
    devices = [device for site in config.sites for device in (*site.sensors, *site.arrays)]
    device_ids = [device.id for device in devices]
    for kind, ids in (("site", [site.id for site in config.sites]), ("device", device_ids)):
        for name, uses in Counter(ids).items():
            if uses > 1:
                yield f"{kind} id {name!r} is used {uses} times; ids are unique in the file"
            if not (0 < len(name) <= 200 and name.isprintable() and name == name.strip()) or "\\" in name:
                yield f"{kind} id {name!r} must be 1 to 200 printable characters, with no backslash or outer spaces"
    yield from check_intake(config, devices)
    readings_topic = config.kafka.topic if config.kafka else None
    yield from check_routes(config.routes, [site.id for site in config.sites], readings_topic)
    if config.reports and config.sites:
        yield from check_reports(config.reports, config.sites, config.routes)
    for site in config.sites:
        yield from check_site(site)
