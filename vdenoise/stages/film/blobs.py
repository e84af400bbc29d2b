"""Blobs: connected areas of any shape, held as lists of pixels. Kernels grow, match and fill them."""

from typing import NamedTuple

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
    minimum,
    select,
    splat,
    store,
    total,
)

LAYERS = 6  # A blob's core, and the rings of pixels around it.
_CORE_EDGE = 0.3  # Of its peak. A core ends there.
_MOST_SAMPLES = 72


class Blobs(NamedTuple):
    """The pixels of some blobs, as flat indices into a plane: blob after blob, and in each, layer after layer.

    Attributes:
        bounds: (blobs, LAYERS + 1): where each layer starts in `pixels`, and the last one ends.
    """

    pixels: Ints
    bounds: Ints

    def only(self, chosen: np.ndarray) -> tuple["Blobs", np.ndarray]:
        """Return the blobs that a mask chooses, and a mask of their pixels."""
        sizes = self.bounds[:, -1] - self.bounds[:, 0]
        kept, dropped = np.repeat(chosen, sizes), np.cumsum(sizes * ~chosen, dtype=np.int32)
        return Blobs(self.pixels[kept], (self.bounds - dropped[:, None])[chosen]), kept


class LayerMeans:
    """A function that averages values at the blobs' pixels over some layers of each blob, by default over its core.

    Attributes:
        owners: Each pixel's blob. `layers` has its layer, and `x` and `y` its place.
        sizes: (blobs, LAYERS): the pixels in each layer.
    """

    def __init__(self, blobs: Blobs, columns: int) -> None:
        self.blobs, self.sizes = blobs, np.diff(blobs.bounds, axis=1)
        self.y, self.x = (one.astype(np.float32) for one in np.divmod(blobs.pixels, np.int32(columns)))
        self.owners, self.layers = np.divmod(np.repeat(np.arange(self.sizes.size), self.sizes.ravel()), LAYERS)

    def __call__(self, values: np.ndarray, layers: range = range(1)) -> np.ndarray:
        chosen = slice(layers.start, layers.stop)
        totals, counts = self.sums(values)[:, chosen].sum(axis=1), self.sizes[:, chosen].sum(axis=1)
        return np.asarray(totals / np.maximum(counts, 1), np.float32)

    def deviation(self, values: np.ndarray, layers: range = range(1)) -> np.ndarray:
        return np.asarray(np.sqrt(np.maximum(self(values**2, layers) - self(values, layers) ** 2, 0)))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each layer of each blob."""
        sums = np.add.reduceat(np.append(values, values[:1]), self.blobs.bounds[:, :-1].ravel())
        return np.asarray(sums.reshape(self.sizes.shape) * (self.sizes > 0))


def grow_blobs(excess: Floats, floor: Floats, seeds: Ints, most: int, thickness: int) -> Blobs:
    """Grow up to `most` blobs, from the seeds in turn.

    A core is the connected pixels of the seed's sign that pass `floor`. Each ring around it is `thickness` pixels wide.
    """
    pixels, bounds = np.empty(excess.size, np.int32), np.empty((most, LAYERS + 1), np.int32)
    marks = np.zeros((2, excess.size), np.int32)
    count = _grow(excess.ravel(), floor.ravel(), excess.shape[1], seeds, thickness, marks, pixels, bounds)
    return Blobs(pixels[: bounds[count - 1, -1] if count else 0].copy(), bounds[:count])


@kernel
def _grow(
    excess: Floats, floor: Floats, columns: int, seeds: Ints, thickness: int, marks: Ints, pixels: Ints, bounds: Ints
) -> int:
    """Flood-fill the blobs, and count them. `marks` has the last blob to list each pixel, and whether one owns it."""
    count = end = 0
    for seed in seeds:
        if count == len(bounds) or end == len(pixels):
            break
        if marks[1, seed]:
            continue
        sign = np.float32(1 if excess[seed] > 0 else -1)
        edge, start = _CORE_EDGE * sign * excess[seed], end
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
                        if step == 0 and (marks[1, near] or sign * excess[near] <= max(edge, floor[near])):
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
    plane: Floats, other: Floats, blobs: Blobs, layers: range, guesses: Floats, radius: int, cap: Floats
) -> tuple[Floats, Floats]:
    """Return the (dx, dy) near each guess at which some layers of a blob match `other` best, and their mean difference.

    No one pixel counts for more than its blob's `cap`.
    """
    span = -(-2 * radius // LANES) * LANES
    wide = np.pad(other, span // 2, "edge")
    ranges = np.ascontiguousarray(blobs.bounds[:, [layers.start, layers.stop]])
    found, samples = np.empty((len(ranges), 3), np.float32), np.empty((2, _MOST_SAMPLES), np.int32)
    whole = np.rint(guesses).astype(np.int32)
    _match(plane, wide, blobs.pixels, ranges, whole, cap, samples, np.empty((span, span), np.float32), found)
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
    for blob in range(len(ranges)):
        start, size = ranges[blob, 0], ranges[blob, 1] - ranges[blob, 0]
        count = min(size, _MOST_SAMPLES)
        for index in range(count):
            pixel = pixels[start + index * size // count]
            x = min(max(pixel % columns + guesses[blob, 0], 0), columns - 1)
            y = min(max(pixel // columns + guesses[blob, 1], 0), rows - 1)
            samples[0, index], samples[1, index] = pixel, y * pitch + x
        least, best_x, best_y = np.float32(np.inf), 1, 1
        for dy in range(span):
            for dx in range(0, span, LANES):
                cost, lanes = splat(0.0), floats(lane_numbers() + dx)
                for index in range(count):
                    difference = load(wide, samples[1, index] + dy * pitch + dx) - values[samples[0, index]]
                    cost += minimum(magnitude(difference), caps[blob])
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
            found[blob, axis] = (best_y if axis else best_x) - span // 2 + min(max(between, -0.5), 0.5)
        found[blob, 2] = middle


@kernel
def spread_inwards(x: Floats, y: Floats, ranges: Ints, values: Floats) -> None:
    """Interpolate the inner points of each blob from its outer ones, by inverse distance.

    Each of `ranges` is (start, middle, stop), and the inner points are those before the middle.
    """
    for blob in range(len(ranges)):
        start, middle, stop = ranges[blob, 0], ranges[blob, 1], ranges[blob, 2]
        for point in range(start, middle):
            sums = weights = splat(0.0)
            for at in range(middle, stop, LANES):
                count = min(stop - at, LANES)
                across, down = load_first(x, at, count) - x[point], load_first(y, at, count) - y[point]
                distance = across * across + down * down + 2.0
                weight = select(floats(lane_numbers()) < count, 1.0 / (distance * distance), 0.0)
                sums, weights = sums + weight * load_first(values, at, count), weights + weight
            values[point] = total(sums) / (total(weights) + 1e-30)
