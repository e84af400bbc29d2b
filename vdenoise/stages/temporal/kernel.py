"""The temporal filter of one plane: shrinkage in the 3D DCT of every 8x8 block of a tube.

The blocks of a tube share its alignment and its DCT in time. Most temporal frequencies hold only noise, and are
dropped before any spatial DCT is spent on them.
"""

from typing import NamedTuple

import numpy as np

from vdenoise.flow.tracking import Tracks
from vdenoise.flow.tubes import Tube, fill_tube
from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK, block_dct, block_inverse_dct
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import PlaneAddresses
from vdenoise.kernels.tiles import TILE
from vdenoise.kernels.vector import lane_numbers, load, load8, minimum, select, splat, store, total
from vdenoise.stages.blockwise import variance_at

STRIP = 16  # Tubes side by side in one sweep down the frame, so that the rows of all frames stay in the cache.
FAINT = np.float32(0.25)  # A block with this many noise variances of signal is treated with half the caution.


class Tuning(NamedTuple):
    """All in units of the noise variance."""

    still: np.float32  # The power at which a coefficient that is constant in time is halved.
    changing: np.float32  # The same for the other coefficients.
    empty: np.float32  # A temporal frequency with less power than this is dropped whole.
    calm: np.float32  # Multiplies `still` and `changing` in a block of a first pass that holds only noise.
    damping: np.float32
    occlusion: np.float32


class Tables(NamedTuple):
    variances: Floats  # The noise variance over the frame.
    spectrum: Floats  # That of each coefficient of a block, relative to it.
    fine: np.float32  # That of a pixel's mixed difference, relative to it.
    in_time: Floats  # [n]: that of each temporal coefficient of n frames, relative to it.
    bases: Floats  # [n]: the temporal DCT of n frames.
    blocks: Ints  # (count, 2): the row and column of each block in a tile.
    window: Floats


class Scratch(NamedTuple):
    layer: Floats  # One temporal frequency of the noisy tube, then of the guide's, then a spare row.
    block: Floats  # The DCT of one block of each.
    results: Floats  # (blocks, AREA): the centre frame's coefficients.
    left: Floats  # (blocks, LANES): the noise that is left in them.


