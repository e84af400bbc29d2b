"""Finding noisy footage in a cleaner frame: a webcam over a slide, or an upright clip between blurred sides.

The flattest blocks of such a frame say nothing of the inset, so it is found and measured by itself.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes
from vdenoise.noise.blocks import MIN_BLOCKS, FrameSample, take_sample
from vdenoise.noise.measure import measure
from vdenoise.noise.model import BAND_CENTRES, SPECTRUM_SIZE, Noise

# Second differences pass noise and little else: its finest part, and a coarser one that outlasts a codec or enlarging.
_HIGH_PASSES = [np.repeat(np.array([1, -2, 1], np.float32), size) / np.float32(np.sqrt(6 * size)) for size in (1, 2)]
_ROUNDING = 0.3  # The standard deviation that 8 bits add.
_MIN_RATIO = 2.0  # An inset has at least this many times the noise of the rest.
_EXPLAINED = 0.65  # The least share of its roughness that is noise.
_SHARP = 3.0  # The roughness falls so many times at its border.
_MIN_REST = 0.12  # Of the frame.
_MIN_CELLS = 4  # On a side.
_SOLID = 0.75  # The share of its box that an inset fills. A disc just does.
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Inset:
    """An area of one frame that may be an inset.

    Attributes:
        sample: The blocks inside it.
        levels: For each cell of the frame: the level in an inset, relative to this one's; 0 elsewhere.
        high_pass: The filter that found it.
        roughness: What that filter read in it. `rest` is what it read elsewhere.
    """

    sample: FrameSample
    levels: Floats
    high_pass: Floats
    roughness: float
    rest: float

    def stands_out(self, noise: Noise) -> bool:
        """Tell whether it is this noise that sets the area apart, and not texture in motion."""
        return self._reading(noise) > max(_MIN_RATIO * max(self.rest, _ROUNDING), _EXPLAINED * self.roughness)

    def in_frame(self, noise: Noise, whole: Noise) -> Noise:
        """Return the frame's noise, given the inset's and what was measured over the whole frame."""
        rest = whole[0].sigma / noise[0].sigma
        rest = rest if rest < 1 / _MIN_RATIO else self.rest / self._reading(noise)  # Unless the inset swayed that.
        areas = np.maximum(self.levels, np.float32(max(rest, 0.01)))
        return tuple(replace(plane, shading=np.ones_like(plane.shading), areas=areas) for plane in noise)

    def _reading(self, noise: Noise) -> float:
        """Return the roughness that this noise alone would have."""
        passed = np.abs(np.exp(1j * np.outer(BAND_CENTRES, range(len(self.high_pass)))) @ self.high_pass) ** 2
        return noise[0].sigma * float(passed @ noise[0].spectrum @ passed) ** 0.5 / SPECTRUM_SIZE


def find_inset(frame: Planes, earlier: Mapping[int, Planes], number: int) -> Inset | None:
    """Look for a solid area that is rougher than the rest, and changes more. The arguments are `take_sample`'s."""
    return next(filter(None, (_inset_by(high_pass, frame, earlier, number) for high_pass in _HIGH_PASSES)), None)


def with_insets(noises: list[Noise], insets: Sequence[Inset | None], pool: Executor) -> list[Noise]:
    """Return the noise of each sample with its inset measured apart, if at least half of the samples show one."""
    seen = {index: inset for index, inset in enumerate(insets) if inset}
    if 2 * len(seen) < len(insets):
        return noises
    measured = zip(seen.items(), measure([inset.sample for inset in seen.values()], pool), strict=True)
    found = {at: inset.in_frame(own, noises[at]) for (at, inset), own in measured if inset.stands_out(own)}
    if 2 * len(found) < len(insets):
        return noises
    bridged = {at + 1: noise for at, noise in found.items() if at + 2 in found}  # One that is missed once is there.
    return [found.get(at) or bridged.get(at, noise) for at, noise in enumerate(noises)]


