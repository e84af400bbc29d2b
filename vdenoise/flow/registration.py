"""Bringing whole planes into register, tile by tile, to a small fraction of a pixel.

Shifts are (rows, columns, 2): for each 16x16 tile of a reference, the (dx, dy) in pixels at which another plane shows
it. Noise would jitter them and so blur a mean. So a tile moves with its surroundings, and those stand still, unless the
pictures prove otherwise.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from vdenoise.flow.dense import destinations
from vdenoise.flow.resampling import halved, resized, sampled_linearly
from vdenoise.flow.tvl1 import pyramid, tvl1
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blurring import add_scaled
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.memory import PlaneAddresses, aligned, by_address, plane_at
from vdenoise.kernels.tiles import TILE, edge_scratch, sample_tile, sinc_taps
from vdenoise.kernels.vector import Vector, lane_numbers, load, load8, select, splat, store, total

# The normal equations of a tile's shift: its structure tensor, that times the shift, and what noise adds to the tensor.
XX, XY, YY, ACROSS, DOWN, CHANCE = range(6)
MOMENTS = 8  # They fill a short vector.
Shift: TypeAlias = tuple[float, float]

DOUBT = 0.7  # The error of a guess, in pixels.
ALIKE = 0.5  # Tiles whose guesses differ by more pixels than this hardly count for each other.
WIDE, WIDE_PROOF = 3, 50.0  # The radius of a tile's surroundings, and the noise variances that prove that they move.
NEIGHBOUR, PROOF = 0.1, 20.0  # The weight of an adjacent tile, and the proof that a tile leaves its surroundings.
MOST_NOISE = 0.9  # The largest share of a structure tensor that is put down to noise.
UNSURE = 0.2  # Noise may be this much stronger in a place than was measured, and must not pass for texture that moves.
_THUMBNAIL_PIXELS = 40_000


def thumbnails(plane: Floats) -> list[Floats]:
    """Return the pyramid that `guessed` takes. It starts at half the size or less."""
    small = halved(plane) if min(plane.shape) > 1 else plane
    return thumbnails(small) if small.size > _THUMBNAIL_PIXELS and small is not plane else pyramid(small)


def guessed(reference: list[Floats], other: list[Floats], shape: tuple[int, ...], sigma: float) -> Floats:
    """Return rough shifts from the `thumbnails` of two planes of this shape, whose noise is as strong as `sigma`."""
    fidelity = min(0.08 * (10 * shape[1] / reference[0].shape[1] / sigma) ** 0.75, 0.3)
    return scaled(tvl1(reference, other, fidelity=fidelity, warps=1, iterations=15), reference[0].shape, shape)


def scaled(shifts: Floats, old: tuple[int, ...], new: tuple[int, ...]) -> Floats:
    """Return the shifts of a plane of the `new` shape, from shifts or a flow in pixels of the `old` one."""
    grid = -(-new[0] // LANES), -(-new[1] // LANES)
    return resized(shifts, grid) * np.array([new[1] / old[1], new[0] / old[0]], np.float32)


def followed(first: Floats, second: Floats) -> Floats:
    """Return the shifts that two make one after the other."""
    return first + sampled_linearly(second, *destinations(first / np.float32(LANES)))


def undone(shifts: Floats) -> Floats:
    """Return the shifts that lead back."""
    return -sampled_linearly(shifts, *destinations(shifts / np.float32(-LANES)))


def refined(reference: Floats, planes: Sequence[Floats], guesses: Floats, variance: float, slope: float) -> Floats:
    """Return each plane's shifts after a Lucas-Kanade step from its guess, which a change of brightness leaves alone.

    Args:
        variance: That of the noise in the difference of two planes.
        slope: The mean squared gradient of the reference's noise, by Sobel's filter.
    """
    moments, out = np.zeros((*guesses.shape[:3], MOMENTS), np.float32), np.empty_like(guesses)
    scratch = sinc_taps(), edge_scratch(), aligned(5, TILE)
    _compare(by_address([reference]), by_address(planes), guesses, np.float32(slope), *scratch, moments)
    _solve(moments, guesses, np.float32(variance), aligned(MOMENTS), out)
    return out


def add_in_register(plane: Floats, shifts: Floats, weight: float, total: Floats) -> None:
    """Add the weighted plane to `total`, brought into register by its shifts."""
    lines = aligned(LANES, shifts.shape[1] * LANES)
    _add(by_address([plane]), shifts, np.float32(weight), sinc_taps(), edge_scratch(), aligned(TILE), lines, total)


@inlined
def _sobel(tiles: Floats, at: int, along: int, aside: int) -> Vector:
    """Return a gradient that is smoothed sideways, which leaves a third of the noise."""
    ahead = load(tiles, at + along) * 2.0 + load(tiles, at + along - aside) + load(tiles, at + along + aside)
    behind = load(tiles, at - along) * 2.0 + load(tiles, at - along - aside) + load(tiles, at - along + aside)
    return (ahead - behind) * 0.125


@kernel
def _compare(
    reference: PlaneAddresses,
    planes: PlaneAddresses,
    shifts: Floats,
    slope: float,
    taps: Floats,
    edge: Floats,
    tiles: Floats,
    out: Floats,
) -> None:
    """Write each tile's moments, without the share of the structure tensor that the reference's noise makes."""
    inner = select(lane_numbers() < LANES - 1, select(lane_numbers() > 0, 1.0, 0.0), 0.0)
    count = np.float32((LANES - 2) ** 2)
    for row in range(shifts.shape[1]):
        for column in range(shifts.shape[2]):
            x, y = np.float32(column * LANES), np.float32(row * LANES)
            sample_tile(plane_at(reference, 0), x, y, LANES, taps, edge, tiles, 3 * TILE)
            sum_x = sum_y = xx = xy = yy = splat(0.0)
            for at in range(LANES, TILE - LANES, LANES):
                gx, gy = _sobel(tiles, 3 * TILE + at, 1, LANES) * inner, _sobel(tiles, 3 * TILE + at, LANES, 1) * inner
                store(tiles, TILE + at, gx)
                store(tiles, 2 * TILE + at, gy)
                sum_x, sum_y = sum_x + gx, sum_y + gy
            mean_x, mean_y = inner * (total(sum_x) / count), inner * (total(sum_y) / count)
            for at in range(TILE + LANES, 2 * TILE - LANES, LANES):
                gx, gy = load(tiles, at) - mean_x, load(tiles, TILE + at) - mean_y
                store(tiles, at, gx)
                store(tiles, TILE + at, gy)
                xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
            weaker = min(total(xx), total(yy)) + np.float32(1e-20)
            chance = min(slope * count * np.float32(0.5), np.float32(MOST_NOISE) * weaker)
            sxx, sxy, syy = total(xx) - chance, total(xy) * (weaker - chance) / weaker, total(yy) - chance
            for index in range(len(shifts)):
                dx, dy = shifts[index, row, column, 0], shifts[index, row, column, 1]
                sample_tile(plane_at(planes, index), x + dx, y + dy, LANES, taps, edge, tiles, 0)
                across = down = splat(0.0)
                for at in range(LANES, TILE - LANES, LANES):
                    difference = load(tiles, at) - load(tiles, 3 * TILE + at)
                    across += difference * load(tiles, TILE + at)
                    down += difference * load(tiles, 2 * TILE + at)
                own = out[index, row, column]
                own[XX], own[XY], own[YY], own[CHANCE] = sxx, sxy, syy, chance
                own[ACROSS], own[DOWN] = sxx * dx + sxy * dy - total(across), sxy * dx + syy * dy - total(down)


@inlined
def _pooled(moments: Floats, guesses: Floats, row: int, column: int, reach: int, share: float, out: Floats) -> None:
    """Write a tile's moments plus a `share` of those round it, as far as they seem to move alike."""
    (rows, columns, _), one = guesses.shape, np.float32(1)
    sums = load8(moments, (row * columns + column) * MOMENTS) * (one - share)
    for y in range(np.uint64(max(row - reach, 0)), np.uint64(min(row + reach + 1, rows))):
        for x in range(np.uint64(max(column - reach, 0)), np.uint64(min(column + reach + 1, columns))):
            du, dv = guesses[y, x, 0] - guesses[row, column, 0], guesses[y, x, 1] - guesses[row, column, 1]
            apart = one + (du * du + dv * dv) * np.float32(ALIKE**-2)
            sums += load8(moments, (np.int64(y) * columns + np.int64(x)) * MOMENTS) * (share / (apart * apart))
    store(out, 0, sums)


