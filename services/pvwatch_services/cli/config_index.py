"""The index of a large configuration, in the user's cache. It says which part has which site, device and portfolio.

It holds no setting. Those always come from the configuration itself, so an index can be deleted at any time.
"""

import os
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Self

import msgspec

from pvwatch import __version__
from pvwatch.plant.folder_listing import Stamp
from pvwatch.plant.outline import NameKind, Outline
from pvwatch_services.cli.output import note

Wanted = Collection[tuple[str, Collection[NameKind]]]  # Names, each with what it may be the name of.
Part = bytes | int  # The name of a folder's file, or the number of a piece of a single file.
_FORMAT = 1
_NOTICEABLE_ARRAYS = 10_000  # Reading fewer takes too little time to warn of.
_CHECKSUM_BYTES = 4


class Entry(msgspec.Struct, array_like=True, gc=False):
    part: Part
    sites: list[Outline]
    stamp: Stamp | None = None  # Only for a file, and only if it can be trusted to show the next change.


class Index(msgspec.Struct):
    basis: bytes  # A digest of all that the validity of a single part depends on, besides its text.
    valid_state: bytes = b""  # A digest of the state in which the whole configuration was valid.
    always_read: list[Part] = []
    lines: bytes = b""  # Each `Entry` in JSON. Searching them is far quicker than decoding them.

    @classmethod
    def read(cls, config_path: Path, *basis: object) -> Self:
        """Return an empty index in place of one that is missing or damaged, or has another basis."""
        empty = cls(sha256(msgspec.msgpack.encode((_FORMAT, __version__, basis))).digest())
        with suppress(OSError, msgspec.DecodeError):
            content = memoryview(_index_path(config_path).read_bytes())
            if content[:_CHECKSUM_BYTES] == _checksum(content[_CHECKSUM_BYTES:]):
                found = msgspec.msgpack.decode(content[_CHECKSUM_BYTES:], type=cls)
                return found if found.basis == empty.basis else empty
        return empty

    def entries(self) -> list[Entry]:
        return msgspec.json.Decoder(Entry).decode_lines(self.lines)

    def find(self, wanted: Wanted) -> dict[Part, Entry] | None:
        """Return the parts that have these names, or None if one of the names is unknown."""
        found = [list(self._with_name(name, kinds)) for name, kinds in wanted]
        return {entry.part: entry for entries in found for entry in entries} if all(found) else None

    def _with_name(self, name: str, kinds: Collection[NameKind]) -> Iterator[Entry]:
        lines, quoted, stop = self.lines, msgspec.json.encode(name.encode(errors="replace").decode()), 0
        while (at := lines.find(quoted, stop)) >= 0:
            start, stop = lines.rfind(b"\n", 0, at) + 1, lines.index(b"\n", at)
            entry = msgspec.json.decode(lines[start:stop], type=Entry)
            if any(name in site.names(kind) for site in entry.sites for kind in kinds):
                yield entry

    def update(
        self, config_path: Path, valid_state: bytes, entries: Sequence[Entry], shared: Iterable[Part] = ()
    ) -> None:
        """Take these entries, and save the index if the cache can be written. `shared` parts have shared sections."""
        # A report credits a weather provider if any site has one, so the first such site is always read.
        credited = [entry.part for entry in entries if any(site.has_provider for site in entry.sites)]
        self.valid_state, self.always_read = valid_state, [*shared, *credited[:1]]
        self.lines = msgspec.json.Encoder().encode_lines(entries)
        path, content = _index_path(config_path), msgspec.msgpack.encode(self)
        partial = path.with_suffix(f".{os.getpid()}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            partial.write_bytes(_checksum(content) + content)
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            if sum(len(site.arrays) for entry in entries for site in entry.sites) >= _NOTICEABLE_ARRAYS:
                note(
                    f"warning: cannot write the configuration's index to {path.parent}: {error.strerror}. "
                    "Commands start sooner if XDG_CACHE_HOME names a folder that they can write."
                )


def _index_path(config_path: Path) -> Path:
    home = os.path.expanduser("~")  # noqa: PTH111
    # A user without a home gets a path that cannot be written, and not a folder called "~".
    cache = os.environ.get("XDG_CACHE_HOME") or Path(os.devnull if home == "~" else home, ".cache")
    return Path(cache, "pvwatch", f"{sha256(bytes(config_path.absolute())).hexdigest()[:32]}.index")


def _checksum(content: bytes | memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)
