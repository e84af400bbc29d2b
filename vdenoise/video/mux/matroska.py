"""The fields of a Matroska track that PyAV cannot set: pixel aspect, crop, HDR10, projection and the frame rate.

The track is written with a padded title. Once the file is closed, the padding gives way to those fields, so that
nothing else in the file has to move. Element IDs are those of RFC 9559.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from vdenoise.errors import OutputError
from vdenoise.video.format.projection import Projection, stereo_mode
from vdenoise.video.format.stream_info import STEREO, StreamInfo, crop, light_level, mastering_display

_PADDING = " " * 256
_SEGMENT, _TRACKS, _NAME, _DEFAULT_DURATION, _VIDEO = 0x18538067, 0x1654AE6B, 0x536E, 0x23E383, 0xE0
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_COLOUR, _MASTERING, _LIGHT_LEVELS, _VOID, _CRC = 0x55B0, 0x55D0, (0x55BC, 0x55BD), 0xEC, 0xBF
_PIXEL_CROPS = (0x54CC, 0x54DD, 0x54BB, 0x54AA)
_MASTERING_VALUES = (*range(0x55D1, 0x55D9), 0x55DA, 0x55D9)
_PROJECTION, _PROJECTION_TYPE, _PROJECTION_DETAILS, _POSE = 0x7670, 0x7671, 0x7672, (0x7673, 0x7674, 0x7675)
_STEREO_MODE, _SIDE_BY_SIDE, _ONE_ABOVE_THE_OTHER = 0x53B8, (1, 8, 9, 11), (2, 3, 6, 7)
_ASPECT_RATIO_UNIT = 3
_WEBM_STEREO_MODES = ("left_right", "right_left", "top_bottom", "bottom_top")
ASPECT_TOLERANCE = 0.004


def reserve_room(metadata: dict[str, str]) -> None:
    """Pad the title in a stream's metadata. Call this before the header is written."""
    metadata["title"] = metadata.get("title", "") + _PADDING


def state_stereo(metadata: dict[str, str], info: StreamInfo, *, is_webm: bool) -> None:
    """Set the tag from which the muxer takes the stereo layout. The source's may tell of a view that is not written."""
    for key in [key for key in metadata if key.lower() == "stereo_mode" and STEREO in info.side_data]:
        del metadata[key]
    if (mode := stereo_mode(info)) and (mode in _WEBM_STEREO_MODES or not is_webm):
        metadata["stereo_mode"] = mode


def fill_in(path: Path, info: StreamInfo, rate: Fraction | None = None, *, is_webm: bool = False) -> None:
    """Write the fields into the track for which room was reserved. WebM gets its display size in whole pixels."""
    with path.open("r+b") as file:
        try:
            _enter(file, _SEGMENT)
            old = file.read(_enter(file, _TRACKS))
            children = [(kind, body) for kind, body in _children(old) if kind != _CRC]
            tracks = b"".join(_element(kind, _amended_track(body, info, rate, is_webm)) for kind, body in children)
            has_checksum = old[0] == _CRC
            spare = len(old) - len(tracks) - 6 * has_checksum
            tracks += _element(_VOID, bytes(spare - 5), size_length=4)
        except (LookupError, ValueError) as error:
            raise OutputError(f"cannot finish {path}: its header was damaged while it was written") from error
        file.seek(-len(old), 1)
        file.write(_element(_CRC, struct.pack("<I", zlib.crc32(tracks))) * has_checksum + tracks)


def _amended_track(body: bytes, info: StreamInfo, rate: Fraction | None, is_webm: bool) -> bytes:
    track = dict(_children(body))
    if not track.get(_NAME, b"").endswith(_PADDING.encode()):
        return body
    changes = {_NAME: track[_NAME][: -len(_PADDING)], _VIDEO: _amended_video(track[_VIDEO], info, is_webm)}
    if rate:
        changes[_DEFAULT_DURATION] = _unsigned(round(10**9 / rate))
    return _amended(body, changes)


