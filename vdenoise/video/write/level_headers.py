"""Reading the level that a stream's headers declare, and declaring another.

An encoder declares a level from the frame's size and rate alone, as it cannot know the bit rate in advance. Capping
that would cost quality and make its threads' bytes vary. So the level is raised afterwards, which changes no picture.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.write.av1.bits import Unit, bytes_of, record_length, text_of
from vdenoise.video.write.codec_levels import Level, av1_levels, h264_levels, hevc_levels, mpeg2_levels

_H264_SPS = re.compile(rb"(?:\0\0\x01|\A\x01.{7})(\x67.{11})", re.DOTALL)
# The start of a VPS or SPS, the profile and tier, ten bytes of flags with their escapes, and the level.
_HEVC_SETS = re.compile(rb"(\x40\x01..\xff\xff|\x42\x01[\x01-\x0f])(.)((?:(?:(?<=\0\0)\x03)?.){10})(.)", re.DOTALL)
_MPEG2_HEADER = re.compile(rb"\0\0\x01\xb3.{8,136}?\0\0\x01\xb5[\x10-\x1f].{5}", re.DOTALL)
_MPEG2_MAIN_CODES, _MPEG2_422_CODES = {1: 0x48, 2: 0x46, 3: 0x44}, {1: 0x85, 3: 0x82}
_HVCC_LENGTH = 23
_AV1_LEVEL = slice(24, 29)  # Its bits in a header that has no timing and one operating point.
_AV1_LAST_UNTIERED, _AV1_DELIMITER = 7, b"\x12\0"


@dataclass(frozen=True)
class LevelPatch:
    """A change of the declared level: the container's new header, and a function that rewrites a keyframe's."""

    extradata: bytes
    keyframe: Callable[[bytes], bytes]


@dataclass(frozen=True)
class LevelHeader:
    """The level that a stream declares.

    Attributes:
        levels: The declared level, and then those that it can be raised to, best first.
        overstates: Whether the header itself claims a bit rate that its level does not allow.
    """

    levels: list[Level]
    patch_for: Callable[[Level], LevelPatch]
    overstates: bool = False


def _at_least(levels: list[Level], rank: float, high_tier: bool = False) -> list[Level]:
    return [level for level in levels if level.rank >= rank and level.high_tier >= high_tier]


def _replaced(changes: dict[bytes, bytes], data: bytes) -> bytes:
    for old, new in changes.items():
        data = data.replace(old, new, 1)
    return data


def _h264(extradata: bytes, _: StreamInfo) -> LevelHeader | None:
    if not (found := _H264_SPS.search(extradata)):
        return None
    old = found[1]
    is_1b = old[3] == 9 or (old[3] == 11 and old[1] < 100 and bool(old[2] & 0x10))

    def patch_for(level: Level) -> LevelPatch:
        new = old[:2] + bytes([old[2] & ~(0x10 * (is_1b and old[3] == 11)), int(level.rank)]) + old[4:]
        record = extradata[:2] + new[2:4] + extradata[4:] if extradata[0] == 1 else extradata
        return LevelPatch(record.replace(old, new), partial(_replaced, {old: new}))

    first, *others = _at_least(h264_levels(old[1]), 10.5 if is_1b else min(old[3], 62))
    return LevelHeader([first, *(level for level in others if level.rank != 10.5)], patch_for)


def _hevc(extradata: bytes, info: StreamInfo) -> LevelHeader | None:
    is_record = extradata[0] == 1
    if not (sets := list(_HEVC_SETS.finditer(extradata, _HVCC_LENGTH * is_record))):
        return None

    def patch_for(level: Level) -> LevelPatch:
        profile, code = bytes([sets[0][2][0] | 0x20 * level.high_tier]), bytes([int(level.rank)])
        changes = {each[0]: each[1] + profile + each[3] + code for each in sets}
        record = extradata[:1] + profile + extradata[2:12] + code + extradata[13:] if is_record else extradata
        return LevelPatch(_replaced(changes, record), partial(_replaced, changes))

    levels = hevc_levels(is_gray=info.layout.family == "gray")
    return LevelHeader(_at_least(levels, sets[0][4][0], bool(sets[0][2][0] & 0x20)), patch_for)


def _av1(extradata: bytes, _: StreamInfo) -> LevelHeader | None:
    start = record_length(extradata)
    if (bits := _av1_sequence_header(extradata[start:])) is None:
        return None
    rank = int(bits[_AV1_LEVEL], 2)

    def patch_for(level: Level) -> LevelPatch:
        fields = bytes([extradata[1] & 0xE0 | int(level.rank), extradata[2] | 0x80 * level.high_tier])
        record = extradata[:1] + fields + extradata[3:start] if start else b""
        # The encoder's headers in the keyframes differ from this one in other fields.
        return LevelPatch(record + _av1_with_level(level, extradata[start:]), partial(_av1_with_level, level))

    high_tier = rank > _AV1_LAST_UNTIERED and bits[_AV1_LEVEL.stop] == "1"
    return LevelHeader(_at_least(av1_levels(), rank, high_tier), patch_for)


def _av1_sequence_header(units: bytes) -> str | None:
    """Return the bits of the sequence header that these units begin with, up to the 1 that ends it."""
    if len(units) < 7 or units[0] != 0x0A or units[1] > 126:
        return None
    bits = text_of(units[2:], 8 * units[1]).rstrip("0")
    return None if "1" in bits[4:6] + bits[7:12] else bits


def _av1_with_level(level: Level, units: bytes) -> bytes:
    """Rewrite the level in a sequence header. Only the higher levels have a tier, so it may grow by a bit."""
    units = units.removeprefix(_AV1_DELIMITER)
    if (bits := _av1_sequence_header(units)) is None:
        return units
    tail = bits[_AV1_LEVEL.stop + (int(bits[_AV1_LEVEL], 2) > _AV1_LAST_UNTIERED) :]
    tier = str(int(level.high_tier)) * (level.rank > _AV1_LAST_UNTIERED)
    bits = f"{bits[: _AV1_LEVEL.start]}{int(level.rank):05b}{tier}{tail}"
    return bytes(Unit(units[:1], bytes_of(bits))) + units[2 + units[1] :]


def _mpeg2(extradata: bytes, _: StreamInfo) -> LevelHeader | None:
    if not (found := _MPEG2_HEADER.search(extradata)):
        return None
    old = found[0]
    code = int.from_bytes(old[-6:-4]) >> 4 & 0xFF
    codes = _MPEG2_422_CODES if code & 0x80 else _MPEG2_MAIN_CODES
    if code not in codes.values():
        return None
    rank = next(rank for rank, each in codes.items() if each == code)
    levels = _at_least(mpeg2_levels(is_422=codes is _MPEG2_422_CODES), rank)
    limits, extension = int.from_bytes(old[8:12]), int.from_bytes(old[-6:])
    rate = 400 * (limits >> 14 | (extension >> 17 & 0xFFF) << 18)
    buffer = 16384 * (limits >> 3 & 0x3FF | (extension >> 8 & 0xFF) << 10)
    patch_for = partial(_mpeg2_patch, extradata, old, codes)
    return LevelHeader(levels, patch_for, rate > levels[0].rate or buffer > levels[0].buffer)


def _mpeg2_patch(extradata: bytes, old: bytes, codes: dict[int, int], level: Level) -> LevelPatch:
    """Rewrite the level, and the rate and buffer that MPEG-2 splits between the sequence header and its extension."""
    rate, buffer = int(level.rate) // 400, int(level.buffer) // 16384
    limits = (rate & 0x3FFFF) << 14 | 1 << 13 | (buffer & 0x3FF) << 3 | old[11] & 7
    extension = int.from_bytes(old[-6:]) & 0xF00F_E001_00FF
    extension |= codes[int(level.rank)] << 36 | rate >> 18 << 17 | buffer >> 10 << 8
    new = old[:8] + limits.to_bytes(4) + old[12:-6] + extension.to_bytes(6)
    return LevelPatch(extradata.replace(old, new), partial(_replaced, {old: new}))


# For each codec that has levels, what reads them from a stream's extradata. None is a header of an unknown form.
LEVEL_READERS: dict[str, Callable[[bytes, StreamInfo], LevelHeader | None]] = {
    "h264": _h264,
    "hevc": _hevc,
    "av1": _av1,
    "mpeg2video": _mpeg2,
}
