"""Storing the result of a fault review."""

import time

from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting.incident_store import store_review
from pvwatch_services.alerting.review import review
from tests.support.plants import NOW_S, plant, sunny_days


def test_a_review_is_not_stored_over_one_that_began_later(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-06-01", [0.8] * 5))
    begun_s, stale = time.monotonic(), review(pipe.store, 0, NOW_S)
    pipe.send(sunny_days("2021-06-06", [0]))
    found = pipe.alerts()
    store_review(pipe.store, 0, stale, NOW_S, begun_s)
    assert pipe.reports.alerts(Dates()) == found != []
