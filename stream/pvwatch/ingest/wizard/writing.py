"""Write the proposed devices as the text of pvwatch.toml, with a comment on each guess."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from pvwatch.ingest.wizard.choices import Choice
from pvwatch.ingest.wizard.clocks import guess_clock
from pvwatch.ingest.wizard.proposal import Proposed
from pvwatch.plant.devices import DateOrder, Decimal
from pvwatch.plant.quantities import QUANTITIES

GUESS = "# guessed"


@dataclass(frozen=True)
class Known:
    """The settings that the user has given."""

    latitude: float
    longitude: float
    timezone: str
    clock: str | None = None
    tilt: float | None = None
    azimuth: float | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None


def needs_orientation(device: Proposed) -> bool:
    """Return whether the array needs a tilt and an azimuth, because it has GHI but no POA irradiance."""
    quantities = device.choices.keys() | (device.weather.choices.keys() if device.weather else set())
    return device.is_array and "ghi" in quantities and "poa_global" not in quantities


def configuration(devices: list[Proposed], known: Known) -> str:
    lines = ["# Written by `pvwatch init`. Check each guess, then load the files with `pvwatch replay`.", ""]
    if tag := devices[0].table.device_tag:
        lines += ["[readings]", _key("device_tag", tag, "this column holds the device ids"), ""]
    lines += ["[[site]]", _key("id", "site")]
    lines += [_key(name, getattr(known, name)) for name in ("latitude", "longitude", "timezone")]
    clocks = _clocks(devices, known)
    for device in sorted(devices, key=lambda device: device.is_array):
        lines += ["", *_device(device, known, clocks.get(id(device.table), (None, None)))]
    return "\n".join(lines) + "\n"


def _clocks(devices: list[Proposed], known: Known) -> dict[int, tuple[str | None, str | None]]:
    """Return one clock and remark for each table, so that its devices stay aligned. Irradiance decides before power."""
    clocks: dict[int, tuple[str | None, str | None]] = {}
    for device in sorted(devices, key=lambda device: device.choices.keys().isdisjoint({"poa_global", "ghi"})):
        sample, sun_signal = device.sample, device.sun_signal()
        if known.clock:
            clocks[id(device.table)] = known.clock, None
        elif sample.is_local and sun_signal is not None and id(device.table) not in clocks:
            is_end = device.table.table.is_toa5
            clocks[id(device.table)] = guess_clock(sample.time_s, sun_signal, is_end, known.timezone, known.longitude)
    return clocks


def _device(device: Proposed, known: Known, clock: tuple[str | None, str | None]) -> Iterator[str]:
    kind = "site.array" if device.is_array else "site.sensor"
    yield f"[[{kind}]]"
    yield _key("id", device.id)
    if device.is_array:
        yield from _array_keys(device, known)
    if clock != (None, None):
        yield _key("clock", clock[0] or known.timezone, clock[1])
    if device.table.table.is_toa5:
        yield _key("stamp", "end", "a Campbell logger stamps the end of an interval")
    if order := known.date_order or device.table.proven_order:
        yield _key("date_order", order)
    if known.decimal:
        yield _key("decimal", known.decimal)
    yield f"[{kind}.columns]"
    yield from map(_column, device.choices.values())
    if device.unused:
        more = ", ..." if len(device.unused) > 12 else ""
        yield f"# Power columns that are not used: {', '.join(map(_text, device.unused[:12]))}{more}"


def _array_keys(array: Proposed, known: Known) -> Iterator[str]:
    if array.rating_w:
        yield _key("rating_w", array.rating_w)
    else:
        rating_w, how = array.guess_rating()
        yield _key("rating_w", rating_w, f"{how}. Enter the DC nameplate in W, or PR and yields are unreliable")
    yield "# gamma_pdc = -0.004  # From the modules' data sheet, in 1/K. Temperature-corrected PR needs it."
    for name, value in (("tilt", known.tilt), ("azimuth", known.azimuth)):
        if value is not None:
            yield _key(name, value)
        elif needs_orientation(array):
            yield f"# {name} =  # In degrees. PR needs it, because the files have only horizontal irradiance."
    if array.weather:
        yield _key("weather", array.weather.id)


def _column(choice: Choice) -> str:
    candidate, remarks = choice.candidate, list(choice.remarks)
    name, guess = _text(candidate.name), candidate.guess
    keys = [f"name = {name}", f"unit = {_text(choice.unit)}"]
    if candidate.parts:
        keys[0] = f"sum = [{', '.join(map(_text, candidate.parts))}]"
        remarks.append("these are the phases of one array")
    if candidate.is_negated:
        keys.append("negate = true")
        remarks.append("production is negative in the file")
    is_plain = choice.unit == QUANTITIES[choice.quantity].unit and guess.score == 10 and not guess.unit
    entry = name if is_plain and not candidate.is_negated else f"{{ {', '.join(keys)} }}"
    remark = "; ".join(remarks) or ("from its name" if guess.score < 10 else "")
    return f"{choice.quantity} = {entry}" + f"  {GUESS}: {remark}" * bool(remark)


def _key(name: str, value: str | float, guess: str | None = None) -> str:
    spelled = _text(value) if isinstance(value, str) else f"{value:.10g}" if value < 1e10 else repr(value)
    return f"{name} = {spelled}" + f"  {GUESS}: {guess}" * bool(guess)


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
