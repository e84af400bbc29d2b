"""Kernels on patches of any shape, held as lists of pixels: growing, matching and filling them."""

from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import flat
from vdenoise.kernels.vector import (
    floats,
    lane_numbers,
    load,
    load_first,
    lowest,
    magnitude,
    maximum,
    minimum,
    select,
    splat,
    store,
    total,
)

LAYERS = 6  # A patch's core, and the rings of pixels around it.
_SKIRT = 0.3  # Of its peak. A core ends there.
_MOST_SAMPLES = 72


class Patches(NamedTuple):
    """Pixels of a plane, by flat index: patch after patch, and in each, layer after layer.

    Attributes:
        bounds: (patches, LAYERS + 1): where each layer starts in `pixels`, and the last one ends.
    """

    pixels: Ints
    bounds: Ints

    def parts(self) -> np.ndarray:
        """For each pixel, its patch's number times LAYERS, plus its layer."""
        sizes = np.diff(self.bounds, axis=1).ravel()
        return np.repeat(np.arange(len(sizes)), sizes)


def sampled_at(plane: Floats, x: Floats, y: Floats) -> Floats:
    """At any number of points. OpenCV takes them only in rows of a limited length."""
    x_rows, y_rows = (np.resize(one.astype(np.float32), (len(x) // 1024 + 1, 1024)) for one in (x, y))
    values = cv2.remap(plane, x_rows, y_rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(values, np.float32).ravel()[: len(x)]


class LayerMeans:
    """Means of values at the pixels of some patches, over some layers of each."""

    def __init__(self, patches: Patches, columns: int) -> None:
        self.patches, self.parts = patches, patches.parts()
        self.y, self.x = (one.astype(np.float32) for one in np.divmod(patches.pixels, np.int32(columns)))
        self.owners = self.parts // LAYERS
        self.sizes = np.diff(patches.bounds, axis=1)
        self._starts = patches.bounds[:, :-1].ravel()

    def __call__(self, values: np.ndarray, layers: range = range(1)) -> np.ndarray:
        chosen = slice(layers.start, layers.stop)
        return np.asarray(
            self.sums(values)[:, chosen].sum(axis=1) / np.maximum(self.sizes[:, chosen].sum(axis=1), 1), np.float32
        )

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.add.reduceat(np.append(values, values[:1]), self._starts).reshape(self.sizes.shape) * (self.sizes > 0)
        )


def outside(first: Floats, second: Floats) -> Floats:
    """The smaller of two differences where their signs agree, and zero elsewhere."""
    out = np.empty(first.size + LANES, np.float32)
    _outside(first, second, out)
    return out[: first.size].reshape(first.shape)


@kernel
def _outside(first: Floats, second: Floats, out: Floats) -> None:
    for at in range(0, first.size, LANES):
        count = min(first.size - at, LANES)
        one, other = load_first(first, at, count), load_first(second, at, count)
        store(out, at, maximum(minimum(one, other), minimum(maximum(one, other), 0.0)))


def grown(excess: Floats, floor: Floats, seeds: Ints, most: int, thickness: int) -> Patches:
    """Up to `most` patches, from the seeds in turn. A core is the pixels of the seed's sign that pass `floor`."""
    pixels, bounds = np.empty(excess.size, np.int32), np.empty((most, LAYERS + 1), np.int32)
    marks = np.zeros((2, excess.size), np.int32)
    count = _grow(excess.ravel(), floor.ravel(), excess.shape[1], seeds, thickness, marks, pixels, bounds)
    return Patches(pixels[: bounds[count - 1, -1] if count else 0].copy(), bounds[:count])


@kernel
def _grow(
    excess: Floats, floor: Floats, columns: int, seeds: Ints, thickness: int, marks: Ints, pixels: Ints, bounds: Ints
) -> int:
    """`marks` has the last patch to list each pixel, and whether a patch has claimed it."""
    count = end = 0
    for seed in seeds:
        if count == len(bounds) or end == len(pixels):
            break
        if marks[1, seed]:
            continue
        sign = np.float32(1 if excess[seed] > 0 else -1)
        skirt, start = _SKIRT * sign * excess[seed], end
        pixels[end], marks[0, seed], marks[1, seed], bounds[count, 0] = seed, count + 1, 1, start
        end += 1
        for step in range(1 + (LAYERS - 1) * thickness):
            at, stop = start, end
            while at < (stop if step else end):
                x = pixels[at] % columns
                for row in range(pixels[at] - columns, pixels[at] + columns + 1, columns):
                    for near in range(row - (x > 0), row + 1 + (x < columns - 1)):
                        if near < 0 or near >= len(excess) or marks[0, near] == count + 1 or end == len(pixels):
                            continue
                        if step == 0 and (marks[1, near] or sign * excess[near] <= max(skirt, floor[near])):
                            continue
                        pixels[end], marks[0, near] = near, count + 1
                        marks[1, near] |= step <= thickness and sign * excess[near] > 0
                        end += 1
                at += 1
            start = stop if step else start
            bounds[count, 1 + (step + thickness - 1) // thickness] = end
        count += 1
    return count


def best_matches(
    plane: Floats, other: Floats, patches: Patches, layers: range, guesses: Floats, radius: int, cap: Floats
) -> tuple[Floats, Floats]:
    """Where near its guessed (dx, dy) some layers of each patch are likest `other`, and their mean difference there.

    No one pixel counts for more than its patch's `cap`.
    """
    span = -(-2 * radius // LANES) * LANES
    wide = np.pad(other, span // 2, "edge")
    ranges = np.ascontiguousarray(patches.bounds[:, [layers.start, layers.stop]])
    found, samples = np.empty((len(ranges), 3), np.float32), np.empty((2, _MOST_SAMPLES), np.int32)
    whole = np.rint(guesses).astype(np.int32)
    _match(plane, wide, patches.pixels, ranges, whole, cap, samples, np.empty((span, span), np.float32), found)
    return whole.astype(np.float32) + found[:, :2], found[:, 2]


@kernel
def _match(
    plane: Floats,
    wide: Floats,
    pixels: Ints,
    ranges: Ints,
    guesses: Ints,
    caps: Floats,
    samples: Ints,
    costs: Floats,
    found: Floats,
) -> None:
    (rows, columns), span, pitch = plane.shape, len(costs), wide.shape[1]
    values = flat(plane)
    for patch in range(len(ranges)):
        start, size = ranges[patch, 0], ranges[patch, 1] - ranges[patch, 0]
        count = min(size, _MOST_SAMPLES)
        for index in range(count):
            pixel = pixels[start + index * size // count]
            x = min(max(pixel % columns + guesses[patch, 0], 0), columns - 1)
            y = min(max(pixel // columns + guesses[patch, 1], 0), rows - 1)
            samples[0, index], samples[1, index] = pixel, y * pitch + x
        least, best_x, best_y = np.float32(np.inf), 1, 1
        for dy in range(span):
            for dx in range(0, span, LANES):
                cost, lanes = splat(0.0), floats(lane_numbers() + dx)
                for index in range(count):
                    difference = load(wide, samples[1, index] + dy * pitch + dx) - values[samples[0, index]]
                    cost += minimum(magnitude(difference), caps[patch])
                cost = cost / max(count, 1)
                store(costs, dy * span + dx, cost)
                # Of nearly equal matches the nearest wins. The border only serves to place a match between pixels.
                score = cost + (1e-3 + cost * (0.2 / span)) * (magnitude(lanes - span // 2) + abs(dy - span // 2))
                score = select(minimum(lanes, span - 1 - lanes) > 0, score, np.inf)
                if 0 < dy < span - 1 and lowest(score) < least:
                    least = lowest(score)
                    best_x, best_y = int(lowest(select(score <= least, lanes, np.inf))), dy
        middle = costs[best_y, best_x]
        for axis in range(2):
            before, after = costs[best_y - axis, best_x - 1 + axis], costs[best_y + axis, best_x + 1 - axis]
            between = 0.5 * (before - after) / max(max(before, after) - middle, 1e-6)
            found[patch, axis] = (best_y if axis else best_x) - span // 2 + min(max(between, -0.5), 0.5)
        found[patch, 2] = middle


@kernel
def spread_inwards(x: Floats, y: Floats, ranges: Ints, values: Floats) -> None:
    """In each range (start, middle, stop) of points, replace values before the middle by the nearby ones after it."""
    for patch in range(len(ranges)):
        start, middle, stop = ranges[patch, 0], ranges[patch, 1], ranges[patch, 2]
        for point in range(start, middle):
            sums = weights = splat(0.0)
            for at in range(middle, stop, LANES):
                count = min(stop - at, LANES)
                across, down = load_first(x, at, count) - x[point], load_first(y, at, count) - y[point]
                distance = across * across + down * down + 2.0
                weight = select(floats(lane_numbers()) < count, 1.0 / (distance * distance), 0.0)
                sums, weights = sums + weight * load_first(values, at, count), weights + weight
            values[point] = total(sums) / (total(weights) + 1e-30)
