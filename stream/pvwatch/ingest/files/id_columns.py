"""Recognise the columns whose names suggest that they hold device ids."""

import re

from pvwatch._util.text import loosely
from pvwatch.ingest.formats.base import Table

_ID = r"(id|name|no|nr|number|key|sn|serial(_?(no|number))?|seriennummer)\.?"
_DEVICE_WORD = r"inv(erter)?|wechselrichter|wr|device|gerät|system|anlage|plant|site|station|array|logger|source"
_NAMES_A_DEVICE = re.compile(rf"(\S+\.)?(({_DEVICE_WORD})(_?{_ID})?|{_ID})")


def is_numbered_device(name: str) -> bool:
    """Return whether a name such as `Inverter 2` is that of one device among several."""
    return bool(re.fullmatch(rf"({_DEVICE_WORD})_?#?(\d+|[a-z])", loosely(name)))


def id_like_columns(table: Table) -> list[int]:
    return [index for index, name in enumerate(table.names) if _NAMES_A_DEVICE.fullmatch(loosely(name))]
