"""Measure a day's performance index in the slots that no detector has claimed, and let the baseline learn from them."""

from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.faults import tallies
from pvwatch.faults.examination import Examination
from pvwatch.faults.expected import index
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.reference import ReferenceName


def learn(exam: Examination, name: ReferenceName, healthy: Bools) -> None:
    own, day, expected = exam.state.by[name], exam.day, exam.expected[name]
    baseline = own.baseline
    is_covered = baseline.index.covers(day, expected, exam.limits)
    measured = index.measure(baseline.index, day, expected, healthy) if is_covered else None
    is_outlier = bool(measured and baseline.days and baseline.index.is_outlier(measured))
    if not is_outlier:  # The clear sky is the judge of a sudden change, so it must not learn that change at once.
        baseline.clear_sky.learn(expected.reference.suns)
        if expected is exam.best:
            exam.state.clear_sky.learn(day.output)
    elif measured and expected is exam.best:  # Clipping follows the day's own index.
        at_index = replace(expected, potential=expected.potential * measured.value / baseline.index.recent)
        exam.tally |= tallies.limits(day, at_index, exam.array.ac_rating_w)
    if measured:
        is_ordinary = not (is_outlier or own.steps.open or own.changes.open)
        exam.indexes[name] = baseline.learn(day, expected, measured, healthy, exam.limits, is_ordinary)
    elif is_covered and baseline.days:
        baseline.learn_shade(day, expected, healthy, change=1)


def remember_shade(exam: Examination, expected: Expectation, shaded: Bools) -> None:
    """Shade at a new position of the sun is reported once, and is expected there in later years."""
    seen = np.where(shaded & expected.is_new_sun, exam.day.output / np.maximum(expected.output, 1e-9), np.nan)
    exam.state.by[expected.reference.name].baseline.shade.remember(exam.day, seen)
