"""The units that a packet of H.264, HEVC or MPEG video is made of."""

import re
from collections.abc import Iterator

START_CODE = b"\0\0\1"
_NEXT_UNIT = re.compile(START_CODE + b"(?=.)", re.DOTALL)
_LENGTH_SIZE_AT = {"h264": 4, "hevc": 21}


def length_size(codec: str, extradata: bytes) -> int:
    """Return the bytes in which each unit's length stands before it, or 0 if units begin with a start code."""
    place = _LENGTH_SIZE_AT.get(codec, 0)
    return (extradata[place] & 3) + 1 if place and len(extradata) > place and extradata[0] == 1 else 0


def units(data: memoryview, length: int) -> Iterator[tuple[int, int]]:
    """Yield the position of each unit's start code or `length`, and that of its first byte."""
    if length:
        start = 0
        while start + length < len(data):
            yield start, start + length
            start += length + int.from_bytes(data[start : start + length])
    else:
        yield from (found.span() for found in _NEXT_UNIT.finditer(data))


def end_of_unit(data: memoryview, length: int, first: int) -> int:
    """Return the end of the unit whose first byte is at `first`. That of a slice would take long to find."""
    if length:
        return first + int.from_bytes(data[first - length : first])
    return found.start() if (found := _NEXT_UNIT.search(data, first)) else len(data)
