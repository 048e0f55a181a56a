"""A validated snapshot of the configuration, from which a process takes only the sites that it works on."""

import pickle
import zlib
from array import array
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pvwatch.plant.config import read_sites
from pvwatch.plant.config_text import Table, convert
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Site, Thresholds

_SAMPLE_BYTES = 2048


@dataclass(frozen=True)
class Catalog:
    """It never reads a file again. Comparing two catalogs is quick, since a digest stands for their sites."""

    settings: Config  # Every section, with no sites.
    sites_digest: bytes
    site_ids: Sequence[str] = field(compare=False, repr=False)
    _site_at: Callable[[int], Site] = field(compare=False, repr=False)

    @classmethod
    def of(cls, config: Config) -> "Catalog":
        digest = sha256()
        for site in config.sites:
            digest.update(msgspec.msgpack.encode(site))
        return cls(
            replace(config, sites=()), digest.digest(), [site.id for site in config.sites], config.sites.__getitem__
        )

    def config_of(self, site_ids: Collection[str]) -> Config:
        """Return the settings with only these sites, in the order of the configuration. Unknown ids are ignored."""
        wanted = set(site_ids)
        return replace(
            self.settings, sites=tuple(self._site_at(n) for n, one in enumerate(self.site_ids) if one in wanted)
        )

    def whole(self) -> Config:
        return replace(self.settings, sites=tuple(map(self._site_at, range(len(self.site_ids)))))


def open_catalog(path: Path) -> Catalog:
    """Validate a file or a folder, and keep its sites packed. Of a folder, one file at a time is in memory."""
    settings, sites = read_sites(path)
    digest, site_ids, packed = sha256(), [], _PackedSites(settings.thresholds)
    for site, table in sites:
        digest.update(msgspec.msgpack.encode(site))
        site_ids.append(site.id)
        packed.append(table)
    return Catalog(settings, digest.digest(), site_ids, packed.site_at)


class _PackedSites:
    """Sites as their compressed TOML tables. Pickle keeps TOML's kinds of date, and these bytes stay in memory."""

    def __init__(self, shared: Thresholds) -> None:
        self._shared, self._packed, self._offsets = shared, bytearray(), array("Q", [0])
        self._sample = b""  # The first site. Sites are alike, so with this dictionary even a small one compresses.

    def append(self, table: Table) -> None:
        content = pickle.dumps(table)
        self._sample = self._sample or content[:_SAMPLE_BYTES]
        compressor = zlib.compressobj(level=1, memLevel=4, zdict=self._sample)
        self._packed += compressor.compress(content) + compressor.flush()
        self._offsets.append(len(self._packed))

    def site_at(self, position: int) -> Site:
        packed = self._packed[self._offsets[position] : self._offsets[position + 1]]
        table = pickle.loads(zlib.decompressobj(zdict=self._sample).decompress(packed))
        return convert({"site": [table]}, self._shared).sites[0]
