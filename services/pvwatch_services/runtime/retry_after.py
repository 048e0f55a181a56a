"""Read the Retry-After header, with which a server asks to be left alone for a while."""

import re
from datetime import UTC
from email.utils import parsedate_to_datetime

from pvwatch._util.dates import DAY_S

_LONGEST_S = DAY_S  # No quota takes longer to refill, so more is a wrong clock or a wrong unit.


def retry_after_s(header: str | None, now_s: float) -> float | None:
    """Return the seconds to wait, from 0 to a day, or None if the header is neither seconds nor an HTTP date."""
    text = (header or "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):  # The standard has no fraction, but some servers send one.
        return min(float(text), _LONGEST_S)
    try:
        until = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    # An HTTP date is in UTC, even in the form that names no zone.
    return min(max(until.replace(tzinfo=until.tzinfo or UTC).timestamp() - now_s, 0), _LONGEST_S)
