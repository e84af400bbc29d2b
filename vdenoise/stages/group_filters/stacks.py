"""The driver of the group filters, which moves each group from the frames to a stack and back.

A stack has one row for each patch, in a basis where the noise is white with sigma 1. A row holds the patch's slices one
after another, each padded with zeros to whole vectors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import enlarged
from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK, block_dct, block_inverse_dct
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.memory import PlaneAddresses, aligned, by_address, flat, plane_at
from vdenoise.kernels.vector import load, load8, load_first, splat, store
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import spectrum_floor, taper, variance_at, variance_in_time, variance_map
from vdenoise.stages.protocol import CALM_CELL, Piece, Window, spilled
from vdenoise.stages.search.groups import Groups, Positions

FALLBACK_WEIGHT = np.float32(1 / 64)
CALM_WEIGHT = np.float32(10)  # About twice that of all the patches on a sample.
SPARE_ROWS = BLOCK  # Kernels take several rows of a stack at a time.


class PatchBasis(NamedTuple):
    """The 3D DCT of a patch, and the noise in it. Coefficients of a slice are in the order of `block_dct`."""

    rows: int
    columns: int
    area: int
    is_dct: bool  # Otherwise the basis is the pixels.
    correlation: np.float32  # See PlaneNoise.
    dcts: Floats  # (4, LANES, LANES): the vertical and the horizontal DCT, then their inverses.
    temporal: Floats
    deviation: Floats  # Of each coefficient, for noise of level 1.
    whitening: Floats
    tile: Floats
    row: Floats
    spare: Floats


class GroupInputs(NamedTuple):
    """The groups of one plane, with the frames, scratch space and sums that a filter's kernel needs for them."""

    plane: int
    noisy: PlaneAddresses
    guide: PlaneAddresses  # Empty in a first pass.
    variances: PlaneAddresses
    positions: Positions
    sizes: Ints
    basis: PatchBasis
    stack: Floats
    guide_stack: Floats
    window: Floats
    tops: NDArray[np.int_]  # The first row of each frame that the sums hold; -1 if the frame gets none.
    totals: PlaneAddresses
    weights: PlaneAddresses


