"""Colour tags, and conversions between gray, YUV and RGB planes in 8-bit levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from vdenoise.frames import Floats, Planes, Shape
from vdenoise.video.format.layout import Layout, layout_of
from vdenoise.video.format.matrices import (
    BT2020,
    MATRIX_RGB,
    UNSPECIFIED,
    YCGCO,
    from_rgb,
    matrix_used,
    to_rgb,
    usual_matrix,
)

LIMITED, FULL = 1, 2  # FFmpeg's numbers for the range.
SITINGS = ("unspecified", "left", "center", "topleft", "top", "bottomleft", "bottom")


@dataclass(frozen=True)
class ColourTags:
    """The colour range, matrix, primaries and transfer in FFmpeg's numbers, and the chroma siting."""

    range: int = 0
    matrix: int = UNSPECIFIED
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    siting: str = "unspecified"

    def is_full_range(self, layout: Layout) -> bool:
        return self.range == FULL if layout.family == "yuv" else self.range != LIMITED

    def converted(self, old: Layout, new: Layout, shape: Shape) -> ColourTags:
        """Return the tags that hold after a change of pixel format."""
        colour = self
        if new.family == "rgb" and old.family != "rgb":
            colour = replace(self, range=FULL, matrix=MATRIX_RGB)
        elif old.family == "rgb" and new.family == "yuv":
            colour = replace(self, range=LIMITED, matrix=BT2020 if self.primaries == BT2020 else usual_matrix(shape))
        elif new.family != old.family:
            full = new.family == "gray" or self.is_full_range(old)
            matrix = UNSPECIFIED if self.matrix == MATRIX_RGB else self.matrix
            colour = replace(self, range=FULL if full else LIMITED, matrix=matrix)
        if new.subsampling != old.subsampling:
            colour = replace(colour, siting="unspecified" if new.subsampling == (1, 1) else "left")
        return colour


@dataclass(frozen=True)
class Coding:
    """A pixel format and colour tags, which together say what colours the samples stand for."""

    layout: Layout
    colour: ColourTags

    @property
    def full_range(self) -> bool:
        return self.colour.is_full_range(self.layout)

    def has_same_planes(self, other: Coding, shape: Shape) -> bool:
        """Tell whether levels mean the same in both codings, so that only the depth may differ."""
        mine, theirs = ((x.layout.family, x.layout.subsampling, x.full_range) for x in (self, other))
        return mine == theirs and not _changes_matrix(self, other, shape)


RGB = Coding(layout_of("rgb24"), ColourTags(FULL, MATRIX_RGB))


def convert(planes: Planes, old: Coding, new: Coding, *, interlaced: bool = False) -> Planes:
    """Convert planes to another colour family, matrix, range or subsampling."""
    height, width = size = planes[0].shape
    if _changes_matrix(old, new, size):
        return convert(convert(planes, old, RGB, interlaced=interlaced), RGB, new, interlaced=interlaced)
    if old.layout.family == "rgb" and new.layout.family == "rgb":
        return tuple(_to_range(_from_range(plane, old), new) for plane in planes)
    luma, *chroma = _to_luma_and_chroma(planes, old, new)
    if new.layout.family == "gray":
        return (_to_range(luma, new),)
    shape = new.layout.shapes(width, height)[1]
    resampled = _resampled_by_field if interlaced and min(len(planes[-1]), shape[0]) > 1 else _resampled
    blue, red = [resampled(plane, old, new, shape) for plane in chroma] or [np.zeros(shape, np.float32)] * 2
    if new.layout.family == "yuv":
        return _to_range(luma, new), _to_range(blue, new, chroma=True), _to_range(red, new, chroma=True)
    rgb = to_rgb((luma, blue, red), matrix_used(old.colour.matrix, size), old.colour.transfer)
    return tuple(_to_range(plane, new) for plane in rgb)


def _changes_matrix(old: Coding, new: Coding, shape: Shape) -> bool:
    both_yuv = old.layout.family == new.layout.family == "yuv"
    return both_yuv and matrix_used(old.colour.matrix, shape) != matrix_used(new.colour.matrix, shape)


def _to_luma_and_chroma(planes: Planes, old: Coding, new: Coding) -> Planes:
    """Return full-range luma, and chroma about zero if there is any."""
    if old.layout.family != "rgb":
        return tuple(_from_range(plane, old, chroma=index > 0) for index, plane in enumerate(planes))
    rgb = tuple(_from_range(plane, old) for plane in planes)
    return from_rgb(rgb, matrix_used(new.colour.matrix, rgb[0].shape), new.colour.transfer)


def _from_range(plane: Floats, coding: Coding, *, chroma: bool = False) -> Floats:
    scale, zero = _range(coding, chroma)
    return (plane - np.float32(zero)) / np.float32(scale)


def _to_range(plane: Floats, coding: Coding, *, chroma: bool = False) -> Floats:
    scale, zero = _range(coding, chroma)
    return plane * np.float32(scale) + np.float32(zero)


def _range(coding: Coding, chroma: bool) -> tuple[float, int]:
    if chroma:
        limited = 219 if coding.colour.matrix == YCGCO else 224  # YCgCo is a mix of limited RGB.
        return 1 if coding.full_range else limited / 255, 128
    return (1, 0) if coding.full_range else (219 / 255, 16)


def _resampled_by_field(plane: Floats, old: Coding, new: Coding, shape: Shape) -> Floats:
    result = np.empty(shape, np.float32)
    for field in (0, 1):
        result[field::2] = _resampled(plane[field::2], old, new, result[field::2].shape, field)
    return result


def _resampled(plane: Floats, old: Coding, new: Coding, shape: Shape, field: int | None = None) -> Floats:
    for axis in (0, 1):
        old_step, new_step = old.layout.subsampling[axis], new.layout.subsampling[axis]
        if old_step != new_step:
            first = _first_position(new, axis, field) - _first_position(old, axis, field)
            centres = (first + new_step * np.arange(shape[axis])) / old_step
            plane = _tent_filtered(plane, axis, centres, radius=max(1, new_step // old_step))
    return plane


def _first_position(coding: Coding, axis: int, field: int | None) -> float:
    """Return the position of the first chroma sample, in luma samples of the frame or of this field."""
    siting = coding.colour.siting
    if axis == 0:
        # Chroma stays midway between the frame's rows. In the fields that is a quarter and three quarters down.
        between = 0.5 if field is None else 0.25 + 0.5 * field
        share = 0 if siting.startswith("top") else 1 if siting.startswith("bottom") else between
    else:
        share = 0.5 if siting in ("center", "top", "bottom") else 0
    return share * (coding.layout.subsampling[axis] - 1)


def _tent_filtered(plane: Floats, axis: int, centres: np.ndarray, radius: int) -> Floats:
    taps = np.floor(centres).astype(int) + np.arange(1 - radius, radius + 1)[:, None]
    weights = ((1 - np.abs(taps - centres) / radius) / radius).astype(np.float32)
    terms = (
        plane.take(tap, axis, mode="clip") * np.expand_dims(weight, 1 - axis)
        for tap, weight in zip(taps, weights, strict=True)
    )
    return reduce(np.add, terms)
