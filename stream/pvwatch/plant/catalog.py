"""A validated snapshot of the configuration, from which a process takes only the sites that it works on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pvwatch.plant.config import load_config
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Site


@dataclass(frozen=True)
class Catalog:
    """It never reads a file again. Comparing two catalogs is quick, since a digest stands for their sites."""

    settings: Config  # Every section, with no sites.
    sites_digest: bytes
    site_ids: Sequence[str] = field(compare=False, repr=False)
    _sites: Sequence[Site] = field(compare=False, repr=False)

    @classmethod
    def of(cls, config: Config) -> "Catalog":
        digest = sha256()
        for site in config.sites:
            digest.update(msgspec.msgpack.encode(site))
        return cls(replace(config, sites=()), digest.digest(), [site.id for site in config.sites], config.sites)

    def config_of(self, site_ids: Collection[str]) -> Config:
        """Return the settings with only these sites, in the order of the configuration. Unknown ids are ignored."""
        wanted = set(site_ids)
        return replace(
            self.settings, sites=tuple(self._sites[n] for n, one in enumerate(self.site_ids) if one in wanted)
        )

    def whole(self) -> Config:
        return replace(self.settings, sites=tuple(self._sites))


def open_catalog(path: Path) -> Catalog:
    return Catalog.of(load_config(path))
