"""Read a configuration that is a folder: pvwatch.toml with the shared sections, and other files with sites."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config_text import Table, convert, naming, raise_if_any, read_document
from pvwatch.plant.folder_listing import SHARED_FILE, list_files
from pvwatch.plant.outline import Outline, check_ids, check_sections
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Site, check_site

_SHARED_SECTIONS = set(Config.__struct_encode_fields__) - {"site"}


class ConfigFolder:
    """Opening it lists the files, and reads only the shared sections. They are in `settings`, which has no sites."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, list_files(path)
        with naming(self.path_of(SHARED_FILE)):
            sections = read_document(self.path_of(SHARED_FILE)) if SHARED_FILE in self.files else {}
            self._sites_in_shared_file = {"site": sections.pop("site", [])}
            self.settings = convert(sections)

    def path_of(self, name: bytes) -> Path:
        return self.path / os.fsdecode(name)

    def sites_in(self, name: bytes) -> list[tuple[Site, Table]]:
        """Return a file's sites, each valid by itself, and the tables that they were written as."""
        with naming(path := self.path_of(name)):
            document = self._sites_in_shared_file if name == SHARED_FILE else read_document(path)
            if misplaced := [key for key in document if key in _SHARED_SECTIONS]:
                raise PvwatchError(f"`{misplaced[0]}` is shared by all sites: move it to {self.path_of(SHARED_FILE)}")
            sites = convert(document, self.settings.thresholds).sites
            raise_if_any(chain.from_iterable(map(check_site, sites)))
        return list(zip(sites, document.get("site", ()), strict=True))

    def check_together(self, outlines: Mapping[bytes, Sequence[Outline]]) -> None:
        """Raise if the sites of all files do not go together, or with the shared sections."""
        by_name = {os.fsdecode(name): own for name, own in outlines.items()}
        with naming(self.path):
            raise_if_any(check_ids(by_name))
        with naming(self.path_of(SHARED_FILE)):
            raise_if_any(check_sections(self.settings, by_name))

    def every_site(self) -> Iterator[tuple[Site, Table]]:
        """Yield what `sites_in` returns, a file at a time. The configuration is valid only if this comes to its end."""
        outlines = {}
        for name in self.files:
            sites = self.sites_in(name)
            outlines[name] = [Outline.of(site) for site, _ in sites]
            yield from sites
        self.check_together(outlines)
