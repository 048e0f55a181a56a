"""Write the proposed devices as the text of pvwatch.toml, with a comment on each guess."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.clocks import guess_clock
from pvwatch.ingest.wizard.geometry import from_clear_days, middles_min, tracker_from_angle
from pvwatch.ingest.wizard.inputs import ProposedInputs
from pvwatch.ingest.wizard.proposed import ASSUMED_BIFACIALITY, Proposed
from pvwatch.ingest.wizard.samples import Candidate
from pvwatch.ingest.wizard.status import codes_of
from pvwatch.plant.devices import DateOrder, Decimal
from pvwatch.plant.geometry import Tracker
from pvwatch.plant.quantities import INPUT_MEASURES, QUANTITIES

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
    site_id: str = "site"


def needs_orientation(device: Proposed) -> bool:
    """Return whether the array needs a tilt and an azimuth, because it has GHI but no POA irradiance."""
    quantities = device.choices.keys() | (device.weather.choices.keys() if device.weather else set())
    return device.is_array and "ghi" in quantities and "poa_global" not in quantities


def shared_sections(devices: list[Proposed]) -> str:
    tag = devices[0].table.device_tag
    return f"[readings]\n{_key('device_tag', tag, 'this column holds the device ids')}\n\n" if tag else ""


def configuration(devices: list[Proposed], known: Known) -> str:
    lines = ["# Written by `pvwatch init`. Check each guess, then load the files with `pvwatch replay`.", ""]
    lines += [*shared_sections(devices).splitlines(), "[[site]]", _key("id", known.site_id)]
    lines += [_key(name, getattr(known, name)) for name in ("latitude", "longitude", "timezone")]
    for limit_w in (device.export_limit_w for device in devices if device.export_limit_w is not None):
        lines.append(_key("export_limit_w", limit_w, "the export is held at this value while the arrays produce"))
    clocks = _clocks(devices, known)
    for device in sorted(devices, key=lambda device: device.is_array):
        lines += ["", *_device(device, known, clocks.get(id(device.table), (None, None)))]
    return "\n".join(lines) + "\n"


def _clocks(devices: list[Proposed], known: Known) -> dict[int, tuple[str | None, str | None]]:
    """Return one clock and remark for each table, so that its devices stay aligned. Irradiance decides before power."""
    clocks: dict[int, tuple[str | None, str | None]] = {}
    for device in sorted(
        devices, key=lambda one: (one.choices.keys().isdisjoint({"poa_global", "ghi"}), one.is_modelled)
    ):
        sample, sun_signal = device.sample, device.sun_signal()
        if known.clock:
            clocks[id(device.table)] = known.clock, None
        elif sample.is_local and sun_signal is not None and id(device.table) not in clocks:
            is_end = device.table.stamps_end
            clocks[id(device.table)] = guess_clock(sample.time_s, sun_signal, is_end, known.timezone, known.longitude)
    return clocks


def _device(device: Proposed, known: Known, clock: tuple[str | None, str | None]) -> Iterator[str]:
    kind = "site.array" if device.is_array else "site.sensor"
    yield f"[[{kind}]]"
    yield _key("id", device.id)
    if device.is_array:
        yield from _array_keys(device, known, clock[0] or known.timezone)
    elif device.is_modelled:
        yield _key("modelled", True, "the name says that this irradiance is an estimate")
    if clock != (None, None):
        yield _key("clock", clock[0] or known.timezone, clock[1])
    if device.table.stamps_end:
        yield _key("stamp", "end", "this kind of file gives the end of each interval")
    if order := known.date_order or device.table.proven_order:
        yield _key("date_order", order)
    if known.decimal:
        yield _key("decimal", known.decimal)
    yield f"[{kind}.columns]"
    yield from map(_column, device.choices.values())
    if device.unused:
        more = ", ..." if len(device.unused) > 12 else ""
        yield f"# Power columns that are not used: {', '.join(map(_text, device.unused[:12]))}{more}"


def _array_keys(array: Proposed, known: Known, clock: str) -> Iterator[str]:
    if array.rating_w:
        yield _key("rating_w", array.rating_w)
    else:
        rating_w, how = array.guess_rating()
        yield _key("rating_w", rating_w, f"{how}. PR and yields are unreliable until you enter the DC nameplate in W")
        yield f"{_key('guessed_rating_w', rating_w)}  # While rating_w equals this, it is shown as a guess."
    yield "# gamma_pdc = -0.004  # From the modules' data sheet, in 1/K. Temperature-corrected PR needs it."
    yield from _geometry(array, known, clock)
    if array.weather:
        yield _key("weather", array.weather.id)
    if limit_w := array.ac_limit_w():
        yield _key("ac_rating_w", limit_w, "the output stays flat at this power")
    if array.weather_values("poa_rear") is not None:
        yield _key("bifaciality", ASSUMED_BIFACIALITY, "usual where the rear is measured. Enter the data sheet's")
    if array.is_hybrid:
        yield _key("hybrid", True, "AC power comes at other times than PV power, as with a battery between them")
    if array.inputs:
        yield from _inputs(array.inputs)
    if status := array.choices.get("status"):
        codes = ", ".join(f'{code} = "..."' for code in codes_of(status.values))
        yield f"# status_codes = {{ {codes} }}  # The codes in the files. Their texts are in the inverter's manual."


def _geometry(array: Proposed, known: Known, clock: str) -> Iterator[str]:
    if known.tilt is None and known.azimuth is None and (guessed := _guessed_geometry(array, known, clock)):
        yield from guessed
        return
    for name, value in (("tilt", known.tilt), ("azimuth", known.azimuth)):
        if value is not None:
            yield _key(name, value)
        elif needs_orientation(array):
            yield f"# {name} =  # In degrees. PR needs it, because the files have only horizontal irradiance."


def _guessed_geometry(array: Proposed, known: Known, clock: str) -> list[str]:
    time_min, place = middles_min(array.sample, clock, array.table.stamps_end), (known.latitude, known.longitude)
    if by_angle := tracker_from_angle(array.sample, time_min, *place):
        return [_tracker(*by_angle)]
    if next(iter(array.choices)) not in ("p_ac", "p_dc"):  # Power that is derived from energy lags behind the sun.
        return []
    output = array.power_w() / (array.rating_w or array.guess_rating()[0])
    fitted = from_clear_days(output, np.isnan(array.unlimited_power_w()), time_min, *place, not array.has_poa_sensor)
    if isinstance(fitted, Tracker):
        return [_tracker(fitted, "clear days have a tracker's shape. These are usual values: enter the plant's own")]
    if fitted is None:
        return []
    remark = "fitted to clear days. Shade, a second roof or a wrong clock would mislead the fit"
    return [_key("tilt", round(fitted[0]), remark), _key("azimuth", round(fitted[1]) % 360, "fitted with the tilt")]


def lacks_orientation(devices: list[Proposed], known: Known) -> bool:
    """Return whether an array needs a tilt and an azimuth that its readings do not give."""
    clocks = _clocks(devices, known)
    return any(
        not _guessed_geometry(array, known, clocks.get(id(array.table), (None, None))[0] or known.timezone)
        for array in filter(needs_orientation, devices)
    )


def _tracker(tracker: Tracker, remark: str) -> str:
    names = ("axis_azimuth", "max_angle", "backtrack", *("gcr",) * tracker.backtrack)
    return f"tracker = {{ {', '.join(_key(name, getattr(tracker, name)) for name in names)} }}  {GUESS}: {remark}"


def _inputs(inputs: ProposedInputs) -> Iterator[str]:
    def entry(measure: str, column: Candidate) -> str:
        name, unit = _text(column.name), inputs.units[measure]
        is_plain = unit == INPUT_MEASURES[measure].unit
        return f"{measure} = " + (name if is_plain else f"{{ name = {name}, unit = {_text(unit)} }}")

    yield f"inputs = [  {GUESS}: {inputs.remark}"
    for name, columns in inputs.columns.items():
        entries = (entry(measure, columns[measure]) for measure in INPUT_MEASURES if measure in columns)
        yield f"    {{ id = {_text(name)}, {', '.join(entries)} }},"
    yield "]"


def _column(choice: Choice) -> str:
    candidate, remarks = choice.candidate, list(choice.remarks)
    name, guess = _text(candidate.name), candidate.guess
    keys = [f"name = {name}", f"unit = {_text(choice.unit)}"]
    if candidate.parts:
        keys[0] = f"sum = [{', '.join(map(_text, candidate.parts))}]"
    if candidate.remark:
        remarks.append(candidate.remark)
    if candidate.is_negated:
        keys.append("negate = true")
        remarks += ["production is negative in the file"] * (choice.quantity != "p_grid")
    is_plain = choice.unit == QUANTITIES[choice.quantity].unit and guess.score == 10 and not guess.unit
    is_plain |= choice.quantity in ("status", "soc")
    entry = name if is_plain and not candidate.is_negated else f"{{ {', '.join(keys)} }}"
    remark = "; ".join(remarks) or ("from its name" if guess.score < 10 else "")
    return f"{choice.quantity} = {entry}" + f"  {GUESS}: {remark}" * bool(remark)


def _key(name: str, value: str | float, guess: str | None = None) -> str:
    spelled = _text(value) if isinstance(value, str | bool) else f"{value:.10g}" if value < 1e10 else repr(value)
    return f"{name} = {spelled}" + f"  {GUESS}: {guess}" * bool(guess)


def _text(text: str | bool) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
