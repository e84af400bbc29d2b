"""Messages that travel inside a video's frames, such as closed captions: SEI in H.264 and HEVC, user data in MPEG-2.

A message is the same bytes in each codec, so it is copied without being understood. Only the kinds in `_KINDS` are,
since others describe the very bits of the old stream.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from vdenoise.video.format.stream_info import CAPTIONS, SIDE_DATA_NAMES
from vdenoise.video.format.units import START_CODE, end_of_unit, units

# SEI's payload types. The last is ours, for the captions that a DVD gives for a whole group of pictures at once.
REGISTERED, UNREGISTERED, GROUP_CAPTIONS = 4, 5, -1
_ATSC = b"\xb5\x00\x31"
_CAPTIONS = _ATSC + b"GA94\x03"
CAMCORDER = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM"
_KINDS = {
    (REGISTERED, _CAPTIONS): SIDE_DATA_NAMES[CAPTIONS],
    (GROUP_CAPTIONS, b""): SIDE_DATA_NAMES[CAPTIONS],
    (REGISTERED, _ATSC + b"GA94\x06"): "the size of the black bars",
    (REGISTERED, _ATSC + b"DTG1"): "the active format description",
    (REGISTERED, b"\xb5\x00\x3c\x00\x01\x04"): SIDE_DATA_NAMES["DYNAMIC_HDR_PLUS"],
    (REGISTERED, b"\x26\x00\x04\x00\x05"): SIDE_DATA_NAMES["DYNAMIC_HDR_VIVID"],
    (UNREGISTERED, CAMCORDER): "the camcorder's data for each frame",
    (UNREGISTERED, b"MISPmicrosectime"): "each frame's MISB time",
    (UNREGISTERED, bytes.fromhex("a8687dd4d7593758a5cef0338b6545f1")): "each frame's MISB time",
}
# For each codec: the bits of a unit's first byte that give its type, the types that hold messages and those that hold
# picture, and the bytes that begin a unit of messages.
_SYNTAX = {
    "h264": (0x1F, (6,), range(1, 6), b"\x06"),
    "hevc": (0x7E, (78, 80), range(64), b"\x4e\x01"),
    "mpeg2video": (0xFF, (0xB2,), range(1, 0xB0), b"\xb2"),
}
CODECS = tuple(_SYNTAX)
MOST_TRIPLETS = 31
_LONGEST_UNIT, _MOST_MESSAGES, _MOST_UNITS = 1 << 16, 64, 1 << 12
_NUMBER = re.compile(b"\xff*[^\xff]")
_DVD_CAPTIONS = b"CC\x01\xf8"


class Message(NamedTuple):
    kind: int
    payload: bytes

    @classmethod
    def of_captions(cls, triplets: bytes) -> Message:
        """Wrap caption data, at most `MOST_TRIPLETS` times three bytes, as ATSC A/53 does."""
        return cls(REGISTERED, _CAPTIONS + bytes([0x40 | len(triplets) // 3, 0xFF]) + triplets + b"\xff")

    @property
    def name(self) -> str:
        """Return users' words for it, or no text if it is of no kind that is carried over."""
        return next((name for (kind, mark), name in _KINDS.items() if self.begins(kind, mark)), "")

    def begins(self, kind: int, mark: bytes) -> bool:
        return self.kind == kind and self.payload.startswith(mark)

    def captions(self) -> bytes:
        """Return its caption data, if it has any: a byte of flags and two of text, again and again."""
        data = self.payload[len(_CAPTIONS) :] if self.begins(REGISTERED, _CAPTIONS) else b""
        return data[2 : 2 + 3 * min(data[0] & MOST_TRIPLETS, (len(data) - 2) // 3)] if data[2:] else b""


def read_messages(data: memoryview, codec: str, length: int, *, whole: bool = True) -> list[Message]:
    """Return a packet's messages. Unless `whole`, only those before its picture are read, which is quick."""
    if codec not in _SYNTAX:
        return []
    (mask, holders, pictures, header), found = _SYNTAX[codec], list[Message]()
    for _, first in islice(units(data, length), _MOST_UNITS):
        if (kind := data[first] & mask) in holders:
            body = bytes(data[first + len(header) : min(end_of_unit(data, length, first), first + _LONGEST_UNIT)])
            found += islice(_user_data(body) if codec == "mpeg2video" else _sei(body), _MOST_MESSAGES - len(found))
        elif kind in pictures and not whole:
            break
    return [message for message in found if message.name]


def with_messages(data: bytes, messages: Iterable[Message], codec: str, length: int) -> bytes:
    """Insert into a packet, before its picture, those of the messages that its codec can hold."""
    mask, _, pictures, header = _SYNTAX[codec]
    if codec == "mpeg2video":
        bodies = [each.payload[len(_ATSC) :] for each in messages if each.begins(REGISTERED, _ATSC)]
        bodies = [body for body in bodies if START_CODE not in body]
    else:
        bodies = [_escaped(_number(kind) + _number(len(payload)) + payload + b"\x80") for kind, payload in messages]
    added = b"".join((len(header + body).to_bytes(length) if length else START_CODE) + header + body for body in bodies)
    place = next((start for start, first in units(memoryview(data), length) if data[first] & mask in pictures), None)
    return data if place is None else data[:place] + added + data[place:]


def _sei(body: bytes) -> Iterator[Message]:
    body, at = body.replace(b"\0\0\3", b"\0\0"), 0
    while (kind := _NUMBER.match(body, at)) and (size := _NUMBER.match(body, kind.end())):
        at = size.end() + sum(size[0])
        if at <= len(body):
            yield Message(sum(kind[0]), body[size.end() : at])


def _number(value: int) -> bytes:
    return b"\xff" * (value // 255) + bytes([value % 255])


def _escaped(body: bytes) -> bytes:
    return re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", body)


def _user_data(body: bytes) -> Iterator[Message]:
    if body.startswith(_DVD_CAPTIONS):
        yield Message(GROUP_CAPTIONS, b"".join(_dvd_triplets(body[len(_DVD_CAPTIONS) :])))
    elif body[:1] == b"\x03" and int.from_bytes(body[1:2]) & 0x7F == 1:
        yield Message.of_captions(b"".join(_scte_20_triplets(body[2:128])))
    else:
        yield Message(REGISTERED, _ATSC + body)


def _dvd_triplets(data: bytes) -> Iterator[bytes]:
    """Yield a DVD's captions. The fields take turns, and the first byte says which begins; discs mark them wrongly."""
    for turn, at in enumerate(range(1, min(len(data) - 2, 3 * 128), 3)):
        if data[at] < 0xFE:
            return
        yield bytes([0xFC + (turn + (data[0] < 0x80)) % 2]) + data[at + 1 : at + 3]


def _scte_20_triplets(data: bytes) -> Iterator[bytes]:
    """Yield cable television's captions: a count, then 26 bits for each pair, whose bytes run backwards."""
    bits = "".join(f"{byte:08b}" for byte in data)
    for at in range(5, len(bits) - 25, 26)[: int(bits[:5] or "0", 2)]:
        if field := int(bits[at + 2 : at + 4], 2):
            yield bytes([0xFC + (field == 2), *(int(bits[at + bit : at + bit + 8][::-1], 2) for bit in (9, 17))])
