"""Turn an answer of Open-Meteo into hourly means."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch.plant.quantities import QUANTITIES, plain_unit

HOUR_S = 3600
VARIABLES = {"shortwave_radiation": "ghi", "temperature_2m": "temp_air", "wind_speed_10m": "wind_speed"}


class BadAnswerError(Exception):
    pass


@dataclass(frozen=True)
class Hours:
    start_s: Ints
    means: dict[str, Floats]  # By quantity, in the stored unit. NaN is unknown.


class _Hourly(msgspec.Struct):
    time: list[Annotated[int, msgspec.Meta(ge=0, le=1 << 40)]]
    shortwave_radiation: list[float | None]
    temperature_2m: list[float | None] | None = None  # A source of radiation alone is still useful.
    wind_speed_10m: list[float | None] | None = None


class _Answer(msgspec.Struct):
    hourly: _Hourly
    hourly_units: dict[str, str] = {}


def read_hours(body: bytes, now_s: int) -> Hours:
    """Return the means of the hours that have ended by `now_s`. Later ones are a forecast."""
    try:
        answer = msgspec.json.decode(body, type=_Answer)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadAnswerError(str(error)) from None
    time_s = np.array(answer.hourly.time, dtype=np.int64)
    if not len(time_s):
        raise BadAnswerError("it has no hours")
    if (time_s % HOUR_S).any() or (np.diff(time_s) <= 0).any():
        raise BadAnswerError("its times are not whole hours in order")
    is_past, follows = time_s <= now_s, np.diff(time_s, prepend=0) == HOUR_S
    means = {}
    for variable, quantity in VARIABLES.items():
        values = _in_stored_unit(answer, variable)
        # Radiation is already the mean of the hour before its time. The others are instants at that hour's two ends.
        mean = values if quantity == "ghi" else np.where(follows, (np.roll(values, 1) + values) / 2, np.nan)
        means[quantity] = mean[is_past]
    return Hours(time_s[is_past] - HOUR_S, means)


def _in_stored_unit(answer: _Answer, variable: str) -> Floats:
    """Return the variable's values, with NaN for nulls and for impossible values."""
    if (listed := getattr(answer.hourly, variable)) is None:
        return np.full(len(answer.hourly.time), np.nan)
    quantity, sent = QUANTITIES[VARIABLES[variable]], np.array(listed, dtype=np.float64)
    if len(sent) != len(answer.hourly.time):
        raise BadAnswerError(f"it has {len(sent)} values of {variable} for {len(answer.hourly.time)} times")
    unit = answer.hourly_units.get(variable, quantity.unit)
    if np.isnan(sent).all():  # A variable that the model lacks has the unit "undefined".
        return sent
    if (conversion := quantity.units.get("m/s" if unit == "ms" else plain_unit(unit))) is None:
        raise BadAnswerError(f"{variable} is in {unit}")
    with np.errstate(over="ignore"):
        values = sent * conversion[0] + conversion[1]
    return np.where((values >= quantity.low) & (values <= quantity.high), values, np.nan)
