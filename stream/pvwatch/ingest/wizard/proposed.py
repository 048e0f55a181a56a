"""One proposed device, and the settings that follow from its own columns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.wizard.amounts import is_daily
from pvwatch.ingest.wizard.arrays import ArrayColumns
from pvwatch.ingest.wizard.batteries import discharges_at_night
from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.column_names import says_modelled
from pvwatch.ingest.wizard.inputs import ProposedInputs
from pvwatch.ingest.wizard.limits import clipping_limit_w
from pvwatch.ingest.wizard.samples import Sample, SampledTable
from pvwatch.ingest.wizard.sunlight import Hourly
from pvwatch.ingest.wizard.units import check_against_rating
from pvwatch.plant.quantities import PRODUCTION

ASSUMED_PR = {"p_dc": 0.9, "p_ac": 0.85}
ASSUMED_BIFACIALITY = 0.7
_BRIGHT_W_M2 = 400


@dataclass
class Proposed:
    id: str
    choices: dict[str, Choice]
    sample: Sample
    table: SampledTable
    columns: ArrayColumns | None = None  # None for a sensor.
    owner: str = ""  # The array's name in the header.
    peer: "Proposed | None" = None  # For an array that produces nothing, one in the same file that does.
    weather: "Proposed | None" = None
    rating_w: float | None = None  # Set only if the user gave it.
    unused: list[str] = field(default_factory=list)
    inputs: ProposedInputs | None = None
    unfit_inputs: list[str] = field(default_factory=list)
    export_limit_w: float | None = None  # Of the site, on the device that has its meter.
    is_throttled: Bools | None = None  # The rows in which the site's export is at its limit.

    def __post_init__(self) -> None:
        self.shared_names = {candidate.name for candidate in self.sample.candidates}  # In all of the device's files.

    @property
    def is_array(self) -> bool:
        return self.columns is not None

    @property
    def label(self) -> str:
        """What the files call the device. It is empty if they give it no name."""
        return self.sample.device_id or self.owner

    @property
    def leading(self) -> Choice:
        """The column that stands for the array's production."""
        return next(iter(self.choices.values()))

    @property
    def is_live(self) -> bool:
        return self.leading.peak_w(self.sample.time_s) > 0

    @property
    def is_hybrid(self) -> bool:
        return "p_dc" in self.choices and any(c.candidate.name in self.sample.hybrids for c in self.choices.values())

    @property
    def is_modelled(self) -> bool:
        """Whether the device's irradiance is modelled, by the name of its column, or of a sensor's id or file."""
        irradiance = self.choices.get("poa_global") or self.choices.get("ghi")
        names = () if self.is_array else (self.sample.device_id or self.table.path.stem,)
        return bool(irradiance and (irradiance.candidate.guess.is_modelled or any(map(says_modelled, names))))

    @property
    def has_poa_sensor(self) -> bool:
        return any(one and "poa_global" in one.choices and not one.is_modelled for one in (self, self.weather))

    def weather_values(self, quantity: str) -> Floats | None:
        """Return a quantity of this device or of its weather device, at this device's times. None if neither has it."""
        device = next((one for one in (self, self.weather) if one and quantity in one.choices), None)
        return self.sample.at(device.sample.time_s, device.choices[quantity].values) if device else None

    def ac_limit_w(self) -> float | None:
        """Return the AC power at which the inverter clips, or None. A hybrid's flat top may be its battery's."""
        if "p_ac" not in self.choices or self.is_hybrid:
            return None
        power_w = np.where(
            False if self.is_throttled is None else self.is_throttled, np.nan, self.choices["p_ac"].values
        )
        return clipping_limit_w(power_w, self._poa(), self.sample.time_s)

    def unlimited_power_w(self) -> Floats:
        """Return the power, with NaN where the inverter's limit or the export limit holds it down."""
        power_w = self.power_w()
        is_limited = power_w >= 0.98 * (self.ac_limit_w() or np.inf)
        return np.where(is_limited | (False if self.is_throttled is None else self.is_throttled), np.nan, power_w)

    def sun_signal(self) -> Floats | None:
        """Return the values that follow the sun best: irradiance in W/m², or else power in W, or else None."""
        sensor = self.choices.get("poa_global") or self.choices.get("ghi")
        return sensor.values if sensor else self.power_w() if self.is_array else None

    def power_w(self) -> Floats:
        return self.leading.power_w(self.sample.time_s)

    def hourly_w(self) -> Hourly:
        return self.leading.hourly_w(self.sample.time_s)

    def rate(self, rating_w: float) -> None:
        """Set the rating, and use it to decide what the file leaves open about the production columns."""
        assert self.columns
        self.rating_w, others = rating_w, {q: choice for q, choice in self.choices.items() if q not in PRODUCTION}
        self.choices = self.columns.choices(self.sample.time_s, rating_w) | others
        check_against_rating(self.leading, self.sample.time_s, rating_w)

    def read_like(self, peer: "Proposed | None") -> None:
        """Read the columns of an array that produces nothing as those of one that does. Zeros show no unit."""
        self.peer = peer
        if peer and peer.leading.candidate.guess.kind == self.leading.candidate.guess.kind:
            leading = replace(self.leading, quantity=peer.leading.quantity, unit=peer.leading.unit, warning=None)
            others = {q: c for q, c in self.choices.items() if c is not self.leading and q != leading.quantity}
            self.choices = {leading.quantity: leading} | others

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each guess that would silently distort the results if it were wrong."""
        for quantity, choice in self.choices.items():
            if choice.warning:
                yield f"{self.id}: {choice.warning}"
            if choice.candidate.guess.is_grid_or_load and quantity in PRODUCTION:
                yield (
                    f"{self.id}: {choice.candidate.name!r} is taken for production. If a load or a battery is behind "
                    f"that meter, give the inverter's own column for {quantity} in `columns`"
                )
        if self.is_array and not self.is_live:
            yield f"{self.id} produces nothing in these files, which is an outage. Remove it if it does not exist"
        if self.is_array and not self.leading.candidate.guess.score:
            yield f"{self.id}: {self.leading.candidate.name!r} is taken for production, as it is the only column"
        if self.is_array and is_daily(self.sample.time_s, self.leading.values):
            yield "the files have daily totals. They give energy and yield; PR, losses and most alerts need finer data"
        if self.unfit_inputs:
            yield (
                f"{short_repr(self.unfit_inputs)} look like strings, but their values agree with no array's power. "
                "If they are, add them to its `inputs`"
            )
        if self.is_array and self.is_modelled:
            yield f"{self.id}: its irradiance seems to be modelled. Load it as a sensor with `modelled = true`"
        if self.is_array and not self.is_hybrid and discharges_at_night(self.sample, self.power_w()):
            yield (
                f"{self.id}: it has output at night, so a battery seems to be behind it. Export the PV's DC power "
                "too, map it as p_dc, and set `hybrid = true`"
            )

    def guess_rating(self) -> tuple[float, str]:
        """Return an estimate of the DC rating in W, and a remark on how it was made."""
        if self.peer:
            return self.peer.rating_w or self.peer.guess_rating()[0], f"the same as {self.peer.id}"
        power_w, poa, peak_w = self.power_w(), self._poa(), self.leading.peak_w(self.sample.time_s)
        assumed_pr = ASSUMED_PR.get(next(iter(self.choices)), ASSUMED_PR["p_ac"])
        bright = (poa > _BRIGHT_W_M2) & (self.unlimited_power_w() > 0)
        if self.is_throttled is not None and (lit := (poa > _BRIGHT_W_M2 / 4) & (power_w > 0)).sum() >= 3:
            rating_w = float(np.quantile(power_w[lit] / poa[lit], 0.98)) * 1000 / assumed_pr
            how = "from the least throttled readings"
        elif bright.sum() >= 3:
            rating_w = float(np.quantile(power_w[bright] / poa[bright], 0.6)) * 1000 / assumed_pr
            how = f"fitted so that PR is about {assumed_pr}"
        else:
            rating_w, how = peak_w / assumed_pr, "from the highest production in the data"
        if not rating_w > 0:
            raise PvwatchError(f"{self.id} produces nothing in these files, so its rating is unknown: give --rating-w")
        return float(f"{max(rating_w, peak_w / 1.3):.3g}"), how

    def _poa(self) -> Floats:
        """Return POA irradiance in W/m², interpolated to this device's times. It is NaN where unknown."""
        front, rear = self.weather_values("poa_global"), self.weather_values("poa_rear")
        if front is None:
            return np.full(len(self.sample.time_s), np.nan)
        return front if rear is None else front + ASSUMED_BIFACIALITY * np.nan_to_num(rear)


def unused_id(name: str, taken: set[str]) -> str:
    names = (f"{name}-{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(one for one in names if one not in taken)
