"""List the files of a configuration folder, each with a stamp that changes when the file does."""

import os
import stat
from hashlib import sha256
from pathlib import Path

import msgspec

from pvwatch._util.errors import PvwatchError

SHARED_FILE = b"pvwatch.toml"
_SUFFIX = b".toml"
_VOLUMES_OWN = b"lost+found"  # A mounted volume has this folder, which only root may read.

Stamp = tuple[int, int, int, int]  # The inode, the size, and the times of modification and of any change, in ns.
# By path within the folder, in the order of the configuration. Names are bytes, which is quicker and fits any encoding.
Listing = dict[bytes, Stamp]


def stamp_of(found: os.stat_result) -> Stamp:
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def digest_of(listing: Listing) -> bytes:
    return sha256(msgspec.msgpack.encode(listing)).digest()


def is_shared_file_of_folder(path: Path) -> bool:
    """Return whether the file has the shared file's name, and other TOML files lie beside it or a level below."""
    others = (one for pattern in ("*.toml", "*/*.toml") for one in path.parent.glob(pattern) if one != path)
    return os.fsencode(path.name) == SHARED_FILE and any(others)


def list_files(folder: Path) -> Listing:
    """Return the shared file, and then the other TOML files by name, with those of subfolders. Links are followed."""
    listing: Listing = {SHARED_FILE: (-1, 0, 0, 0)}  # This keeps the first place for it.
    _add_files(listing, folder, b"", set())
    if listing[SHARED_FILE][0] < 0:
        del listing[SHARED_FILE]
    return listing


def _add_files(listing: Listing, folder: Path, prefix: bytes, visited: set[tuple[int, int]]) -> None:
    try:
        own, names = folder.stat(), sorted(os.listdir(bytes(folder)))  # noqa: PTH208
        if (own.st_dev, own.st_ino) in visited:
            return
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise PvwatchError(f"cannot read {folder}: {error.strerror}") from None
    visited.add((own.st_dev, own.st_ino))
    try:
        for name in names:
            # Hidden names include editors' locks, and the folders in which Kubernetes keeps the versions of a volume.
            if name[:1] == b".":
                continue
            try:
                found = os.stat(name, dir_fd=descriptor)
            except OSError as error:
                _raise_unless_removed(folder / os.fsdecode(name), error)
                continue
            if stat.S_ISDIR(found.st_mode):
                if name != _VOLUMES_OWN:
                    _add_files(listing, folder / os.fsdecode(name), prefix + name + b"/", visited)
            elif name[-len(_SUFFIX) :].lower() == _SUFFIX:
                if not stat.S_ISREG(found.st_mode):
                    raise PvwatchError(f"{folder / os.fsdecode(name)} is not a regular file")
                listing[prefix + name] = stamp_of(found)
    finally:
        os.close(descriptor)


def _raise_unless_removed(path: Path, error: OSError) -> None:
    """A broken link is an error if it may stand for sites, since they would silently go unwatched."""
    if not isinstance(error, FileNotFoundError):
        raise PvwatchError(f"cannot read {path}: {error.strerror}") from None
    if path.is_symlink() and os.fsencode(path.suffix.lower()) in (_SUFFIX, b""):
        raise PvwatchError(f"{path} is a link to {path.readlink()}, which does not exist") from None
