"""Run the detectors that compare a finished day with the days before it, and with the site's like arrays."""

import numpy as np

from pvwatch.faults.detectors import change_point, cleaning, slide, step, weak
from pvwatch.faults.examination import Examination
from pvwatch.faults.expected.peers import AmongLike
from pvwatch.faults.expected.reference import ReferenceName

_SLIDE_WITHOUT_TEMPERATURE = 1.5  # Widens the threshold, as an uncorrected index varies more with the seasons.
_UNCLAIMED_DAYS = 10  # A rise so soon after another loss is that one's end.


def examine(exam: Examination, among_like: AmongLike | None) -> None:
    state, day = exam.state, exam.day
    if exam.is_under_snow or exam.has_faulty_part or not (day.is_finished and day.has_readings):
        return
    if not exam.expected:
        state.clear_sky.learn(day.output)
    for name in exam.expected:
        if exam.expected[name].reference.is_modelled:
            _against_model(exam, name)
            continue
        _steps(exam, name)
        if name == "sensor" or not state.trust.irradiance_sensor.has_read:
            _slides(exam, name)
    if not any(symptom.startswith("step") and one.lost_kwh for symptom, one in state.open_episodes.items()):
        exam.report("weak", weak.detect(state.weakness, day, among_like, exam.limits))


def _against_model(exam: Examination, name: ReferenceName) -> None:
    own, measured = exam.state.by[name], exam.indexes.get(name)
    found = change_point.detect(own.changes, exam.day, name, measured)
    exam.report(f"step_by_{name}", found if isinstance(found, step.Step) else None)
    exam.report(f"slide_by_{name}", found if isinstance(found, slide.Slide) else None)
    if found and (loss := own.changes.open):
        own.baseline.index.recent = float(np.exp(loss.healthy + loss.size))
    elif found and measured:
        own.baseline.index.recent = measured.value


def _steps(exam: Examination, name: ReferenceName) -> None:
    own, measured, limits = exam.state.by[name], exam.indexes.get(name), exam.limits
    steps = step.detect(own.steps, exam.day, exam.expected[name], measured, limits)
    exam.report(f"step_by_{name}", *steps)
    if measured and any(one.end_s for one in steps):
        own.baseline.index.recent = measured.value
    if measured and exam.expected[name].is_trained and not exam.tally["band"]:
        exam.tally["band"] = max(limits.alert_min_change, limits.alert_sigmas * measured.sigma)


def _slides(exam: Examination, name: ReferenceName) -> None:
    own, measured = exam.state.by[name], exam.indexes.get(name)
    value = measured.value / own.steps.share if measured else None
    is_corrected = name == "peers" or bool(exam.state.trust.temperature_sensors.has_moved)
    least = exam.limits.alert_min_soiling * (1 if is_corrected else _SLIDE_WITHOUT_TEMPERATURE)
    found = slide.detect(own.slides, exam.day, name, value, own.baseline.index.sigma, least)
    if (
        name == "peers"
        and f"slide_by_{name}" not in exam.state.open_episodes
        and exam.day.number - exam.state.weather.last_loss_day > _UNCLAIMED_DAYS
    ):
        found = cleaning.detect(own.baseline.index, exam.day, name, own.slides.kwh) or found
    exam.report(f"slide_by_{name}", found)
