"""One array on one day: what its references expect, and the way from a detector's evidence to an episode."""

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import causes
from pvwatch.faults.causes.context import Context
from pvwatch.faults.causes.status import with_status
from pvwatch.faults.day import NO_SLOTS, UNKNOWN
from pvwatch.faults.episodes import Cause, Episode, record
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected import planes, sunny_hours
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.index import DailyIndex
from pvwatch.faults.expected.reference import Reference, ReferenceName, of_clear_sky, of_sensor
from pvwatch.faults.expected.sky import clear_output
from pvwatch.faults.expected.throttling import with_export_limit
from pvwatch.faults.state import ArrayState
from pvwatch.faults.tallies import TALLIES
from pvwatch.faults.trust import Trusted
from pvwatch.plant.sites import Array

_RUNNING = 0.002  # Of the rating.
_BENDS_THE_DAY = 0.04  # A share of its energy.


class Examination:
    def __init__(self, state: ArrayState, array: Array, zone: str, trusted: Trusted, peers: Reference | None) -> None:
        day, limits = trusted.day, array.thresholds
        self.state, self.array, self.trusted, self.day, self.limits = state, array, trusted, day, limits
        self.clipping_limit = state.clipping[day.side].on(day, array.ac_rating_w)
        references = self._references(peers) if trusted.is_timed_right else []
        if (day.at_export_limit > 0).any():
            self.day = day = with_export_limit(day, references[0].nameplate if references else UNKNOWN)
        baselines = {name: one.baseline for name, one in state.by.items()}
        self.expected = {
            one.name: baselines[one.name].expect(day, one, self.clipping_limit, limits) for one in references
        }
        self.best = self._best_expectation()
        self.healthy_output = self.without_faults(self.best)
        self.context = Context(day, array, zone, limits, state.weather, self.expected, baselines, state.open_episodes)

        # The results.
        self.indexes: dict[ReferenceName, DailyIndex] = {}
        self.new_episodes: list[Episode] = []
        self.tally = dict.fromkeys(TALLIES, 0.0)

    def _references(self, peers: Reference | None) -> list[Reference]:
        """An array's own clear days are the last resort, since they show only the sunny hours of a finished day."""
        state, day = self.state, self.day
        sensor = of_sensor(self.trusted, self.array, *planes.on_modules(state.planes, self.array, day))
        if sensor or peers or not day.has_readings or day.has_measured_poa:
            return list(filter(None, (sensor, peers)))
        clear, sunny = clear_output(day, state.planes.geometry(self.array, day)), NO_SLOTS
        if day.is_finished:
            shade = state.by["clear_sky"].baseline.shade.recent
            sunny = sunny_hours.find(state.sunny_hours, day, clear, shade, self.clipping_limit)
        return [of_clear_sky(clear, sunny, state.sunny_hours.clearness)]

    def _best_expectation(self) -> Expectation | None:
        """Only the sensor sees what all arrays lose together, so the peers stand in only if it is wrong or missing.

        Peers under the same clouds are also better than a modelled irradiance.
        """
        episode, peers = self.state.open_episodes.get("step_by_sensor"), self.expected.get("peers")
        is_wrong = episode is not None and episode.kind == "irradiance_sensor"
        if peers and (is_wrong or (self.day.is_modelled and peers.shares_clouds)):
            return peers
        return next(iter(self.expected.values()), None)

    @property
    def is_under_snow(self) -> bool:
        return self.state.weather.last_snow_day == self.day.number

    @property
    def has_faulty_part(self) -> bool:
        """A failed tracker, plane or input bends the whole day, so the other losses cannot be judged beside it."""
        episodes = self.state.open_episodes
        return "day_shape" in episodes or ("inputs" in episodes and episodes["inputs"].stake >= _BENDS_THE_DAY)

    def without_faults(self, expected: Expectation | None, if_clean: bool = True) -> Floats:
        """Return the output to expect without a lasting loss, and `if_clean` also without soiling."""
        if expected is None:
            return UNKNOWN
        day, own, potential = self.day, self.state.by[expected.reference.name], expected.potential
        share = min(own.steps.share, 1) * min(own.slides.share if if_clean else 1, 1) * own.changes.share
        if expected.reference.name == "clear_sky":  # Under cloud, only the array itself shows what was possible.
            usual = expected.reference.usual_suns * own.baseline.index.recent
            potential = np.where(np.isnan(potential), np.where(day.output > _RUNNING, day.output, usual), potential)
        elif share == 1:
            return expected.output
        healthy: Floats = np.minimum(potential / share, np.fmin(day.limit, expected.clipping_limit))
        return healthy

    def report(self, symptom: str, *evidence: Evidence | None) -> list[Cause]:
        """Name today's evidence of a symptom, and update its episodes. Without any evidence, the symptom is over."""
        state, context = self.state, self.context
        named = [cause for one in evidence if one and (cause := causes.name(one, context))]
        if named or symptom in state.open_episodes:
            named = [with_status(one, context, state.running_codes, state.open_episodes.get(symptom)) for one in named]
            self.new_episodes += record(state.open_episodes, self.array.id, symptom, named, self.day.number)
        for cause in named:
            state.weather.note_cause(self.day, cause)
        return named
