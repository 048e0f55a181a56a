"""Some sites of a fleet as a fleet of their own, for somebody who may see only those."""

from collections.abc import Collection

import numpy as np

from pvwatch._util.columns import Ints
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.settings import Config


class EmptyScopeError(PvwatchError):
    """None of the sites is configured with an array."""


class Scope:
    """`fleet` has device numbers of its own, in the same order. `whole_numbers` has those of the whole fleet."""

    def __init__(self, whole: Fleet, site_ids: Collection[str]) -> None:
        config, wanted = whole.config, set(site_ids)
        sites = tuple(site for site in config.sites if site.id in wanted)
        if not any(site.arrays for site in sites):
            raise EmptyScopeError("none of this token's sites is in the configuration with an array")
        # Every other section is left out, since notification routes and the like can name other sites.
        self.fleet = Fleet(Config(sites=sites, readings=config.readings, limits=config.limits, service=config.service))
        self.whole_numbers: Ints = np.array([whole.numbers[one] for one in self.fleet.ids], dtype=np.int64)

    def own_numbers(self, whole_numbers: Ints) -> Ints:
        """Return the numbers in `fleet` of devices that are within the scope."""
        return np.searchsorted(self.whole_numbers, whole_numbers)