@inlined
def _shift(moments: Floats, guess: Floats, variance: float, usual: Shift, proof: float) -> Shift:
    """Solve for a shift within a pixel of the guess, and draw it to the `usual` one unless it fits far better."""
    xx, xy, yy = np.float64(moments[XX]), np.float64(moments[XY]), np.float64(moments[YY])  # Their products are large.
    across, down = moments[ACROSS] - xx * guess[0] - xy * guess[1], moments[DOWN] - xy * guess[0] - yy * guess[1]
    prior = variance / DOUBT**2 + 1e-3 * (xx + yy)
    scale = 1 / ((xx + prior) * (yy + prior) - xy * xy)
    u = guess[0] + min(max(-1.0, ((yy + prior) * across - xy * down) * scale), 1.0) - usual[0]
    v = guess[1] + min(max(-1.0, ((xx + prior) * down - xy * across) * scale), 1.0) - usual[1]
    gain = xx * u * u + 2 * xy * u * v + yy * v * v - UNSURE * moments[CHANCE] * (u * u + v * v)
    score = (max(gain, 0.0) / (proof * variance)) ** 2
    return usual[0] + u * score / (score + 1), usual[1] + v * score / (score + 1)


@kernel
def _solve(moments: Floats, guesses: Floats, variance: float, pooled: Floats, out: Floats) -> None:
    for index in range(len(guesses)):
        for row in range(guesses.shape[1]):
            for column in range(guesses.shape[2]):
                guess, own = guesses[index, row, column], out[index, row, column]
                _pooled(moments[index], guesses[index], row, column, WIDE, np.float32(1), pooled)
                usual = _shift(pooled, guess, variance, (0.0, 0.0), WIDE_PROOF)
                _pooled(moments[index], guesses[index], row, column, 1, np.float32(NEIGHBOUR), pooled)
                own[0], own[1] = _shift(pooled, guess, variance, usual, PROOF)


@helper
def sample_tile_row(
    plane: Floats, shifts: Floats, row: int, taps: Floats, edge: Floats, tile: Floats, lines: Floats
) -> None:
    """Write one row of a plane's tiles, in register, to 16 `lines` that are whole tiles wide."""
    for column in range(shifts.shape[1]):
        x, y = np.float32(column * LANES) + shifts[row, column, 0], np.float32(row * LANES) + shifts[row, column, 1]
        sample_tile(plane, x, y, LANES, taps, edge, tile, 0)
        for line in range(LANES):
            store(lines, line * lines.shape[1] + column * LANES, load(tile, line * LANES))


@kernel
def _add(
    plane: PlaneAddresses,
    shifts: Floats,
    weight: float,
    taps: Floats,
    edge: Floats,
    tile: Floats,
    lines: Floats,
    total: Floats,
) -> None:
    for row in range(len(shifts)):
        sample_tile_row(plane_at(plane, 0), shifts, row, taps, edge, tile, lines)
        for line in range(min(LANES, len(total) - row * LANES)):
            add_scaled(lines[line], weight, total[row * LANES + line])
