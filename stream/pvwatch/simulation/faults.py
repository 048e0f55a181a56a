"""The faults that are injected into the demo fleet's readings."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.plant.alert_kinds import Kind


@dataclass(frozen=True)
class Fault:
    kind: Kind
    began_days_ago: int
    ended_days_ago: int = -1_000_000
    needs_sun: bool = False  # The sky is clear while it lasts and a day longer, so that it and its end show.

    def is_ongoing(self, days_ago: Ints) -> Bools:
        return (days_ago <= self.began_days_ago) & (days_ago > self.ended_days_ago)

    def apply(self, healthy: dict[str, Floats], days_ago: Ints, hour: Floats, rating_w: float) -> dict[str, Floats]:
        """Return the readings with this fault applied. `hour` is the solar time of day."""
        ongoing = self.is_ongoing(days_ago)
        faulty = self._faulty(healthy, self.began_days_ago - days_ago, hour, rating_w)
        # A high PR follows a repair, so the loss applies to the time before it.
        affected = ~ongoing if self.kind == "high_pr" else ongoing
        return healthy | {name: np.where(affected, values, healthy[name]) for name, values in faulty.items()}

    def _faulty(self, healthy: dict[str, Floats], age_days: Ints, hour: Floats, rating_w: float) -> dict[str, Floats]:
        power_w = healthy["p_dc"]
        match self.kind:
            case "irradiance_sensor":
                return {"poa_global": 0.8 * healthy["poa_global"]}
            case "temperature_sensor":
                return {"temp_module": healthy["temp_air"] + 1}
            case "clock_shift":
                per_hour = round(1 / ((hour[1] - hour[0]) % 24)) if len(hour) > 1 else 0
                return {name: np.roll(values, per_hour) for name, values in healthy.items()}
            case "no_data":
                return {name: values * np.nan for name, values in healthy.items()}
            case "derating":
                return {"p_dc": np.minimum(power_w, 0.55 * rating_w)}
        shares: dict[Kind, Floats | float] = {
            "outage": 0,
            "string_loss": 0.75,
            "shading": np.where((hour > 13.5) & (hour < 15.5), 0.45, 1),
            "soiling": (1 - 0.003 * age_days).clip(0.7),
            "snow": 0.1 + 0.15 * age_days,
            "low_pr": 0.55 + 0.3 * np.sin(2 * hour),
            "high_pr": 0.7,
        }
        return {"p_dc": power_w * shares[self.kind]}
