"""Take one array's day through the detectors, name what they find, and learn from what is left as healthy."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import causes, short, tallies
from pvwatch.faults.causes.context import Context
from pvwatch.faults.day import NO_SLOTS, SLOTS, UNKNOWN
from pvwatch.faults.detectors import data_gap, dip, outage, plateau, recurring, shortfall, slide, step, weak
from pvwatch.faults.episodes import Cause, Episode, record
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected import index
from pvwatch.faults.expected.clear_sky import direct_share
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.peers import AmongLike
from pvwatch.faults.expected.reference import Reference, ReferenceName, of_sensor
from pvwatch.faults.state import ArrayState
from pvwatch.faults.trust import Trusted
from pvwatch.plant.sites import Array

LIVE_SYMPTOMS = ("gap", "no_output")  # These begin and end within minutes.
_ASLEEP_SUNS = 0.25  # Some inverters give nothing below this irradiance.
_BRIGHT_OUTPUT = 0.15
_SLIDE_WITHOUT_TEMPERATURE = 1.5  # Widens the threshold, as an uncorrected index varies more with the seasons.


class Examination:
    """One array on one day. The steps are separate, since naming a step needs the indexes of the whole site."""

    def __init__(self, state: ArrayState, array: Array, zone: str, trusted: Trusted, peers: Reference | None) -> None:
        self.state, self.array, self.day, self._trusted = state, array, trusted.day, trusted
        self.as_read = trusted.as_read
        self.new_episodes: list[Episode] = []
        self.tally = dict.fromkeys(tallies.TALLIES, 0.0)
        day, self._limits = trusted.day, array.thresholds
        limit = state.clipping[day.side].on(day)
        references = filter(None, (of_sensor(trusted, array), peers)) if trusted.is_timed_right else ()
        self.expected = {
            one.name: state.by[one.name].baseline.expect(day, one, limit, self._limits) for one in references
        }
        self._indexes: dict[ReferenceName, index.DailyIndex] = {}
        baselines = {name: one.baseline for name, one in state.by.items()}
        self._context = Context(day, zone, self._limits, state.weather, self.expected, baselines, state.open_episodes)
        self.best = self._best_expectation()
        self.healthy_output = self._healthy_output(self.best)

    def _best_expectation(self) -> Expectation | None:
        """The sensor comes first, since only it sees what all arrays lose together. The peers stand in if it is wrong."""
        episode = self.state.open_episodes.get("step_by_sensor")
        order = ("peers", "sensor") if episode and episode.kind == "irradiance_sensor" else ("sensor", "peers")
        return next((self.expected[name] for name in order if name in self.expected), None)

    def _healthy_output(self, expected: Expectation | None, if_clean: bool = True) -> Floats:
        """Return the output to expect without a lasting loss. A stop or a dip is charged only what soiling leaves."""
        if expected is None:
            return UNKNOWN
        own = self.state.by[expected.reference.name]
        share = min(own.steps.share, 1) * min(own.slides.share if if_clean else 1, 1)
        if share == 1:
            return expected.output
        healthy: Floats = np.minimum(expected.potential / share, np.fmin(self.day.limit, expected.clipping_limit))
        return healthy

    def _report(self, symptom: str, evidence: Iterable[Evidence | None]) -> list[Cause]:
        named = [cause for one in evidence if one and (cause := causes.name(one, self._context))]
        if named or symptom in self.state.open_episodes:
            self.new_episodes += record(self.state.open_episodes, self.array.id, symptom, named, self.day.number)
        for cause in named:
            self.state.weather.note_cause(self.day, cause)
        return named

    def look_at_hours(self, site_coldest_c: float) -> None:
        """Run the detectors that look within the day. An unfinished day is checked only for what cannot wait."""
        state, day, best = self.state, self.day, self.best
        self._note_weather(site_coldest_c)
        for symptom, evidence in self._trusted.evidence.items():
            self._report(symptom, [evidence])
        suns = np.fmin(*(self.expected[name].reference.suns if name in self.expected else UNKNOWN for name in state.by))
        self._report("gap", data_gap.detect(state.gaps, day, suns, self._limits))
        unslid = self._healthy_output(best, if_clean=False)
        stops = outage.detect(state.outages, day, best, unslid, self._limits)
        named = self._report("no_output", stops)
        down_share = sum((one.down_share for one in stops), np.zeros(SLOTS))
        is_down = any(one.kind == "outage" and one.severity != "info" and one.evidence.slots.any() for one in named)
        self.tally |= tallies.availability(day, down_share * any(one.kind == "outage" for one in named), self._limits)
        if by_sensor := self.expected.get("sensor"):
            self.tally |= tallies.energy(day, by_sensor, self._healthy_output(by_sensor))
        if not day.is_finished:
            return
        is_asleep = (day.output <= 0) & (suns < _ASLEEP_SUNS)
        short_of = (
            shortfall.detect(day, best, short.widened(down_share > 0) | is_asleep) if best and not is_down else None
        )
        self._report("shortfall", [short_of])
        if best and state.weather.last_snow_day != day.number:
            self._look_at_shape(best, short.widened(down_share > 0) | ~(day.output > 0))
        else:
            self._report("dip", [])

    def _note_weather(self, site_coldest_c: float) -> None:
        state, day, coldest_c = self.state, self.day, self._trusted.coldest_c
        name = next(iter(self.expected), None)
        by_sky = (
            state.by[name].baseline.clear_sky.midday_clearness(day, self.expected[name].reference.suns)
            if name
            else np.nan
        )
        coldest_c = site_coldest_c if np.isnan(coldest_c) else coldest_c
        state.weather.note(day.number, coldest_c, by_sky, state.clear_sky.midday_clearness(day, day.output))

    def _look_at_shape(self, best: Expectation, taken: Bools) -> None:
        """Each detector sees only the slots that the ones before it left."""
        state, day = self.state, self.day
        capped = plateau.detect(state.plateaus, day, best, best.bright & ~taken, state.clipping[day.side].proven_w)
        taken = taken | (capped.slots if capped else NO_SLOTS)
        shaded = recurring.detect(state.recurring_losses, day, best, best.bright & ~taken, best.direct)
        taken = taken | shaded.confirmed
        dipped = dip.detect(day, best, best.bright & ~taken, self._limits)
        taken = taken | shaded.suspected | (dipped.slots if dipped else NO_SLOTS)
        for symptom, evidence in {"plateau": capped, "dip": dipped, "recurring_loss": shaded.evidence}.items():
            self._report(symptom, [evidence])
        if shaded.evidence:
            seen = np.where(shaded.evidence.slots & best.is_new_sun, day.output / np.maximum(best.output, 1e-9), np.nan)
            state.by[best.reference.name].baseline.shade.remember(day, seen)
        for name, expected in self.expected.items():
            healthy = expected.bright & ~taken
            if name == "sensor":
                # A shaded sensor cannot show whether the sun is out, but the array's output can.
                direct = direct_share(state.clear_sky.clearness(day, day.output))
                gain = recurring.detect(
                    state.recurring_gains,
                    day,
                    expected,
                    expected.comparable & ~taken & (day.output > _BRIGHT_OUTPUT),
                    direct,
                )
                self._report("recurring_gain", [gain.evidence])
                healthy &= ~(gain.confirmed | gain.suspected)
            self._measure_and_learn(name, expected, healthy)
        state.clipping[day.side].learn(day)

    def _measure_and_learn(self, name: ReferenceName, expected: Expectation, healthy: Bools) -> None:
        baseline, day = self.state.by[name].baseline, self.day
        is_covered = baseline.index.covers(day, expected, self._limits)
        measured = index.measure(baseline.index, day, expected, healthy) if is_covered else None
        # The clear sky is the judge of a sudden change, so it must not learn that change at once.
        is_outlier = bool(measured and baseline.days and baseline.index.is_outlier(measured))
        if measured and is_outlier:
            if name == "sensor":  # Clipping follows the day's own index.
                at_index = replace(expected, potential=expected.potential * measured.value / baseline.index.recent)
                self.tally |= tallies.energy(day, at_index, self._healthy_output(expected))
        else:
            baseline.clear_sky.learn(expected.reference.suns)
            if expected is self.best:
                self.state.clear_sky.learn(day.output)
        if measured:
            is_ordinary = not (is_outlier or self.state.by[name].steps.open)
            self._indexes[name] = baseline.learn(day, expected, measured, healthy, self._limits, is_ordinary)
        elif is_covered and baseline.days:
            baseline.learn_shade(day, expected, healthy, change=1)

    def look_at_days(self, among_like: AmongLike | None, change_under_other_sensors: Callable[[int], float]) -> None:
        """Run the detectors that compare a finished day with the days before it."""
        state, day, limits = self.state, self.day, self._limits
        if state.weather.last_snow_day == day.number or not day.has_readings:
            return
        self._context.change_under_other_sensors = change_under_other_sensors
        if not self.expected:
            state.clear_sky.learn(day.output)
        for name, own in state.by.items():
            measured, expected = self._indexes.get(name), self.expected.get(name)
            if not expected:
                continue
            steps = step.detect(own.steps, day, expected, measured, limits)
            self._report(f"step_by_{name}", steps)
            if measured and any(one.end_s for one in steps):
                own.baseline.index.recent = measured.value
            if measured and expected.is_trained:
                self.tally["band"] = self.tally["band"] or max(
                    limits.alert_min_change, limits.alert_sigmas * measured.sigma
                )
            if name == "sensor" or not state.trust.irradiance_sensor.has_read:
                value = measured.value / own.steps.share if measured else None
                is_corrected = name == "peers" or bool(state.trust.temperature_sensors.has_moved)
                least = limits.alert_min_soiling * (1 if is_corrected else _SLIDE_WITHOUT_TEMPERATURE)
                self._report(
                    f"slide_by_{name}", [slide.detect(own.slides, day, name, value, own.baseline.index.sigma, least)]
                )
        if not any(symptom.startswith("step") and one.lost_kwh for symptom, one in state.open_episodes.items()):
            self._report("weak", [weak.detect(state.weakness, day, among_like, limits)])
