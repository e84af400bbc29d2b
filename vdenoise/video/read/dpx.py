"""The header of a DPX image (SMPTE 268), of which FFmpeg keeps only what it takes to store the samples."""

import struct
from collections.abc import Mapping

import numpy as np

from vdenoise.video.format.labels import TIMECODE, timecode_tags
from vdenoise.video.format.timecode import packed_timecode

SIGNATURES = (b"SDPX", b"XPDS")
_GENERIC_END, _INDUSTRY_END, _LONGEST_HEADER = 1664, 2048, 1 << 24
_OFFSET, _FILE_SIZE, _INDUSTRY_SIZE, _ELEMENTS, _ELEMENT_OFFSET = 4, 16, 28, 770, 808
_DESCRIPTOR, _TRANSFER, _DEPTH, _FILM_RATE, _TIMECODE, _VIDEO_RATE = 800, 801, 803, 1724, 1920, 1940
_BLACK_AND_WHITE, _FURTHER_ELEMENTS = slice(784, 800), slice(852, 1356)
# The fields that say how the samples are stored, by their place and size.
_STORAGE = {_ELEMENTS: 2, 772: 4, 776: 4, 780: 4, _DESCRIPTOR: 1, _DEPTH: 1, 804: 2, 806: 2, 812: 4, 816: 4}
_WORD_BYTES = {10: 4, 12: 2, 16: 2, 32: 4}
_LOG_TRANSFERS = (b"\1", b"\3")
_TEXTS = {"project and copyright": slice(260, 660), "scanner": slice(1556, 1620), "key code": slice(1664, 1680)}
_TEXTS |= {"slate": slice(1732, 1864)}
# Numbers that are not set are all ones, and such texts all zeros.
_BLANK_INDUSTRY_HEADER = bytes(48) + b"\xff" * 20 + bytes(188) + b"\xff" * 52 + bytes(76)


def names(image: bytes) -> set[str]:
    header = _header(image)
    found = {f"DPX's {name}" for name, place in _TEXTS.items() if header[place].strip(b"\0\xff ")}
    found |= {"DPX's log transfer"} if header[_TRANSFER : _TRANSFER + 1] in _LOG_TRANSFERS else set()
    found |= {"DPX's user data"} if header[_INDUSTRY_END:].strip(b"\0\xff") else set()
    return found | ({"DPX's further image elements"} if 1 < _number(image, _ELEMENTS, 2) <= 8 else set())


def tags(image: bytes) -> dict[str, str]:
    return timecode_tags(_number(_header(image), _TIMECODE).to_bytes(4))


def rate(image: bytes) -> float:
    """Return the frame rate that the header states, or 0."""
    rates = (struct.unpack(">f", _number(_header(image), at).to_bytes(4))[0] for at in (_FILM_RATE, _VIDEO_RATE))
    return next((float(each) for each in rates if 1 <= each <= 1000), 0.0)


def carried(image: bytes, original: bytes, labels: Mapping[str, str]) -> bytes:
    """Return the image under the original's header and in its byte order. From another format it gets the timecode."""
    own, header = _header(image), bytearray(_header(original) if original.startswith(SIGNATURES) else b"")
    changes = {place: (_number(own, place, size), size) for place, size in _STORAGE.items()}
    if len(header) < _GENERIC_END:
        if not (timecode := packed_timecode(labels.get(TIMECODE, ""))):
            return image
        header = bytearray(own[:_GENERIC_END] + _BLANK_INDUSTRY_HEADER)
        changes |= {_INDUSTRY_SIZE: (len(_BLANK_INDUSTRY_HEADER), 4), _TIMECODE: (int.from_bytes(timecode), 4)}
    if (header[_DESCRIPTOR], header[_DEPTH]) != (own[_DESCRIPTOR], own[_DEPTH]):
        header[_BLACK_AND_WHITE] = b"\xff" * 16
    if _number(header, _ELEMENTS, 2) > 1:
        header[_FURTHER_ELEMENTS] = (b"\xff" * 40 + bytes(32)) * 7
    samples = image[len(own) :]
    if header[:4] != own[:4]:
        samples = np.frombuffer(samples, f"u{_WORD_BYTES.get(own[_DEPTH], 1)}").byteswap().tobytes()
    sizes = {_OFFSET: len(header), _ELEMENT_OFFSET: len(header), _FILE_SIZE: len(header) + len(samples)}
    for place, (value, size) in (changes | {place: (value, 4) for place, value in sizes.items()}).items():
        header[place : place + size] = value.to_bytes(size, "big" if header[:4] == SIGNATURES[0] else "little")
    return bytes(header) + samples


def _header(image: bytes) -> bytes:
    return image[: min(_number(image, _OFFSET), _LONGEST_HEADER)]


def _number(image: bytes | bytearray, place: int, size: int = 4) -> int:
    return int.from_bytes(image[place : place + size], "big" if image[:4] == SIGNATURES[0] else "little")
