"""Read pvwatch.toml strictly: every mistake is an error that says where it is."""

import math
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import msgspec
from msgspec import inspect

from pvwatch.decoding.text import sniff_encoding
from pvwatch.errors import PvwatchError, nearest
from pvwatch.quantities import QUANTITIES, WEATHER, plain_unit
from pvwatch.settings import Array, Config, Device, Kafka, Ranges, Site, Thresholds

_SECRET_KEYS = {"token", "password", "sasl_password"}
_zone_names = cache(available_timezones)


def load_config(path: Path) -> Config:
    try:
        content = path.read_bytes()
        return parse_config(content.decode(sniff_encoding(content)))
    except FileNotFoundError:
        raise PvwatchError(f"{path} does not exist: write one, or name another with --config") from None
    except OSError as error:
        raise PvwatchError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise PvwatchError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except PvwatchError as error:
        raise PvwatchError(f"{path}: {error}") from None


def parse_config(text: str) -> Config:
    try:
        document = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except tomllib.TOMLDecodeError as error:
        raise PvwatchError(f"not valid TOML: {error}") from None
    problems = list(_unknown_keys(document, inspect.type_info(Config), ""))
    if not problems:
        config = _convert(document)
        problems = list(_contradictions(config))
    if problems:
        raise PvwatchError("\n".join(problems[:20]))
    return config


def _convert(document: dict[str, Any]) -> Config:
    try:
        msgspec.convert(document, Config)
    except msgspec.ValidationError as error:
        message, _, place = str(error).partition(" - at `$.")
        raise PvwatchError(f"{place.rstrip('`')}: {message}" if place else message) from None
    # Only now is the shape known to be right, with any error placed where the user wrote it.
    for site in document.get("site", ()):
        for array in site.get("array", ()):
            array["thresholds"] = document.get("thresholds", {}) | array.get("thresholds", {})
    return msgspec.convert(document, Config)


def _unknown_keys(value: object, shape: inspect.Type, place: str) -> Iterator[str]:
    if isinstance(shape, inspect.UnionType):
        for member in shape.types:
            yield from _unknown_keys(value, member, place)
    elif isinstance(shape, inspect.VarTupleType) and isinstance(value, list):
        for index, item in enumerate(value):
            yield from _unknown_keys(item, shape.item_type, f"{place}[{index}]")
    elif isinstance(shape, inspect.VarTupleType) and isinstance(value, dict):
        header = re.sub(r"\[\d+\]", "", place)
        yield f"{place} is a list: write [[{header}]], with double brackets"
    elif isinstance(shape, inspect.DictType) and isinstance(value, dict):
        for key, item in value.items():
            yield from _unknown_keys(item, shape.value_type, f"{place}.{key}")
    elif isinstance(shape, inspect.StructType) and isinstance(value, dict):
        fields = {field.encode_name: field.type for field in shape.fields}
        for key, item in value.items():
            if key in fields:
                yield from _unknown_keys(item, fields[key], f"{place}.{key}".lstrip("."))
            elif key in _SECRET_KEYS:
                yield f"unknown key {key!r}: secrets come from the environment, such as PVWATCH_INFLUXDB_TOKEN"
            else:
                yield f"unknown key {key!r} in {place or 'the top level'}; did you mean {nearest(key, fields)!r}?"
    elif isinstance(shape, inspect.LiteralType) and isinstance(value, str):
        yield from _one_of(value, [str(choice) for choice in shape.values], place)
    elif isinstance(shape, inspect.FloatType) and isinstance(value, float) and not math.isfinite(value):
        yield f"{place} must be a finite number"


def _one_of(word: str, choices: Collection[str], place: str) -> Iterator[str]:
    if word not in choices:
        yield f"{place}: unknown {word!r}; did you mean {nearest(word, choices)!r}?"