def _amended_video(body: bytes, info: StreamInfo, is_webm: bool) -> bytes:
    colour = {kind: _unsigned(value) for kind, value in zip(_LIGHT_LEVELS, light_level(info), strict=False)}
    values = zip(_MASTERING_VALUES, mastering_display(info), strict=False)
    if display := b"".join(_element(kind, struct.pack(">d", value)) for kind, value in values if value is not None):
        colour[_MASTERING] = display
    changes = {_COLOUR: _amended(dict(_children(body)).get(_COLOUR, b""), colour)}
    if projection := Projection.of(info):
        pose = (
            _element(kind, struct.pack(">f", x / (1 << 16))) for kind, x in zip(_POSE, projection.pose, strict=True)
        )
        mapping = {_PROJECTION_TYPE: _unsigned(1 + projection.is_cubemap), _PROJECTION_DETAILS: projection.details}
        changes[_PROJECTION] = _amended(b"".join(pose), mapping)
    left, right, top, bottom = edges = crop(info)
    if any(edges):  # The display size is that of what is left, which is also its default.
        changes |= {kind: _unsigned(pixels) for kind, pixels in zip(_PIXEL_CROPS, edges, strict=True)}
        changes |= dict.fromkeys((_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT), b"")
        aspect = None if info.aspect == 1 else info.aspect
        info = replace(info, width=info.width - left - right, height=info.height - top - bottom, aspect=aspect)
    if info.aspect:
        stereo = int.from_bytes(dict(_children(body)).get(_STEREO_MODE, b""))  # The display size is one eye's.
        width = info.width * info.aspect / (1 + (stereo in _SIDE_BY_SIDE))
        height = Fraction(info.height, 1 + (stereo in _ONE_ABOVE_THE_OTHER))
        if is_webm and abs(round(width) - width) <= ASPECT_TOLERANCE * width:
            width = Fraction(round(width))
        elif is_webm:
            width, height = width * width.denominator, height * width.denominator
        unit = b"" if width.denominator == height.denominator == 1 else _unsigned(_ASPECT_RATIO_UNIT)
        if unit:
            width, height = map(Fraction, (width / height).as_integer_ratio())
        changes |= {_DISPLAY_WIDTH: _unsigned(int(width)), _DISPLAY_HEIGHT: _unsigned(int(height)), _DISPLAY_UNIT: unit}
    return _amended(body, changes)


def _amended(body: bytes, changes: Mapping[int, bytes]) -> bytes:
    """Return the body with these children in place of any of their kinds. An empty one is removed."""
    kept = [(kind, child) for kind, child in _children(body) if kind not in changes and kind != _VOID]
    return b"".join(_element(*each) for each in (*kept, *(each for each in changes.items() if each[1])))


def _enter(file: BinaryIO, wanted: int) -> int:
    """Skip siblings, stop at the start of this element's body and return its size."""
    while True:
        start = file.tell()
        kind, size, length = _header(file.read(12))
        if start + length + size > file.seek(0, os.SEEK_END):
            raise ValueError("an element is longer than the file")
        file.seek(start + length + (0 if kind == wanted else size))
        if kind == wanted:
            return size


def _children(body: bytes) -> Iterator[tuple[int, bytes]]:
    while body:
        kind, size, length = _header(body)
        yield kind, body[length : length + size]
        body = body[length + size :]


def _header(data: bytes) -> tuple[int, int, int]:
    """Return an element's ID, the size of its body, and the length of these two fields."""
    id_length = 9 - data[0].bit_length()  # Leading zeros give each field's length.
    size_length = 9 - data[id_length].bit_length()
    if id_length > 4 or size_length > 8 or id_length + size_length > len(data):
        raise ValueError("no element begins here")
    size = int.from_bytes(data[id_length : id_length + size_length]) - (1 << 7 * size_length)
    return int.from_bytes(data[:id_length]), size, id_length + size_length


def _element(kind: int, body: bytes, size_length: int | None = None) -> bytes:
    length = size_length or -(-(len(body) + 1).bit_length() // 7)
    return _unsigned(kind) + (len(body) + (1 << 7 * length)).to_bytes(length) + body


def _unsigned(value: int) -> bytes:
    return value.to_bytes(max(1, -(-value.bit_length() // 8)))
