"""The temporal filter of one plane: shrinkage in the 3D DCT of every 8x8 block of a tube.

A tube is one tile, followed through the frames and aligned. Its blocks share that alignment and its DCT in time. Most
temporal frequencies hold only noise, and are dropped before any spatial DCT is spent on them. A knee is the power at
which a coefficient is halved.
"""

from typing import NamedTuple

import numpy as np

from vdenoise.flow.tracking import Tracks
from vdenoise.flow.tubes import Limits, Tube, fill_tube, find_slopes, trace_tiles
from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK, block_dct, block_inverse_dct
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.memory import PlaneAddresses, plane_at
from vdenoise.kernels.tiles import TILE, sample_tile
from vdenoise.kernels.vector import (
    Vector,
    highest,
    lane_numbers,
    load,
    load8,
    magnitude,
    maximum,
    minimum,
    select,
    splat,
    store,
    total,
)
from vdenoise.stages.blockwise import variance_at

# The knees suit noise that sampling between pixels has weakened. A tile that moves by whole pixels has this much more.
WHOLE_PIXEL_VARIANCE = np.float32(1.25)
FAINT = np.float32(0.25)  # With this many noise variances of signal, a block's knee is raised by half as much.
# A plate stands in only where it is still or flat: the squared pixels that it may be off, and the error that may make.
MOST_DRIFT, DRIFT_ERROR = np.float32(100), np.float32(0.02)
SAMPLE_SPOT, CELL_SPOT = np.float32(16), np.float32(10)  # In variances, on top of the plate's `fit`.
FINE_SLACK = np.float32(1.15)  # The power of a tile's finest detail varies more than its whole power does.


class TubeTuning(NamedTuple):
    """The filter's thresholds, in units of the noise variance."""

    still: np.float32  # The power at which a coefficient that is constant in time is halved.
    changing: np.float32  # The same for the other coefficients.
    empty: np.float32  # A temporal frequency with less power than this is dropped whole.
    calm: np.float32  # Multiplies `still` and `changing` in a block of a first pass that holds only noise.
    damping: np.float32  # This and the next two become the `Limits` of a tube.
    occlusion: np.float32
    smooth: np.float32


class TubeTables(NamedTuple):
    """The noise, the bases and the blocks' positions at one scale. Other variances are relative to `level`."""

    level: np.float32  # The noise variance at this scale, as a share of that at the finest.
    spectrum: Floats  # The variance of each coefficient of a block.
    whitening: Floats  # The inverse of `spectrum`, with zero for the mean.
    fine: np.float32  # The variance of a pixel's mixed difference.
    slope: np.float32  # The variance of its gradient.
    in_time: Floats  # [n]: the variance of each temporal coefficient of n frames.
    bases: Floats  # [n]: the temporal DCT of n frames.
    blocks: Ints  # (count, 2): the row and column of each block in a tile.
    sparse: int  # The first so many of them are enough for a smooth tile.
    window: Floats


class Plate(NamedTuple):
    """A clean picture that stands in for the result where nothing moves, and only noise sets the frame apart."""

    plane: Floats
    drift: Floats  # A coarse map of the squared distance that the picture has moved.
    fit: np.float32  # The most that a tile may differ, in noise variances.


class TubeScratch(NamedTuple):
    layer: Floats  # One temporal frequency of the noisy tube, then of the guide's, then a spare row.
    blocks: Floats  # (2, blocks, AREA): the DCT of the blocks of each.
    factors: Floats  # One for each block.
    results: Floats  # (blocks, AREA): the centre frame's coefficients.
    left: Floats  # (blocks, LANES): the noise that is left in them.
    paths: Floats  # (tiles in a row, frames, 2)
    totals: Floats  # Weighted sums for the rows of one row of tiles, which stay in the cache.
    weights: Floats


