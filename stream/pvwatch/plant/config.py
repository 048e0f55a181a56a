"""Read and validate a whole configuration: one file, or a folder of them."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from msgspec.structs import replace

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config_folder import ConfigFolder
from pvwatch.plant.config_text import Table, convert, naming, parse_document, raise_if_any, read_document
from pvwatch.plant.folder_listing import is_shared_file_of_folder
from pvwatch.plant.outline import NO_ARRAY, Outline, check_ids, check_sections
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Site, check_site


def load_config(path: Path) -> Config:
    settings, sites = read_sites(path)
    return replace(settings, sites=tuple(site for site, _ in sites))


def read_sites(path: Path) -> tuple[Config, Iterable[tuple[Site, Table]]]:
    """Return the shared sections, and each site with its TOML table. All is valid only once the last has been taken."""
    with naming(path):
        if not path.is_dir():
            document = read_document(path)
            if "site" not in document and is_shared_file_of_folder(path):
                raise PvwatchError(f"{NO_ARRAY}, or read the whole folder with --config {path.parent}")
            config = config_from(document)
            return replace(config, sites=()), zip(config.sites, document["site"], strict=True)
    folder = ConfigFolder(path)
    return folder.settings, folder.every_site()


def parse_config(text: str) -> Config:
    return config_from(parse_document(text))


def config_from(document: Table) -> Config:
    config = convert(document)
    outlines = {"": list(map(Outline.of, config.sites))}
    of_sites = chain.from_iterable(map(check_site, config.sites))
    raise_if_any(chain(check_ids(outlines), check_sections(config, outlines), of_sites))
    return config
