"""One array on one day: what its references expect, and the way from a detector's evidence to an episode."""

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import causes
from pvwatch.faults.causes.context import Context
from pvwatch.faults.day import UNKNOWN
from pvwatch.faults.episodes import Cause, Episode, record
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.index import DailyIndex
from pvwatch.faults.expected.reference import Reference, ReferenceName, of_sensor
from pvwatch.faults.state import ArrayState
from pvwatch.faults.tallies import TALLIES
from pvwatch.faults.trust import Trusted
from pvwatch.plant.sites import Array


class Examination:
    def __init__(self, state: ArrayState, array: Array, zone: str, trusted: Trusted, peers: Reference | None) -> None:
        day, limits = trusted.day, array.thresholds
        self.state, self.array, self.trusted, self.day, self.limits = state, array, trusted, day, limits
        baselines, clipping_limit = (
            {name: one.baseline for name, one in state.by.items()},
            state.clipping[day.side].on(day),
        )
        references = filter(None, (of_sensor(trusted, array), peers)) if trusted.is_timed_right else ()
        self.expected = {one.name: baselines[one.name].expect(day, one, clipping_limit, limits) for one in references}
        self.best = self._best_expectation()
        self.healthy_output = self.without_faults(self.best)
        self.context = Context(day, zone, limits, state.weather, self.expected, baselines, state.open_episodes)

        # The results.
        self.indexes: dict[ReferenceName, DailyIndex] = {}
        self.new_episodes: list[Episode] = []
        self.tally = dict.fromkeys(TALLIES, 0.0)

    def _best_expectation(self) -> Expectation | None:
        """Only the sensor sees what all arrays lose together, so the peers stand in only if it is wrong or missing."""
        episode = self.state.open_episodes.get("step_by_sensor")
        order = ("peers", "sensor") if episode and episode.kind == "irradiance_sensor" else ("sensor", "peers")
        return next((self.expected[name] for name in order if name in self.expected), None)

    @property
    def is_under_snow(self) -> bool:
        return self.state.weather.last_snow_day == self.day.number

    def without_faults(self, expected: Expectation | None, if_clean: bool = True) -> Floats:
        """Return the output to expect without a lasting loss, and `if_clean` also without soiling."""
        if expected is None:
            return UNKNOWN
        own = self.state.by[expected.reference.name]
        share = min(own.steps.share, 1) * min(own.slides.share if if_clean else 1, 1)
        if share == 1:
            return expected.output
        healthy: Floats = np.minimum(expected.potential / share, np.fmin(self.day.limit, expected.clipping_limit))
        return healthy

    def report(self, symptom: str, *evidence: Evidence | None) -> list[Cause]:
        """Name today's evidence of a symptom, and update its episodes. Without any evidence, the symptom is over."""
        named = [cause for one in evidence if one and (cause := causes.name(one, self.context))]
        if named or symptom in self.state.open_episodes:
            self.new_episodes += record(self.state.open_episodes, self.array.id, symptom, named, self.day.number)
        for cause in named:
            self.state.weather.note_cause(self.day, cause)
        return named
