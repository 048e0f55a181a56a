"""Sites on every partition at which it is now noon, so that the live watch has work to do."""

import time
from collections import defaultdict
from itertools import count, islice
from random import Random
from zlib import crc32

import numpy as np

from tests.chaos.scale import SEED, scaled
from tests.servers.topics import PARTITIONS
from tests.support.plants import series

HOUR_S, _DAY_S = 3600, 86_400
DAWN_S = -6 * HOUR_S
_LATE_SHARE, _MOST_LATE_ROUNDS = 0.05, 20


def partition_of(site):
    return crc32(site.encode()) % PARTITIONS


def _sites_on(partition):
    return islice((site for number in count() if partition_of(site := f"site{number}") == partition), scaled(1, 4))


# Each site's arrays. Every second site has two.
ARRAYS = {
    site: [f"{site}-a", f"{site}-b"][: 1 + place % 2]
    for place, site in enumerate(site for partition in range(PARTITIONS) for site in _sites_on(partition))
}


class Today:
    """The sites' configuration and readings. Times are seconds from noon, which is when this was made."""

    def __init__(self, receiver):
        self.noon_s = int(time.time()) // 60 * 60
        hours_east = 12 - self.noon_s % _DAY_S / HOUR_S
        place = f'latitude = 0\nlongitude = {15 * hours_east}\ntimezone = "Etc/GMT{-round(hours_east):+d}"\n'
        self.plants = "".join(
            f'[[site]]\nid = "{site}"\n{place}'
            + "".join(f'[[site.array]]\nid = "{array}"\nrating_w = 1000\ngamma_pdc = -0.004\n' for array in arrays)
            for site, arrays in ARRAYS.items()
        )
        # This continues the section [service].
        self.route = f'notify_group_wait_s = 0\n[[notify]]\ntype = "webhook"\nurl = "{receiver.url}"\n'
        self.outages = defaultdict(list)  # Each site's starts and ends.
        self._random = np.random.default_rng(SEED)

    def plan_outages(self, until_s):
        """At each site one after another. Each is an open incident for minutes, and the first are under way."""
        for site in ARRAYS:
            random = Random(f"{SEED}/{site}")
            start_s = -60 * random.randrange(15, 25)
            while start_s < until_s:
                end_s = max(start_s + 60 * random.randrange(13, 15), 60 * random.randrange(4, 9))
                self.outages[site].append((start_s, end_s))
                start_s = end_s + 60 * random.randrange(3, 5)

    def minutes(self, first_s, stop_s):
        times_s = np.arange(first_s, stop_s, 60)
        return [message for site in ARRAYS for message in self._readings(site, times_s, self.outages[site])]

    def live_rounds(self, until_s, step_s):
        """A reading of each array for every step from noon on. A few come many rounds late."""
        times_s = np.arange(0, until_s, step_s)
        rounds = [[] for _ in range(len(times_s) + _MOST_LATE_ROUNDS)]
        for whole in (one for site in ARRAYS for one in self._readings(site, times_s, self.outages[site])):
            is_late = self._random.random(len(times_s)) < _LATE_SHARE
            for row, delay in enumerate(self._random.integers(1, _MOST_LATE_ROUNDS, len(times_s)) * is_late):
                rounds[row + delay].append({key: one if key == "device" else one[row] for key, one in whole.items()})
        return rounds[: len(times_s)]

    def past_day(self, age):
        """Quarter-hourly. Each site is out on one day, so long ago that it is no part of today's incident."""
        times_s, messages = np.arange(DAWN_S, -DAWN_S + 1, 900) - age * _DAY_S, []
        for place, site in enumerate(ARRAYS):
            messages += self._readings(site, times_s, [(times_s[12], times_s[36])] * (age == 10 + place % 10))
        return messages

    def _readings(self, site, times_s, outages):
        poa = 1000 * np.cos(times_s * 2 * np.pi / _DAY_S).clip(0) * self._random.normal(1, 0.004, len(times_s))
        is_on = np.ones(len(times_s))
        for start_s, end_s in outages:
            is_on[(times_s >= start_s) & (times_s < end_s)] = 0
        weather = {"poa_global": poa.round(1), "temp_module": (25 + poa / 50).round(2)}
        powers_w = {array: poa * is_on * self._random.normal(0.8, 0.005, len(poa)) for array in ARRAYS[site]}
        return [series(one, self.noon_s + times_s, p_ac=powers_w[one].round(2), **weather) for one in powers_w]
