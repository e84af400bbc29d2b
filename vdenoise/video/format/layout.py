"""Pixel formats: where each channel's samples lie in an FFmpeg frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import av
import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Shape

Family: TypeAlias = Literal["gray", "yuv", "rgb"]
Samples: TypeAlias = NDArray[Any]

_PACKED_422 = {
    "yuyv422": ((0, 2), (1, 4), (3, 4)),
    "yvyu422": ((0, 2), (3, 4), (1, 4)),
    "uyvy422": ((1, 2), (0, 4), (2, 4)),
}
_SUBSAMPLING_NAMES = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (1, 4): "411", (4, 4): "410", (2, 1): "440"}


class _Channel(NamedTuple):
    plane: int
    offset: int = 0
    step: int = 1


@dataclass(frozen=True)
class Layout:
    """A pixel format whose channels (gray; Y, U, V; or R, G, B; then alpha) NumPy can address.

    Attributes:
        name: FFmpeg's name for it.
        subsampling: Luma rows and columns to a chroma sample.
        shift: Unused low bits of each stored sample.
    """

    name: str
    family: Family
    depth: int
    alpha: bool
    subsampling: Shape
    dtype: str
    shift: int
    channels: tuple[_Channel, ...]

    @property
    def is_float(self) -> bool:
        return "f" in self.dtype

    def shapes(self, width: int, height: int) -> tuple[Shape, ...]:
        """Return the rows and columns of each plane but alpha."""
        rows, columns = self.subsampling
        chroma = (-(-height // rows), -(-width // columns))
        return ((height, width),) if self.family == "gray" else ((height, width), chroma, chroma)

    def channel_shapes(self, width: int, height: int) -> tuple[Shape, ...]:
        return self.shapes(width, height) + ((height, width),) * self.alpha

    def divides(self, width: int, height: int) -> bool:
        """Tell whether the chroma subsampling divides this size."""
        return not (height % self.subsampling[0] or width % self.subsampling[1])

    def holds_same_samples(self, other: Layout) -> bool:
        """Tell whether the two layouts differ at most in the order of their bytes."""
        mine, theirs = ((x.family, x.depth, x.is_float, x.alpha, x.subsampling) for x in (self, other))
        return mine == theirs

    def unpack(self, frame: av.VideoFrame) -> tuple[Samples, ...]:
        """Return each channel's samples, alpha last. They may alias the decoder's memory, so they are read-only."""
        if _without_range(frame.format.name) != self.name:
            frame = frame.reformat(format=self.name, threads=1)
        channels = tuple(view >> self.shift if self.shift else view for view in self._views(frame))
        for channel in channels:
            channel.flags.writeable = False
        return channels

    def pack(self, channels: Sequence[Samples], frame: av.VideoFrame) -> None:
        """Copy the channels into a frame of this format."""
        for plane in frame.planes:  # Encoders read padding, so it must not be left to chance.
            np.frombuffer(_buffer(plane), np.uint8).fill(0)
        for view, samples in zip(self._views(frame), channels, strict=True):
            view[...] = samples << self.shift if self.shift else samples

    def _views(self, frame: av.VideoFrame) -> list[Samples]:
        shapes = self.channel_shapes(frame.width, frame.height)
        size, planes, views = np.dtype(self.dtype).itemsize, frame.planes, []
        for (index, offset, step), shape in zip(self.channels, shapes, strict=True):
            plane = planes[index]
            last_row = -plane.line_size * (shape[0] - 1) if plane.line_size < 0 else 0  # Stored bottom row first.
            views.append(
                np.ndarray(shape, self.dtype, _buffer(plane), last_row + offset * size, (plane.line_size, step * size))
            )
        return views


@cache
def exact_layout(name: str) -> Layout | None:
    """Return a pixel format's layout, or None if it has a palette or packs samples into parts of bytes."""
    name = _without_range(name)
    described = av.VideoFormat(name, 16, 16)
    channels = _channels(described)
    if channels is None:
        return None
    depth = described.components[0].bits
    is_float = re.search(r"f(16|32)", name) is not None
    if depth > 16 and not is_float:
        return None
    dtype = f"{'>' if described.is_big_endian else '<'}{'f' if is_float else 'u'}{-(-depth // 8)}"
    shift = 16 - depth if re.match(r"p\d{3}|.*msb", name) else 0
    family, alpha = _family(described), len(channels) in (2, 4)
    return Layout(name, family, depth, alpha, _subsampling(described), dtype, shift, channels)


def layout_of(name: str) -> Layout:
    """Return the layout that a pixel format is read in: its own, or the nearest that loses nothing."""
    layout = exact_layout(name) or exact_layout(_wider_format(av.VideoFormat(name, 16, 16)))
    assert layout is not None
    return layout


def _wider_format(described: av.VideoFormat) -> str:
    if described.has_palette:
        return "rgba"
    deepest = max(component.bits for component in described.components)
    depth = "" if deepest <= 8 else "10le" if deepest == 10 else "16le"
    alpha = "a" * (len(described.components) == 4)
    if described.is_bayer or described.name.startswith("xyz"):
        return "gbrp16le"
    family = _family(described)
    if family == "yuv":
        return f"yuv{alpha}{_SUBSAMPLING_NAMES[_subsampling(described)]}p{depth}"
    return f"gray{depth}" if family == "gray" else f"gbr{alpha}p{depth}"


def _without_range(name: str) -> str:
    """Return the plain name of a yuvj format, whose full range the colour tags state as well."""
    return name.replace("yuvj", "yuv")


def _family(described: av.VideoFormat) -> Family:
    return "rgb" if described.is_rgb else "gray" if len(described.components) <= 2 else "yuv"


def _subsampling(described: av.VideoFormat) -> Shape:
    return 16 // described.chroma_height(16), 16 // described.chroma_width(16)


def _channels(described: av.VideoFormat) -> tuple[_Channel, ...] | None:
    name = described.name
    if re.match(r"yuva?4\d\dp|gbra?p|gray", name):
        return tuple(_Channel(component.plane) for component in described.components)
    if re.match(r"nv\d\d|p\d{3}", name):
        swapped = name in ("nv21", "nv42")
        return _Channel(0), _Channel(1, int(swapped), 2), _Channel(1, 1 - swapped, 2)
    if name in _PACKED_422:
        return tuple(_Channel(0, *place) for place in _PACKED_422[name])
    if match := re.fullmatch(r"([rgba0]{4}|ya|rgb(?!8|16)|bgr(?!8|16))(8|16|24|48|64|f16|f32)?([bl]e)?", name):
        order = match[1]
        return tuple(_Channel(0, order.index(letter), len(order)) for letter in "yrgba" if letter in order)
    return None


def _buffer(plane: object) -> memoryview:
    """Type a plane as the buffer that it is, which PyAV's stubs say only from Python 3.12 on."""
    return cast(memoryview, plane)
