"""A simulated test field with all the dirt of a real one. `make benchmark-alerts` runs years of it."""

import pytest

from benchmarks.engine import analysed
from benchmarks.shared_site import ARRAYS, is_told, make_site


@pytest.mark.slow
def test_a_dozen_unlike_arrays_under_three_sensors_get_few_warnings_and_every_event_once():
    site, years = make_site(seed=1, years=0.6), 0.6
    incidents = analysed(site.config, site.frames).incidents().query("severity != 'info'")
    assert [event for event in site.events if not is_told(event, incidents)] == []
    assert len(incidents) <= 3 * ARRAYS * years
