"""Arrays as a source of pictures: what their shape and type mean, and the way from frames to planes and back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.frames import LARGEST_FLOAT, Floats, Planes
from vdenoise.video import Picture, Source
from vdenoise.video.format.levels import from_levels
from vdenoise.video.format.libav import MAX_SIDE
from vdenoise.video.format.numbers import coding_of, from_samples, to_samples
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import Timeline

_COLOURS = (1, 3, 4)  # Channels that are one picture: gray, RGB and RGBA.
_MOST_CHANNELS = 15
_COMPUTED_TOGETHER = 14  # Frames of a Dask array.


@dataclass(kw_only=True, eq=False, repr=False)
class ArraySource(Source):
    """Frames in memory. `arrays` is a NumPy or Dask clip, or a dict of those frames that are at hand, by number."""

    is_compressed = False

    arrays: Any

    @classmethod
    def of(cls, arrays: Any, name: str = "frames", count: int | None = None) -> ArraySource:
        """Wrap a clip, or a dict with some of a clip's `count` frames."""
        frame = next(iter(arrays.values())) if isinstance(arrays, dict) else arrays[0]
        rows, columns, channels = (*frame.shape, 1)[:3]
        info = StreamInfo(columns, rows, coding_of(frame.dtype, channels), "rawvideo")
        timeline, count = Timeline.constant(Fraction(1)), len(arrays) if count is None else count
        return cls(name=name, info=info, timeline=timeline, frames=count, identity="", arrays=arrays)

    def restored(self, picture: Picture, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Return a rendered picture as a frame like the input's. Alpha and unchanged samples stay, bit for bit."""
        frame = self.arrays[picture.index]
        out = np.empty(frame.shape, frame.dtype) if out is None else out
        target, original = np.atleast_3d(out, frame)
        for channel, plane in enumerate([*picture.changes, None, None, None][: target.shape[2]]):
            kept = original[..., channel]
            target[..., channel] = kept if plane is None else _from_levels(np.asarray(plane), frame.dtype)
            if isinstance(plane, np.ma.MaskedArray):
                np.copyto(target[..., channel], kept, where=plane.mask)
        return out

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        frames = self.arrays
        for index in range(start, stop):
            if _is_lazy(self.arrays) and (index - start) % _COMPUTED_TOGETHER == 0:
                frames = dict(enumerate(np.asarray(self.arrays[index:stop][:_COMPUTED_TOGETHER]), index))
            check_values(frames[index], self.name)
            # Wide integers are floats to the stages, and are rounded on their way exactly as a TIFF's are.
            kind = Picture if frames[index].dtype.kind != "f" and self.layout.is_float else _ArrayPicture
            yield kind(index, self.info.coding, to_samples(np.atleast_3d(frames[index])))


class _ArrayPicture(Picture):
    def planes(self) -> Planes:
        layout = self.coding.layout
        gain = np.float32(255 / (1 if layout.is_float else 2**layout.depth - 1))
        return tuple(np.multiply(channel, gain, dtype=np.float32, order="C") for channel in self.samples[:3])


def checked_array(array: Any, name: str) -> Any:
    """Return a NumPy array, or the same Dask array, if its type and shape can be denoised."""
    try:
        array = array if _is_lazy(array) else np.asarray(array)
    except ValueError:
        raise InputError(f"{name} must be one array, or a list of frames of one size") from None
    if array.dtype.kind != "f" and not (array.dtype.kind in "ui" and array.dtype.itemsize <= 4):
        remedy = "; convert wider integers with .astype('int32') or .astype('float64')" * (array.dtype.kind in "ui")
        raise InputError(f"{name} must be integers of 8 to 32 bits, or floats, not {array.dtype}{remedy}")
    if array.ndim < 3:
        shapes, hint = "(T, H, W), (T, H, W, C) or (T, Z, C, H, W)", "; for one still, pass image[None]"
        raise InputError(f"{name} must have a shape such as {shapes}, not {array.shape}{hint * (array.ndim == 2)}")
    if not all(size > 0 for size in array.shape):
        raise InputError(f"{name} must have at least one pixel and a known shape, not {array.shape}")
    rows, columns = first_series(array).shape[1:3]
    if max(rows, columns) > MAX_SIDE:
        raise InputError(f"{name} of {columns}x{rows} pixels: the limit is {MAX_SIDE} on each side")
    return array


def is_still(array: Any) -> bool:
    """Tell whether an array is one picture of (H, W, C). Nobody has a clip that is three pixels wide."""
    return array.ndim == 3 and array.shape[2] <= max(_COLOURS) < min(array.shape[:2])


def as_clip(array: Any) -> Any:
    return array[None] if is_still(array) else array


def series_in(shape: tuple[int, ...]) -> list[tuple[Any, ...]]:
    """Return the index of each series in time of a clip, as a TIFF stack has them: one for each slice and channel.

    Time is the first axis. A last axis holds channels if it is short, and these stay together if they are colours.
    """
    last, every = shape[-1], slice(None)
    has_channels = len(shape) > 3 and (last <= max(_COLOURS) or last <= _MOST_CHANNELS < min(shape[-3:-1]))
    channels = [(channel,) for channel in range(last)] if has_channels and last not in _COLOURS else [()]
    between = np.ndindex(shape[1 : -3 if has_channels else -2])
    return [(every, *place, every, every, *channel) for place in between for channel in channels]


def first_series(array: Any) -> Any:
    """Return a clip or a still as a clip of (T, H, W) or (T, H, W, C), with only its first slice and channel."""
    clip = as_clip(array)
    return clip[series_in(clip.shape)[0]]


def check_values(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind != "f":
        return
    peak = max(abs(float(array.min())), abs(float(array.max())))
    if not np.isfinite(peak):
        raise InputError(f"NaN or infinity in the {name}; replace them first, for example with numpy.nan_to_num")
    if peak > LARGEST_FLOAT:
        raise InputError(f"a value of {peak:.3g} in the {name}; floats span 0..1, and {LARGEST_FLOAT:g} is the limit")


def _is_lazy(array: Any) -> bool:
    return is_dask_collection(array) and hasattr(array, "rechunk")


def _from_levels(plane: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind == "f":
        return plane / np.float32(255)
    return from_samples((from_levels(plane, coding_of(dtype, 1).layout, full_range=True),), dtype)[..., 0]