def _contradictions(config: Config) -> Iterator[str]:
    if not any(site.arrays for site in config.sites):
        yield "no array is configured: add a [[site]] with a [[site.array]]"
    device_ids = [device.id for site in config.sites for device in (*site.sensors, *site.arrays)]
    for kind, ids in (("site", [site.id for site in config.sites]), ("device", device_ids)):
        for name, uses in Counter(ids).items():
            if uses > 1:
                yield f"{kind} id {name!r} is used {uses} times; ids are unique in the file"
            if not (0 < len(name) <= 200 and name.isprintable() and name == name.strip()) or "\\" in name:
                yield f"{kind} id {name!r} must be 1 to 200 printable characters, unpadded, with no backslash"
    yield from _check_ranges(config.readings.ranges, "readings.ranges")
    if config.kafka:
        yield from _check_kafka(config.kafka)
    for site in config.sites:
        yield from _check_site(site)


def _check_site(site: Site) -> Iterator[str]:
    yield from _one_of(site.timezone, _zone_names(), f"site {site.id!r}, timezone")
    neighbours = {device.id for device in (*site.sensors, *site.arrays)}
    for sensor in site.sensors:
        yield from _check_device(sensor, WEATHER, f"sensor {sensor.id!r}")
    for array in site.arrays:
        place = f"array {array.id!r}"
        yield from _check_device(array, QUANTITIES, place)
        yield from _check_array(array, place)
        if array.weather is not None and (array.weather == array.id or array.weather not in neighbours):
            yield f"{place}: weather = {array.weather!r} is not another device of site {site.id!r}"


def _check_device(device: Device, quantities: Collection[str], place: str) -> Iterator[str]:
    if device.clock is not None:
        yield from _one_of(device.clock, _zone_names(), f"{place}, clock")
    for quantity in device.columns:
        yield from _one_of(quantity, [*quantities, "time"], f"{place}, columns")
        unit = device.column(quantity).unit
        units = QUANTITIES[quantity].units if quantity in QUANTITIES else {}
        if unit is not None and plain_unit(unit) not in units:
            yield f"{place}: {quantity} cannot be in {unit!r}; it takes {', '.join(units) or 'no unit'}"
    yield from _check_ranges(device.ranges, f"{place}, ranges")


def _check_array(array: Array, place: str) -> Iterator[str]:
    if array.gamma_pdc is not None and not -0.02 <= array.gamma_pdc <= 0:
        yield f"{place}: gamma_pdc = {array.gamma_pdc} must be negative and in 1/K: -0.42 %/K is -0.0042"
    limits: Thresholds = array.thresholds
    if limits.filter_min_pr >= limits.filter_max_pr:
        yield f"{place}: filter_min_pr must be below filter_max_pr"
    if limits.alert_min_baseline_days > limits.alert_baseline_days:
        yield f"{place}: alert_min_baseline_days cannot exceed alert_baseline_days"


def _check_ranges(ranges: Ranges, place: str) -> Iterator[str]:
    for quantity, (low, high) in ranges.items():
        yield from _one_of(quantity, QUANTITIES, place)
        if not low < high:
            yield f"{place}: {quantity} must be [lowest, highest]"


def _check_kafka(kafka: Kafka) -> Iterator[str]:
    if bool(kafka.sasl_mechanism) != bool(kafka.sasl_username):
        yield "kafka: sasl_mechanism and sasl_username go together"
    if not kafka.tls and (kafka.tls_ca_file or kafka.tls_cert_file or kafka.tls_key_file):
        yield "kafka: the tls_ files have no effect without tls = true"
    if kafka.tls_key_file and not kafka.tls_cert_file:
        yield "kafka: tls_key_file needs tls_cert_file"
    if kafka.topic in (f"{kafka.group}.blocks", f"{kafka.group}.rejects"):
        yield f"kafka: topic {kafka.topic!r} is one of the service's own"
    if not all(re.fullmatch(r"[^/\s]+:\d+", broker.strip()) for broker in kafka.bootstrap.split(",")):
        yield f"kafka: bootstrap = {kafka.bootstrap!r} must be HOST:PORT, or several with commas"
