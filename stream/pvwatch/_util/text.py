"""Bytes as text, and names as people retype them."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from hashlib import sha256

import msgspec

# The error handler that reads what is not UTF-8 as Windows-1252, however late in a file it comes.
WESTERN_FALLBACK = "pvwatch-western"
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "iso8859-2", "iso8859-15", "koi8-r", "cp437", "cp850", "mac-roman"),
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WESTERN_FALLBACK, _as_western)


def sniff_encoding(head: bytes) -> str:
    """The codec that the byte-order mark or the zero bytes show, else UTF-8. It drops the mark."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = (head[first:400:2].count(0) for first in (0, 1))
    if max(even, odd) > min(len(head), 400) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def choose_encoding(head: bytes, expected: Collection[str]) -> str:
    """A file does not name its code page. It is the one in which most of the `expected` names can be found."""
    encoding = sniff_encoding(head)
    with suppress(UnicodeError):
        codecs.getincrementaldecoder(encoding)().decode(head)
        return encoding
    wanted = {loosely(name) for name in expected if not name.isascii()}
    if encoding != "utf-8-sig" or not wanted:
        return encoding

    def found(code_page: str) -> int:
        text = loosely(head.decode(code_page, WESTERN_FALLBACK))
        return sum(name in text for name in wanted)

    return max((encoding, *_CODE_PAGES), key=found)


def loosely(name: str) -> str:
    """Equal for names that differ only in case, spacing or the form of their characters."""
    plain = unicodedata.normalize("NFKC", name.replace("º", "°")).casefold()
    return re.sub(r"[\s_\-\u200b\ufeff]+", "_", plain).strip("_#")


def printable(text: str) -> str:
    """With escapes for what would break a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def digest(*values: object) -> str:
    return sha256(msgspec.json.encode(values)).hexdigest()[:16]
