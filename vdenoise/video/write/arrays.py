"""Writing frames that are already in memory."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.layout import Samples
from vdenoise.video.format.numbers import coding_of
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.read.opening import parse_rate
from vdenoise.video.read.source import EmbeddedPictures
from vdenoise.video.write.choice import OutputOptions
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.planning import plan_output
from vdenoise.video.write.segments import encode_segment
from vdenoise.video.write.stitcher import Stitcher


def write_video(
    destination: str | os.PathLike[str],
    frames: Iterable[Samples],
    *,
    rate: Fraction | float | str | None = None,
    options: OutputOptions | None = None,
) -> OutputPlan:
    """Write gray (rows, columns) or RGB (rows, columns, 3) frames as a video, an image or an image sequence.

    They are uint8, uint16, or floats in 8-bit levels as `Picture.rgb` gives them, which are dithered to 8 bits.
    """
    arrays = list(frames)
    if not arrays or any((each.shape, each.dtype) != (arrays[0].shape, arrays[0].dtype) for each in arrays):
        raise InputError("there must be at least one frame, and all must have one shape and type")
    info = _stream_info(arrays[0])
    source = EmbeddedPictures(
        name="the frames",
        info=info,
        timeline=Timeline.constant(parse_rate(rate)),
        frames=len(arrays),
        identity="",
        pictures={index: _picture(index, array, info) for index, array in enumerate(arrays)},
    )
    plan = plan_output(source, destination, options)
    with tempfile.TemporaryDirectory(prefix="vdenoise-") as folder, Stitcher(plan, source) as stitcher:
        encode_segment(plan.encoding, Path(folder, "segment"), source.read(0, source.frames))
        stitcher.add(Path(folder, "segment"), plan.frames)
    return plan


def _picture(index: int, frame: Samples, info: StreamInfo) -> Picture:
    channels = tuple(np.moveaxis(np.atleast_3d(frame), 2, 0))
    if frame.dtype.kind != "f":
        return Picture(index, info.coding, channels)
    blank = (np.broadcast_to(np.uint8(0), frame.shape[:2]),) * len(channels)
    return Picture(index, info.coding, blank).replaced([np.asarray(channel, np.float32) for channel in channels])


def _stream_info(frame: Samples) -> StreamInfo:
    is_gray, is_deep = frame.ndim == 2, frame.dtype == np.uint16
    if not (is_gray or frame.shape[2:] == (3,)) or not (is_deep or frame.dtype == np.uint8 or frame.dtype.kind == "f"):
        raise InputError(f"a frame is {frame.dtype} {frame.shape}; give uint8, uint16 or floats, (H, W) or (H, W, 3)")
    coding = coding_of(np.dtype(np.uint16 if is_deep else np.uint8), 1 if is_gray else 3)
    return StreamInfo(frame.shape[1], frame.shape[0], coding, "rawvideo")