@inlined
def _fold(tiles: Floats, first: int, last: int, size: int) -> None:
    """Replace mirrored pairs of frames by their sums and differences, which halves the temporal DCT's work."""
    for step in range((last - first + 1) // 2):
        for at in range(0, size * LANES, LANES):
            early, late = load(tiles, (first + step) * TILE + at), load(tiles, (last - step) * TILE + at)
            store(tiles, (first + step) * TILE + at, early + late)
            store(tiles, (last - step) * TILE + at, early - late)


@inlined
def _layer(tiles: Floats, first: int, last: int, size: int, basis: Floats, k: int, out: Floats, to: int) -> None:
    """Write temporal frequency `k` of a folded tube to `out`."""
    for row in range(0, size * LANES, 4 * LANES):
        a = b = c = d = splat(0.0)
        for step in range((last - first + 2 - k % 2) // 2):
            at, weight = (last - step if k % 2 else first + step) * TILE + row, basis[np.uint64(k), np.uint64(step)]
            a, b = a + load(tiles, at) * weight, b + load(tiles, at + LANES) * weight
            c, d = c + load(tiles, at + 2 * LANES) * weight, d + load(tiles, at + 3 * LANES) * weight
        store(out, to + row, a)
        store(out, to + row + LANES, b)
        store(out, to + row + 2 * LANES, c)
        store(out, to + row + 3 * LANES, d)


@inlined
def _is_empty(layer: Floats, start: int, size: int, limit: float, fine: float) -> bool:
    """Tell whether a temporal frequency holds only noise.

    Fine detail is tested by itself, since noise that is not white would hide it in the total.
    """
    power = detail = splat(0.0)
    above = load(layer, start + 1) - load(layer, start)
    for at in range(start, start + size * LANES, LANES):
        row = load(layer, at)
        step = load(layer, at + 1) - row
        power, detail, above = power + row * row, detail + (step - above) * (step - above), step
    if total(select(lane_numbers() < size, power, 0.0)) > limit * np.float32(size * size):
        return False
    return total(select(lane_numbers() < size - 1, detail, 0.0)) <= limit * fine * np.float32((size - 1) ** 2)


@inlined
def _power(blocks: Floats, start: int, whitening: Floats) -> float:
    power = splat(0.0)
    for at in range(0, AREA, LANES):
        power += load(blocks, start + at) * load(whitening, at) * load(blocks, start + at)
    return total(power)


@inlined
def _knee_factor(power: Vector, variance: float, calm: float) -> Vector:
    """Return a factor on the knee. In a block with no more power than noise has, a large coefficient is only chance."""
    signal = maximum(power * (np.float32(1) / (variance * np.float32(AREA - 1))) - 1.0, 0.0) * (np.float32(1) / FAINT)
    return (signal * signal + calm) / (signal * signal + 1.0)


@inlined
def _shrink_layer(
    count: int,
    guided: bool,
    k: int,
    variance: float,
    share: float,
    noise: float,
    tuning: TubeTuning,
    tables: TubeTables,
    work: TubeScratch,
) -> None:
    """Add a layer's shrunk coefficients to the results. `share` is its basis function at the centre frame."""
    # One loop for each step, since a block's steps wait for each other and those of different blocks do not.
    guide_start, usual = len(tables.blocks) * AREA, variance * noise * (tuning.changing if k else tuning.still)
    for which in range(2 if guided else 1):
        for index in range(count):
            corner = which * TILE + tables.blocks[index, 0] * LANES + tables.blocks[index, 1]
            block_dct(work.layer, corner, LANES, work.blocks, which * guide_start + index * AREA, BLOCK)
    for index in range(0 if guided else count):
        work.factors[index] = _power(work.blocks, index * AREA, tables.whitening)
    for at in range(0, count, LANES):
        power = select(lane_numbers() + at < count, load(work.factors, at), 0.0)
        store(work.factors, at, (splat(1.0) if guided else _knee_factor(power, variance * noise, tuning.calm)) * usual)
    for index in range(count):
        knee, left = work.factors[index], load(work.left, index * LANES)
        for at in range(0, AREA, LANES):
            value, spectrum = load(work.blocks, index * AREA + at), load(tables.spectrum, at)
            if guided:
                clean = load(work.blocks, guide_start + index * AREA + at)
                gain = clean * clean / (clean * clean + spectrum * knee)
            else:  # A steeper curve, since here the noise is part of the power.
                signal, limit = minimum(value * value, 1e15), spectrum * knee
                gain = signal * signal / (signal * signal + limit * limit + 1e-30)
            if k == 0 and at == 0:  # The mean is never shrunk, so a plane keeps its level.
                gain = select(lane_numbers() < 1, 1.0, gain)
            gain *= share
            store(work.results, index * AREA + at, load(work.results, index * AREA + at) + value * gain)
            left += gain * gain * spectrum * noise
        store(work.left, index * LANES, left)


@inlined
def _shrink_tube(
    tube: Tube,
    count: int,
    guided: bool,
    first: int,
    last: int,
    centre: int,
    variance: float,
    tuning: TubeTuning,
    tables: TubeTables,
    work: TubeScratch,
) -> None:
    """Add to the results each temporal frequency of a tube that holds more than noise, shrunk."""
    frames, size = last - first + 1, tube.size
    basis = tables.bases[frames]
    _fold(tube.noisy, first, last, size)
    if guided:
        _fold(tube.guide, first, last, size)
    tested, place = (tube.guide, TILE) if guided else (tube.noisy, 0)
    for k in range(frames):
        share, noise = basis[k, centre - first], tables.in_time[frames, k]
        if abs(share) < 1e-3:  # In the middle of a tube, every other frequency is zero.
            continue
        _layer(tested, first, last, size, basis, k, work.layer, place)
        if k > 0 and _is_empty(work.layer, place, size, tuning.empty * variance * noise, tables.fine):
            continue
        if guided:
            _layer(tube.noisy, first, last, size, basis, k, work.layer, 0)
        _shrink_layer(count, guided, k, variance, share, noise, tuning, tables, work)


@inlined
def _add_blocks(count: int, x: int, tables: TubeTables, work: TubeScratch) -> None:
    """Move the results to the sums, weighted by how clean they are."""
    totals, weights = work.totals, work.weights
    for index in range(count):
        block_inverse_dct(work.results, index * AREA, BLOCK, work.blocks, index * AREA, BLOCK)
        work.factors[index] = np.float32(1) / np.sqrt(total(load(work.left, index * LANES)))
        for at in range(0, AREA, LANES):
            store(work.results, index * AREA + at, splat(0.0))
        store(work.left, index * LANES, splat(0.0))
    for index in range(count):
        weight, stride = work.factors[index], totals.shape[1]
        corner = tables.blocks[index, 0] * stride + x + tables.blocks[index, 1]
        for line in range(BLOCK):
            at, taper = corner + line * stride, load8(tables.window, line * BLOCK) * weight
            store(totals, at, load8(totals, at) + load8(work.blocks, index * AREA + line * BLOCK) * taper)
            store(weights, at, load8(weights, at) + taper)


@inlined
def _has_spot(layer: Floats, size: int, variance: float, coarse: float) -> bool:
    """Tell whether one sample or the mean of any 4x4 stands out of noise, whose power at that size is `coarse`."""
    sample = cell = one = two = three = splat(0.0)
    for line in range(size):
        at = line * LANES
        row = load(layer, at)
        four = row + load(layer, at + 1) + load(layer, at + 2) + load(layer, at + 3)
        sample, cell = maximum(sample, magnitude(row)), maximum(cell, magnitude(four + one + two + three))
        one, two, three = four, one, two
    if highest(select(lane_numbers() < size, sample, 0.0)) ** 2 > SAMPLE_SPOT * variance:
        return True
    return highest(select(lane_numbers() < size - 3, cell, 0.0)) ** 2 > CELL_SPOT * np.float32(16) * coarse * variance


@inlined
def _takes_plate(
    frame: Floats, plate: Plate, y: int, x: int, variance: float, tube: Tube, tables: TubeTables, work: TubeScratch
) -> bool:
    """Add a tile of the plate to the sums if it fits the frame, and tell whether it did."""
    size, (rows, columns) = tube.size, frame.shape
    drift = variance_at(plate.drift, y + size // 2, x + size // 2, rows, columns)
    if plate.fit == 0 or not drift < MOST_DRIFT:
        return False
    sample_tile(plate.plane, np.float32(x), np.float32(y), size, tube.taps, tube.edge, work.layer, TILE)
    xx, _, yy = find_slopes(work.layer, 1, size, tube.slopes)
    if (xx + yy) * drift > DRIFT_ERROR * variance * np.float32(size * size):
        return False
    sample_tile(frame, np.float32(x), np.float32(y), size, tube.taps, tube.edge, work.layer, 0)
    for at in range(0, size * LANES, LANES):
        store(work.layer, at, load(work.layer, at) - load(work.layer, TILE + at))
    if not _is_empty(work.layer, 0, size, plate.fit * variance, FINE_SLACK * tables.fine):
        return False
    if _has_spot(work.layer, size, plate.fit * variance, tables.spectrum[1, 1]):
        return False
    inside = lane_numbers() < size
    for line in range(size):
        at = line * work.totals.shape[1] + x
        store(work.totals, at, load(work.totals, at) + select(inside, load(work.layer, TILE + line * LANES), 0.0))
        store(work.weights, at, load(work.weights, at) + select(inside, 1.0, 0.0))
    return True


@helper
def _finish_rows(y: int, count: int, totals: Floats, weights: Floats, out: Floats) -> None:
    """Write the first `count` rows of the sums, which no later tile reaches, from row `y` on. The rest move up."""
    for row in range(min(count, len(out) - y)):
        line = out[y + row]
        for x in range(len(line)):
            line[x] = totals[row, x] / weights[row, x]
    for sums in (totals, weights):
        for row in range(len(sums)):
            for x in range(0, max(out.shape[1], len(sums)), LANES):
                at = row * sums.shape[1] + x
                store(sums, at, load(sums, at + count * sums.shape[1]) if row + count < len(sums) else splat(0.0))


@kernel
def filter_tubes(
    noisy: PlaneAddresses,
    guide: PlaneAddresses,
    flow: Tracks,
    centre: int,
    ys: Ints,
    xs: Ints,
    variances: Floats,
    plate: Plate,
    tuning: TubeTuning,
    tables: TubeTables,
    tube: Tube,
    work: TubeScratch,
    out: Floats,
) -> None:
    """Write the filtered frame `centre`. `guide` is empty in a first pass."""
    guided, middle = len(guide.addresses) > 0, tube.size // 2
    smooth = tuning.smooth if guided else tuning.smooth + tables.slope
    for row in range(len(ys)):
        if row > 0 and ys[row] == ys[row - 1]:
            break
        y, lefts = ys[row], xs[row % 2]
        trace_tiles(flow, centre, y, lefts, tube.size, work.paths)
        for column in range(len(lefts)):
            x = lefts[column]
            if column > 0 and x == lefts[column - 1]:
                break
            variance = tables.level * variance_at(variances, y + middle, x + middle, noisy.rows, noisy.columns)
            if _takes_plate(plane_at(noisy, centre), plate, y, x, variance, tube, tables, work):
                continue
            limits = Limits(tuning.damping * variance, tuning.occlusion * variance, smooth * variance)
            first, last, is_smooth = fill_tube(noisy, guide, work.paths[column], centre, limits, tube)
            count = tables.sparse if is_smooth else len(tables.blocks)
            variance *= WHOLE_PIXEL_VARIANCE if is_smooth else np.float32(1)
            _shrink_tube(tube, count, guided, first, last, centre, variance, tuning, tables, work)
            _add_blocks(count, x, tables, work)
        _finish_rows(y, ys[row + 1] - y if y < ys[-1] else tube.size, work.totals, work.weights, out)