def _inset_by(high_pass: Floats, frame: Planes, earlier: Mapping[int, Planes], number: int) -> Inset | None:
    luma = frame[0]
    cell = 8 * max(round(min(luma.shape) / 540), 1)
    if not earlier or min(luma.shape) < 2 * _MIN_CELLS * cell:
        return None
    detail = _roughness(luma, high_pass, cell)
    change = _roughness(luma - earlier[max(earlier)][0], high_pass, cell) / np.float32(np.sqrt(2))
    readings = np.asarray(cv2.medianBlur(np.minimum(detail, change), 3))
    rough = (readings > _MIN_RATIO * max(np.quantile(readings, _MIN_REST / 2), _ROUNDING)).astype(np.uint8)
    solid = _solid_areas(np.asarray(cv2.morphologyEx(rough, cv2.MORPH_OPEN, _SQUARE)))
    areas = [area for area in solid if _has_sharp_border(area, readings)]
    if not areas:
        return None
    rest = ~np.any(areas, axis=0)
    is_letterbox = rest.mean() < 0.5 and np.quantile(detail[rest], 0.7) < _ROUNDING / 3
    if rest.mean() < _MIN_REST or is_letterbox or (box := _inner_box(areas[0])) is None:
        return None
    ratios = [float(np.median(readings[area]) / np.median(readings[areas[0]])) for area in areas]
    levels = np.max(
        [area * min(ratio, 1) * (ratio < _MIN_RATIO) for area, ratio in zip(areas, ratios, strict=True)], axis=0
    )

    def cut(planes: Planes) -> Planes:
        top, bottom, left, right = box
        (rows, columns), shapes = rest.shape, (plane.shape for plane in planes)
        return tuple(
            plane[top * tall // rows : bottom * tall // rows, left * wide // columns : right * wide // columns].copy()
            for plane, (tall, wide) in zip(planes, shapes, strict=True)
        )

    sample = take_sample(cut(frame), {lag: cut(other) for lag, other in earlier.items()}, number)
    if not sample[0].blocks or len(sample[0].blocks[0]) < MIN_BLOCKS:  # It is tiny, or masked as a drawing.
        return None
    roughness = float(np.quantile(readings[areas[0]], 0.3))
    return Inset(sample, levels.astype(np.float32), high_pass, roughness, float(np.median(readings[rest])))


def _roughness(plane: Floats, high_pass: Floats, cell: int) -> Floats:
    """Return, for each cell, the sigma of white noise with as much of the detail that the filter passes."""
    filtered = np.asarray(cv2.sepFilter2D(plane, -1, high_pass, high_pass), np.float32)
    shape = plane.shape[0] // cell, plane.shape[1] // cell
    return resized(np.abs(filtered, out=filtered), shape) * np.float32(np.sqrt(np.pi / 2))


def _solid_areas(mask: np.ndarray) -> list[np.ndarray]:
    """Return the boxes and discs in a mask, with their holes filled, the largest first."""
    areas = []
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        hull = np.asarray(cv2.fillConvexPoly(np.zeros_like(mask), cv2.convexHull(outline), (1,)), bool)
        *_, wide, tall = cv2.boundingRect(outline)
        if min(wide, tall) >= _MIN_CELLS and hull.sum() >= _SOLID * wide * tall and mask[hull].mean() >= _SOLID:
            areas.append(hull)
    return sorted(areas, key=lambda area: -int(area.sum()))


def _has_sharp_border(area: np.ndarray, readings: Floats) -> bool:
    """Tell whether the cells just inside the border are nearly all far rougher than those just outside."""
    once, twice = (cv2.erode(area.astype(np.uint8), _SQUARE, iterations=count) for count in (1, 2))
    inside, outside = readings[once > twice], readings[cv2.dilate(area.astype(np.uint8), _SQUARE) > area]
    return bool(inside.size and outside.size and np.quantile(inside, 0.2) > _SHARP * np.quantile(outside, 0.7))


def _inner_box(area: np.ndarray) -> tuple[int, int, int, int] | None:
    """Return the top, bottom, left and right of a box of cells that lie wholly inside an area."""
    inside = np.asarray(cv2.erode(area.astype(np.uint8), _SQUARE))
    left, top, wide, tall = cv2.boundingRect(inside)
    while min(wide, tall) >= _MIN_CELLS - 1:
        if inside[top : top + tall, left : left + wide].mean() > 0.97:
            return top, top + tall, left, left + wide
        left, top, wide, tall = left + 1, top + 1, wide - 2, tall - 2
    return None
