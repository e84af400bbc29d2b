"""The projection and the stereo layout of 360-degree and 3D video, as Google's Spherical Video V2 states them."""

from __future__ import annotations

import struct
from typing import NamedTuple

from vdenoise.video.format.boxes import Box, joined
from vdenoise.video.format.stream_info import SPHERICAL, STEREO, StreamInfo

_EQUIRECTANGULAR, _CUBEMAP, _TILE, _HALF = range(4)  # FFmpeg's numbers.
_QUARTER = 1 << 30
# By FFmpeg's number, Matroska's names with the left eye first and with the right.
_STEREO_MODES = {
    1: ("left_right", "right_left"),
    2: ("top_bottom", "bottom_top"),
    4: ("checkerboard_lr", "checkerboard_rl"),
    6: ("row_interleaved_lr", "row_interleaved_rl"),
    7: ("col_interleaved_lr", "col_interleaved_rl"),
}
_ST3D_MODES = {"top_bottom": 1, "left_right": 2}


class Projection(NamedTuple):
    """A mapping onto the sphere.

    Attributes:
        pose: Yaw, pitch and roll, in 65536ths of a degree.
        details: The body of its `cbmp` or `equi` box, which Matroska stores too.
    """

    is_cubemap: bool
    pose: tuple[int, int, int]
    details: bytes

    @classmethod
    def of(cls, info: StreamInfo) -> Projection | None:
        if SPHERICAL not in info.side_data:
            return None
        kind, yaw, pitch, roll, left, top, right, bottom, padding = struct.unpack_from(
            "4i5I", info.side_data[SPHERICAL]
        )
        if kind == _CUBEMAP:
            return cls(True, (yaw, pitch, roll), struct.pack(">3I", 0, 0, padding))
        if kind == _HALF:
            left = right = _QUARTER
        bounds = struct.pack(">5I", 0, top, bottom, left, right)
        return cls(False, (yaw, pitch, roll), bounds) if kind in (_EQUIRECTANGULAR, _TILE, _HALF) else None


def stereo_mode(info: StreamInfo) -> str:
    """Return Matroska's name for how two views share the frames, or no text."""
    kind, flags = struct.unpack_from("2i", info.side_data.get(STEREO, bytes(8)))
    return _STEREO_MODES.get(kind, ("", ""))[flags & 1]


def projection_boxes(info: StreamInfo) -> list[Box]:
    """Return the boxes for the sample description of a video in MP4 or MOV."""
    boxes = [Box(b"st3d", mode.to_bytes(5))] if (mode := _ST3D_MODES.get(stereo_mode(info))) else []
    if projection := Projection.of(info):
        pose = Box(b"prhd", struct.pack(">4i", 0, *projection.pose))
        mapping = Box(b"cbmp" if projection.is_cubemap else b"equi", projection.details)
        boxes.append(Box(b"sv3d", joined([Box(b"svhd", b"\0\0\0\0vdenoise\0"), Box(b"proj", joined([pose, mapping]))])))
    return boxes
