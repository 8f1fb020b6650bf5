"""Telling how a text file was saved."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 200


def encoding_of(data: bytes) -> str:
    """By its byte-order mark or, for mostly ASCII text without one, by its zero bytes."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if 4 * (even + odd) > len(data[:_SAMPLE]):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"
