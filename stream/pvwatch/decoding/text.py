"""What a text file says of its own encoding."""

import codecs


def sniff_encoding(head: bytes) -> str:
    """The codec that the byte-order mark names, else UTF-8. It drops the mark."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig"
