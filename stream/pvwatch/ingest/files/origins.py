"""Name the device of a table that has no device column, after its sheet, its file or its folder."""

import re
from pathlib import Path

from pvwatch.ingest.parsing.month_names import month_of

_YEAR, _TWO = r"(?:19|20)\d\d", r"[0-3]\d"
_YEAR_FIRST = rf"{_YEAR}([-_. ]?[01]\d([-_. ]?{_TWO}([-_t ]?\d{{6}})?)?)?"
_DATE = re.compile(rf"(?<!\d)({_TWO}[-_.]{_TWO}[-_.]{_YEAR}|{_TWO}\.{_YEAR}|{_YEAR_FIRST})(?!\d)")
_LONGEST_ID = 60


def as_id(text: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", text.lower()))[:_LONGEST_ID].strip("-")


def origin_ids(path: Path, sheet: str) -> list[list[str]]:
    """Return the ids that the sheet, the file, the folder, and file and sheet together suggest.

    Each comes without and with its dates, since a number that looks like a year may be a part of the name.
    """
    stem = re.sub(r"(\.[a-z]\w{0,6}){1,2}$", "", path.name, flags=re.IGNORECASE)
    texts = (sheet, stem, path.absolute().parent.name, f"{stem} {sheet}")
    return [[as_id(_without_dates(text)), as_id(text)] for text in texts]


def _without_dates(text: str) -> str:
    return " ".join(word for word in re.findall(r"[^\W_]+", _DATE.sub(" ", text.lower())) if not month_of(word))