@helper
def _fold(tiles: Floats, first: int, last: int, size: int) -> None:
    """Sums and differences of mirrored frames, which halve the temporal DCT's work."""
    for step in range((last - first + 1) // 2):
        for at in range(0, size * LANES, LANES):
            early, late = load(tiles, (first + step) * TILE + at), load(tiles, (last - step) * TILE + at)
            store(tiles, (first + step) * TILE + at, early + late)
            store(tiles, (last - step) * TILE + at, early - late)


@helper
def _layer(tiles: Floats, first: int, last: int, size: int, basis: Floats, k: int, out: Floats, to: int) -> None:
    """Temporal frequency k of a folded tube."""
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


@helper
def _is_empty(layer: Floats, start: int, size: int, limit: float, fine: float) -> bool:
    """Fine detail is tested apart, since noise that is not white would hide it in the total."""
    power = detail = splat(0.0)
    above = load(layer, start + 1) - load(layer, start)
    for at in range(start, start + size * LANES, LANES):
        row = load(layer, at)
        step = load(layer, at + 1) - row
        power, detail, above = power + row * row, detail + (step - above) * (step - above), step
    if total(select(lane_numbers() < size, power, 0.0)) > limit * np.float32(size * size):
        return False
    return total(select(lane_numbers() < size - 1, detail, 0.0)) <= limit * fine * np.float32((size - 1) ** 2)


@helper
def _caution(block: Floats, variance: float, tuning: Tuning, tables: Tables) -> float:
    """A factor on the knee. In a block with no more power than noise has, a large coefficient is only chance."""
    power = splat(0.0)
    for at in range(0, AREA, LANES):
        value = select(lane_numbers() + at > 0, load(block, at), 0.0)
        power += value * value / load(tables.spectrum, at)
    signal = max(total(power) / (variance * np.float32(AREA - 1)) - np.float32(1), np.float32(0)) / FAINT
    return float((tuning.calm + signal * signal) / (np.float32(1) + signal * signal))


@helper
def _shrink_layer(
    guided: bool, k: int, variance: float, share: float, noise: float, tuning: Tuning, tables: Tables, work: Scratch
) -> None:
    """Add a layer's shrunk coefficients to the results. `share` is its basis function at the centre frame."""
    for index in range(len(tables.blocks)):
        corner = tables.blocks[index, 0] * LANES + tables.blocks[index, 1]
        for which in range(2 if guided else 1):
            block_dct(work.layer, which * TILE + corner, LANES, work.block, which * AREA)
        knee = variance * noise * (tuning.changing if k else tuning.still)
        if not guided:
            knee *= _caution(work.block, variance * noise, tuning, tables)
        left = load(work.left, index * LANES)
        for at in range(0, AREA, LANES):
            value, spectrum = load(work.block, at), load(tables.spectrum, at)
            if guided:
                signal = load(work.block, AREA + at) * load(work.block, AREA + at)
                gain = signal / (signal + spectrum * knee)
            else:  # A steeper curve, since here the noise is part of the power.
                signal, limit = minimum(value * value, 1e15), spectrum * knee
                gain = signal * signal / (signal * signal + limit * limit + 1e-30)
            if k == 0 and at == 0:  # The mean is never shrunk, so a plane keeps its level.
                gain = select(lane_numbers() < 1, 1.0, gain)
            gain *= share
            store(work.results, index * AREA + at, load(work.results, index * AREA + at) + value * gain)
            left += gain * gain * spectrum * noise
        store(work.left, index * LANES, left)


@helper
def _shrink_tube(
    tube: Tube,
    guided: bool,
    first: int,
    last: int,
    centre: int,
    variance: float,
    tuning: Tuning,
    tables: Tables,
    work: Scratch,
) -> None:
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
        _shrink_layer(guided, k, variance, share, noise, tuning, tables, work)


@helper
def _add_blocks(y: int, x: int, tables: Tables, work: Scratch, totals: Floats, weights: Floats) -> None:
    """Move the results to the sums, weighted by how clean they are."""
    for index in range(len(tables.blocks)):
        block_inverse_dct(work.results, index * AREA, BLOCK, work.block, 0)
        weight = np.float32(1) / np.sqrt(total(load(work.left, index * LANES)))
        corner = (y + tables.blocks[index, 0]) * totals.shape[1] + x + tables.blocks[index, 1]
        for line in range(BLOCK):
            at, taper = corner + line * totals.shape[1], load8(tables.window, line * BLOCK) * weight
            store(totals, at, load8(totals, at) + load8(work.block, line * BLOCK) * taper)
            store(weights, at, load8(weights, at) + taper)
        for at in range(0, AREA, LANES):
            store(work.results, index * AREA + at, splat(0.0))
        store(work.left, index * LANES, splat(0.0))


@kernel
def filter_tubes(
    noisy: PlaneAddresses,
    guide: PlaneAddresses,
    flow: Tracks,
    centre: int,
    ys: Ints,
    xs: Ints,
    tuning: Tuning,
    tables: Tables,
    tube: Tube,
    work: Scratch,
    totals: Floats,
    weights: Floats,
) -> None:
    """Add the filtered blocks of frame `centre` to weighted sums. `guide` is empty in a first pass."""
    for strip in range(0, xs.shape[1], STRIP):
        for row in range(len(ys)):
            y, lefts, middle = ys[row], xs[row % 2], tube.size // 2
            for column in range(strip, min(strip + STRIP, len(lefts))):
                x = lefts[column]
                if column > 0 and x == lefts[column - 1]:
                    break
                variance = variance_at(tables.variances, y + middle, x + middle, noisy.rows, noisy.columns)
                damping, occlusion = tuning.damping * variance, tuning.occlusion * variance
                corner = np.float32(x), np.float32(y)
                first, last = fill_tube(noisy, guide, flow, centre, corner, damping, occlusion, tube)
                _shrink_tube(tube, len(guide.addresses) > 0, first, last, centre, variance, tuning, tables, work)
                _add_blocks(y, x, tables, work, totals, weights)
