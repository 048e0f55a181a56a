"""A time zone of the benchmark's own, so that one run can have both an afternoon and a midnight."""

import os
import struct
import zoneinfo
from pathlib import Path

from pvwatch._util.dates import DAY_S

ZONE = "Benchmark/Plants"


class Clock:
    """A fixed offset from UTC. This process and those that it starts find the zone in `folder`."""

    def __init__(self, folder: Path, offset_s: int) -> None:
        self._file, self._offset_s = folder / ZONE, offset_s
        self._file.parent.mkdir(parents=True)
        self._file.write_bytes(_zone_file([offset_s], []))
        os.environ["PYTHONTZPATH"] = os.pathsep.join([str(folder), *zoneinfo.TZPATH])
        zoneinfo.reset_tzpath()

    def end_day_at(self, time_s: int) -> None:
        """Put the clocks forward to midnight at that time. Only a process that starts after this call knows of it."""
        skipped_s = -(time_s + self._offset_s) % DAY_S
        self._file.write_bytes(_zone_file([self._offset_s, self._offset_s + skipped_s], [time_s]))


def _zone_file(offsets_s: list[int], changes_s: list[int]) -> bytes:
    """Returns a TZif file of version 1 (RFC 8536), in which each change leads to the next offset."""
    name = b"LOC\0"
    header = struct.pack(">4s16x6l", b"TZif", 0, 0, 0, len(changes_s), len(offsets_s), len(name))
    changes = struct.pack(f">{len(changes_s)}l", *changes_s) + bytes(range(1, len(offsets_s)))
    return header + changes + b"".join(struct.pack(">lBB", offset_s, 0, 0) for offset_s in offsets_s) + name