def filter_groups(window: Window, apply: Callable[[GroupInputs], None], *, needs_dct: bool) -> list[Piece]:
    """Run a filter's kernel on each plane, and return its weighted sums."""
    pieces = []
    for groups, plane in ((one, plane) for one in window.groups for plane in one.planes):
        tops, sums = _sums(window, groups, plane)
        if len(groups.sizes):
            _filter_plane(window, groups, plane, apply, needs_dct, tops, sums)
        spare = -(-LANES // sums[0].shape[2])
        pieces += [
            Piece(frame, plane, top, *sums[frame][:, :-spare]) for frame, top in enumerate(tops.tolist()) if top >= 0
        ]
    return pieces


def _sums(window: Window, groups: Groups, plane: int) -> tuple[NDArray[np.int_], list[Floats]]:
    """Return the first row of each frame's sums, or -1 if it gets none, and those totals and weights.

    They have spare rows for the overhang of the last vector. If the groups leave gaps, the own frames' sums start with
    the estimate.
    """
    whole, width = window.noisy[0][plane].shape
    tops, bottoms, band = np.full(len(window.noisy), whole), np.zeros(len(window.noisy), int), window.band.rows(whole)
    filled = window.own if groups.sparse and band else range(0)
    tops[filled], bottoms[filled] = band.start, band.stop
    _find_rows(groups.positions, groups.sizes, groups.patch[0], tops, bottoms)
    reached = spilled(groups.spill, window.own, range(len(window.noisy)))
    bottoms[: reached.start] = bottoms[reached.stop :] = 0
    tops[bottoms == 0] = -1
    heights = np.where(tops < 0, 0, bottoms - tops).tolist()
    sums = [np.zeros((2, height + -(-LANES // width), width), np.float32) for height in heights]
    for frame in filled:
        total, weight = sums[frame][:, band.start - tops[frame] : band.stop - tops[frame]]
        weight[:] = _estimate_weight(window.calm[frame][plane] if window.calm else None, band, width)
        np.multiply(window.estimates[-1][frame][plane][band.start : band.stop], weight, out=total)
    return tops, sums


def _estimate_weight(calm: Floats | None, rows: range, width: int) -> Floats | np.float32:
    """Return a weight so small that it shows only where no group reaches, but which prevails where it is calm."""
    if calm is None:
        return FALLBACK_WEIGHT
    first = max(rows.start // CALM_CELL - 1, 0)
    cells = calm[first : rows.stop // CALM_CELL + 2]
    weights = FALLBACK_WEIGHT + CALM_WEIGHT * cells * cells / (np.float32(1.02) - cells)
    wide = enlarged(weights, (CALM_CELL * len(cells), CALM_CELL * cells.shape[1]))
    return wide[rows.start - CALM_CELL * first : rows.stop - CALM_CELL * first, :width]


def _filter_plane(
    window: Window,
    groups: Groups,
    plane: int,
    apply: Callable[[GroupInputs], None],
    needs_dct: bool,
    tops: NDArray[np.int_],
    sums: list[Floats],
) -> None:
    noise, (rows, columns) = window.noise[window.own.start][plane], groups.patch
    _, members, depth, _ = groups.positions.shape
    is_dct = needs_dct or noise.correlation > 0  # White noise is white in any basis, and pixels cost less.
    basis = patch_basis(rows, columns, depth, noise, spectrum_floor(noise, len(window.noisy)), is_dct)
    whole, references = len(window.noisy[0][plane]), groups.positions[:, 0, 0, 1]
    part = int(references.min()) / whole, (int(references.max()) + rows) / whole
    lumas = [frame[0] for frame in window.estimate or window.noisy]
    # A reference may start before the own frames, at the end of a scene.
    own_maps = [variance_map(window.noise[frame][plane], lumas[frame], part) for frame in window.own]
    sizes = {variances.shape for variances in own_maps}
    own_maps = [np.ascontiguousarray(np.broadcast_to(variances, max(sizes))) for variances in own_maps]
    maps = [own_maps[0]] * window.own.start + own_maps
    inputs = GroupInputs(
        plane=plane,
        noisy=by_address([frame[plane] for frame in window.noisy]),
        guide=by_address([frame[plane] for frame in window.estimate or ()]),
        variances=by_address(maps),
        positions=groups.positions,
        sizes=groups.sizes,
        basis=basis,
        stack=aligned(members + SPARE_ROWS, depth * basis.area),
        guide_stack=aligned(members + SPARE_ROWS, depth * basis.area),
        window=_padded(taper(rows, columns)),
        tops=tops,
        totals=by_address([pair[0] for pair in sums], ragged=True),
        weights=by_address([pair[1] for pair in sums], ragged=True),
    )
    apply(inputs)


@kernel
def _find_rows(positions: Positions, sizes: Ints, rows: int, tops: Ints, bottoms: Ints) -> None:
    """Widen each frame's span of rows until it holds all patches."""
    for group in range(len(sizes)):
        for member in range(sizes[group]):
            for part in range(positions.shape[2]):
                frame, top = positions[group, member, part, 0], positions[group, member, part, 1]
                tops[frame], bottoms[frame] = min(tops[frame], top), max(bottoms[frame], top + rows)


def patch_basis(rows: int, columns: int, depth: int, noise: PlaneNoise, floor: float, is_dct: bool) -> PatchBasis:
    area = -(-rows * columns // LANES) * LANES
    spatial = np.maximum(noise.dct_variance(rows, columns), floor)
    spatial = spatial.T if rows == columns == BLOCK else spatial
    deviation, whitening = aligned(depth, area), aligned(depth, area)
    deviation[:, : spatial.size] = np.sqrt(np.outer(variance_in_time(depth, noise.persistence), spatial))
    np.divide(1, deviation, out=whitening, where=deviation > 0)
    vertical, horizontal = dct_basis(rows), dct_basis(columns)
    dcts = aligned(4, LANES, LANES)
    dcts[:] = [_padded(matrix) for matrix in (vertical, horizontal.T, vertical.T, horizontal)]
    scratch = aligned(LANES, LANES), aligned(depth * area + LANES), aligned(depth * area)
    return PatchBasis(
        rows,
        columns,
        area,
        is_dct,
        np.float32(noise.correlation),
        dcts,
        dct_basis(depth),
        deviation.ravel(),
        whitening.ravel(),
        *scratch,
    )


def _padded(matrix: Floats) -> Floats:
    padded = aligned(LANES, LANES)
    padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return padded


@helper
def _transform(basis: PatchBasis, inverse: int, source: Floats, at: int, stride: int, to: int) -> None:
    """Write the 2D DCT of a slice of any size, or its inverse, to `basis.row`."""
    left, right = basis.dcts[2 * inverse], basis.dcts[2 * inverse + 1]
    for y in range(basis.rows):
        line = splat(0.0)
        for x in range(basis.columns):
            line += load(right, x * LANES) * source[np.uint64(at + y * stride + x)]
        store(basis.tile, y * LANES, line)
    for y in range(basis.rows):
        line = splat(0.0)
        for k in range(basis.rows):
            line += load(basis.tile, k * LANES) * left[y, k]
        store(basis.row, to + y * basis.columns, line)


@helper
def _gather_pixels(basis: PatchBasis, planes: PlaneAddresses, members: Positions, scale: float, stack: Floats) -> None:
    for member in range(len(members)):
        for part in range(members.shape[1]):
            plane = plane_at(planes, members[member, part, 0])
            at = members[member, part, 1] * planes.columns + members[member, part, 2]
            to = member * stack.shape[1] + part * basis.area
            for _ in range(basis.rows):
                if basis.columns == BLOCK:
                    store(stack, to, load8(plane, at) * scale)
                else:
                    store(stack, to, load_first(plane, at, basis.columns) * scale)
                at, to = at + planes.columns, to + basis.columns


@helper
def _gather_dcts(basis: PatchBasis, planes: PlaneAddresses, members: Positions, scale: float, stack: Floats) -> None:
    depth = members.shape[1]
    for member in range(len(members)):
        for part in range(depth):
            plane = flat(plane_at(planes, members[member, part, 0]))
            at = members[member, part, 1] * planes.columns + members[member, part, 2]
            if basis.rows == BLOCK and basis.columns == BLOCK:
                block_dct(plane, at, planes.columns, basis.row, part * AREA, BLOCK)
            else:
                _transform(basis, 0, plane, at, planes.columns, part * basis.area)
        for part in range(depth):
            for at in range(0, basis.area, LANES):
                mixed = load(basis.row, at) * basis.temporal[part, 0]
                for other in range(1, depth):
                    mixed += load(basis.row, other * basis.area + at) * basis.temporal[part, other]
                to = part * basis.area + at
                store(stack, member * stack.shape[1] + to, mixed * load(basis.whitening, to) * scale)


@helper
def load_group(inputs: GroupInputs, group: int, start: int, count: int) -> float:
    """Fill the stacks with `count` of a group's patches, whitened. Return the noise's level at the group."""
    place = inputs.positions[group, 0, 0]
    y, x = place[1] + inputs.basis.rows // 2, place[2] + inputs.basis.columns // 2
    sigma = np.sqrt(variance_at(plane_at(inputs.variances, place[0]), y, x, inputs.noisy.rows, inputs.noisy.columns))
    members, scale = inputs.positions[group, start : start + count], np.float32(1) / sigma
    for planes, stack in ((inputs.noisy, inputs.stack), (inputs.guide, inputs.guide_stack)):
        if len(planes.addresses) and inputs.basis.is_dct:
            _gather_dcts(inputs.basis, planes, members, scale, stack)
        elif len(planes.addresses):
            _gather_pixels(inputs.basis, planes, members, scale, stack)
    return sigma


@helper
def _restore_slices(basis: PatchBasis, stack: Floats, count: int) -> None:
    """Turn whitened coefficients back into pixels, in place."""
    depth = len(basis.temporal)
    for start in range(0, count * stack.shape[1], stack.shape[1]):
        for at in range(0, stack.shape[1], LANES):
            store(basis.spare, at, load(stack, start + at) * load(basis.deviation, at))
        for part in range(depth):
            to = start + part * basis.area
            for at in range(0, basis.area, LANES):
                mixed = load(basis.spare, at) * basis.temporal[0, part]
                for other in range(1, depth):
                    mixed += load(basis.spare, other * basis.area + at) * basis.temporal[other, part]
                store(basis.row, at, mixed)
            if basis.rows == BLOCK and basis.columns == BLOCK:
                block_inverse_dct(basis.row, 0, BLOCK, stack, to, BLOCK)
            else:
                _transform(basis, 1, basis.row, 0, basis.columns, 0)
                for at in range(0, basis.area, LANES):
                    store(stack, to + at, load(basis.row, at))


@helper
def add_group(inputs: GroupInputs, group: int, start: int, count: int, sigma: float, weight: float) -> None:
    """Add the patches in `inputs.stack` to the sums, where they came from."""
    basis, stack, members, stride = inputs.basis, inputs.stack, inputs.positions[group, start:], inputs.totals.columns
    if basis.is_dct:
        _restore_slices(basis, stack, count)
    for member in range(count):
        for part in range(members.shape[1]):
            frame = members[member, part, 0]
            if inputs.tops[frame] < 0:
                continue
            totals, weights = plane_at(inputs.totals, frame), plane_at(inputs.weights, frame)
            at = member * stack.shape[1] + part * basis.area
            to = (members[member, part, 1] - inputs.tops[frame]) * stride + members[member, part, 2]
            for y in range(basis.rows):
                if basis.columns <= BLOCK:
                    narrow = load8(inputs.window, y * LANES) * weight
                    store(totals, to, load8(totals, to) + load8(stack, at) * sigma * narrow)
                    store(weights, to, load8(weights, to) + narrow)
                else:
                    wide = load(inputs.window, y * LANES) * weight
                    store(totals, to, load(totals, to) + load(stack, at) * sigma * wide)
                    store(weights, to, load(weights, to) + wide)
                at, to = at + basis.columns, to + stride


@helper
def centre(stack: Floats, count: int, mean: Floats, variance: Floats) -> None:
    """Subtract the mean patch, and give the variance of each coefficient over the group."""
    width, share = stack.shape[1], np.float32(1 / count)
    for at in range(0, width, LANES):
        average = squares = splat(0.0)
        for row in range(at, count * width, width):
            average += load(stack, row)
        average *= share
        for row in range(at, count * width, width):
            value = load(stack, row) - average
            squares += value * value
            store(stack, row, value)
        store(mean, at, average)
        store(variance, at, squares * share)
