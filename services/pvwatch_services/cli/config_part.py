"""Read only the part of a large configuration that a command is about.

Whatever has changed since the index was written is validated again first. So such a command sees the same mistakes as
one that reads everything.
"""

import re
import time
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import config_from
from pvwatch.plant.config_folder import ConfigFolder
from pvwatch.plant.config_text import Table, as_text, convert, naming, parse_document
from pvwatch.plant.folder_listing import Stamp, digest_of, stamp_of
from pvwatch.plant.outline import Outline
from pvwatch.plant.settings import Config
from pvwatch_services.cli.config_index import Entry, Index, Wanted

LEAST_INDEXED_BYTES = 100_000  # Less is read in a few hundredths of a second.
# A file can change twice within one tick of its file system's clock, and keep its stamp. The longest tick is FAT's.
_TICK_NS = 2 * 10**9
_BEFORE_SITE = re.compile(r"\n(?=[ \t]*\[\[ *site *\]\])")


def load_part(path: Path, wanted: Wanted) -> Config | None:
    """Return the configuration with the wanted sites and possibly others, or None if all of it should be read.

    That is so if it is small, and if a name is unknown, since the error then suggests the closest of all names.
    """
    with naming(path):
        if not path.is_dir():
            return _part_of_file(path, wanted) if path.stat().st_size >= LEAST_INDEXED_BYTES else None
    return _part_of_folder(path, wanted)


def _part_of_folder(path: Path, wanted: Wanted) -> Config | None:
    trusted_before_ns, folder = time.time_ns() - _TICK_NS, ConfigFolder(path)
    if sum(size for _, size, _, _ in folder.files.values()) < LEAST_INDEXED_BYTES:
        return None
    index = Index.read(path, folder.settings.thresholds)
    state = digest_of(folder.files) + sha256(msgspec.msgpack.encode(folder.settings)).digest()
    if index.valid_state != state:
        _index_folder(index, folder, state, trusted_before_ns)
    if (entries := index.find(wanted)) is None:
        return None
    sites = []
    for name in filter({*entries, *index.always_read}.__contains__, folder.files):
        own = [site for site, _ in folder.sites_in(name)]
        if name in entries and list(map(Outline.of, own)) != entries[name].sites:  # It has changed this very moment.
            return None
        sites += own
    return replace(folder.settings, sites=tuple(sites))


def _index_folder(index: Index, folder: ConfigFolder, state: bytes, trusted_before_ns: int) -> None:
    """Read the files whose stamps differ from the index, and raise if the configuration is not valid."""

    def read_entry(name: bytes, stamp: Stamp) -> Entry:
        sites = [Outline.of(site) for site, _ in folder.sites_in(name)]
        with suppress(OSError):
            if stamp[-1] < trusted_before_ns and stamp_of(folder.path_of(name).stat()) == stamp:
                return Entry(name, sites, stamp)
        return Entry(name, sites)

    known, is_valid = {entry.part: entry for entry in index.entries()}, False
    try:
        for name, stamp in folder.files.items():
            if name not in known or known[name].stamp != stamp:
                known[name] = read_entry(name, stamp)
        folder.check_together({name: known[name].sites for name in folder.files})
        is_valid = True
    finally:  # After a mistake, the next command need not read the good files again.
        entries = [known[name] for name in folder.files if name in known]
        index.update(folder.path, state if is_valid and all(entry.stamp for entry in entries) else b"", entries)


def _part_of_file(path: Path, wanted: Wanted) -> Config | None:
    """The file is cut into pieces before each [[site]], and those that are not needed are left out."""
    content, index = path.read_bytes(), Index.read(path)
    text, state = as_text(content), sha256(content).digest()
    pieces = _BEFORE_SITE.split(text)
    if index.valid_state != state:
        config = config_from(document := parse_document(text))
        index.update(path, state, *_index_pieces(pieces, document, config))
        return config
    if not index.lines or (entries := index.find(wanted)) is None:
        return None
    numbers = filter({*entries, *index.always_read}.__contains__, range(len(pieces)))
    return convert(parse_document("\n".join(pieces[number] for number in numbers)))


def _index_pieces(pieces: list[str], whole: Table, config: Config) -> tuple[list[Entry], list[int]]:
    """Return the entries, and the pieces that have shared sections. Both are empty if the cuts change the meaning."""
    try:
        documents = list(map(parse_document, pieces))
    except PvwatchError:  # A text of several lines has a line that looks like a site's header.
        return [], []
    if [table for one in documents for table in one.get("site", ())] != whole["site"]:
        return [], []
    outlines = map(Outline.of, config.sites)
    entries = [Entry(n, list(islice(outlines, len(one.get("site", ()))))) for n, one in enumerate(documents)]
    return entries, [number for number, one in enumerate(documents) if one.keys() - {"site"}]
