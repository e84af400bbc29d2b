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
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.memory import PlaneAddresses, aligned, by_address, plane_at
from vdenoise.kernels.tiles import TILE, edge_scratch, sample_tile, sinc_taps
from vdenoise.kernels.vector import lane_numbers, load, select, splat, store, total

# The normal equations of a tile's shift: its structure tensor, and that times the shift.
XX, XY, YY, ACROSS, DOWN = range(5)
Moments: TypeAlias = tuple[float, float, float, float, float]

DOUBT = 0.7  # The error of a guess, in pixels.
ALIKE = 0.5  # Tiles whose guesses differ by more pixels than this hardly count for each other.
WIDE, WIDE_PROOF = 3, 50.0  # The radius of a tile's surroundings, and the noise variances that prove that they move.
NEIGHBOUR, PROOF = 0.1, 20.0  # The weight of an adjacent tile, and the proof that a tile leaves its surroundings.
MOST_NOISE = 0.9  # The largest share of a structure tensor that is put down to noise.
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
        slope: The mean squared gradient of the reference's noise.
    """
    moments, out = np.empty((*guesses.shape[:3], 5), np.float32), np.empty_like(guesses)
    scratch = sinc_taps(), edge_scratch(), aligned(4, TILE)
    _compare(reference, by_address(planes), guesses, np.float32(slope), *scratch, moments)
    _solve(moments, guesses, np.float32(variance), out)
    return out


def blended(planes: Sequence[Floats], shifts: Floats, weights: Sequence[float]) -> Floats:
    """Return the weighted sum of the planes, each brought into register by its shifts."""
    out, lines = np.empty(planes[0].shape, np.float32), aligned(LANES, shifts.shape[2] * LANES)
    scratch = sinc_taps(), edge_scratch(), aligned(TILE)
    _blend(by_address(planes), shifts, np.array(weights, np.float32), *scratch, lines, out)
    return out


@kernel
def _compare(
    reference: Floats,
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
            sample_tile(reference, x, y, LANES, taps, edge, tiles, 0)
            sum_x = sum_y = xx = xy = yy = splat(0.0)
            for at in range(LANES, TILE - LANES, LANES):
                gx = (load(tiles, at + 1) - load(tiles, at - 1)) * inner * 0.5
                gy = (load(tiles, at + LANES) - load(tiles, at - LANES)) * inner * 0.5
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
                sample_tile(plane_at(planes, index), x + dx, y + dy, LANES, taps, edge, tiles, 3 * TILE)
                across = down = splat(0.0)
                for at in range(LANES, TILE - LANES, LANES):
                    difference = load(tiles, 3 * TILE + at) - load(tiles, at)
                    across += difference * load(tiles, TILE + at)
                    down += difference * load(tiles, 2 * TILE + at)
                own = out[index, row, column]
                own[XX], own[XY], own[YY] = sxx, sxy, syy
                own[ACROSS], own[DOWN] = sxx * dx + sxy * dy - total(across), sxy * dx + syy * dy - total(down)


@inlined
def _pooled(moments: Floats, guesses: Floats, row: int, column: int, reach: int, share: float) -> Moments:
    """Return a tile's moments plus a `share` of those round it, as far as they seem to move alike."""
    one, u, v = np.float32(1), guesses[row, column, 0], guesses[row, column, 1]
    xx = xy = yy = across = down = np.float32(0)
    for y in range(np.uint64(max(row - reach, 0)), np.uint64(min(row + reach + 1, len(moments)))):
        for x in range(np.uint64(max(column - reach, 0)), np.uint64(min(column + reach + 1, moments.shape[1]))):
            du, dv = guesses[y, x, 0] - u, guesses[y, x, 1] - v
            apart = one + (du * du + dv * dv) * np.float32(ALIKE**-2)
            weight = share / (apart * apart)
            xx, xy, yy = (
                xx + weight * moments[y, x, XX],
                xy + weight * moments[y, x, XY],
                yy + weight * moments[y, x, YY],
            )
            across, down = across + weight * moments[y, x, ACROSS], down + weight * moments[y, x, DOWN]
    own, rest = moments[row, column], one - share
    return (
        xx + rest * own[XX],
        xy + rest * own[XY],
        yy + rest * own[YY],
        across + rest * own[ACROSS],
        down + rest * own[DOWN],
    )


@inlined
def _shift(
    moments: Moments, guess: Floats, variance: float, usual: tuple[float, float], proof: float
) -> tuple[float, float]:
    """Solve for a shift within a pixel of the guess, and draw it to the `usual` one unless it fits far better."""
    xx, xy, yy, across, down = moments
    prior, one = variance * np.float32(DOUBT**-2) + np.float32(1e-3) * (xx + yy), np.float32(1)
    across, down = across - xx * guess[0] - xy * guess[1], down - xy * guess[0] - yy * guess[1]
    scale = 1 / (np.float64(xx + prior) * (yy + prior) - np.float64(xy) * xy)  # Squares of squares need doubles.
    u = guess[0] + min(max(-one, (np.float64(yy + prior) * across - np.float64(xy) * down) * scale), one) - usual[0]
    v = guess[1] + min(max(-one, (np.float64(xx + prior) * down - np.float64(xy) * across) * scale), one) - usual[1]
    score = ((xx * u * u + 2 * xy * u * v + yy * v * v) / (proof * variance)) ** 2
    return usual[0] + u * score / (score + 1), usual[1] + v * score / (score + 1)


@kernel
def _solve(moments: Floats, guesses: Floats, variance: float, out: Floats) -> None:
    for index in range(len(guesses)):
        for row in range(guesses.shape[1]):
            for column in range(guesses.shape[2]):
                wide = _pooled(moments[index], guesses[index], row, column, WIDE, np.float32(1))
                near = _pooled(moments[index], guesses[index], row, column, 1, np.float32(NEIGHBOUR))
                guess, own = guesses[index, row, column], out[index, row, column]
                own[0], own[1] = _shift(
                    near, guess, variance, _shift(wide, guess, variance, (0.0, 0.0), WIDE_PROOF), PROOF
                )


@helper
def add_tile_row(
    plane: Floats,
    shifts: Floats,
    row: int,
    weight: float,
    kept: float,
    taps: Floats,
    edge: Floats,
    tile: Floats,
    lines: Floats,
) -> None:
    """Scale the 16 `lines` by `kept`, and add one row of the plane's tiles to them, weighted and in register."""
    for column in range(shifts.shape[1]):
        x, y = np.float32(column * LANES) + shifts[row, column, 0], np.float32(row * LANES) + shifts[row, column, 1]
        sample_tile(plane, x, y, LANES, taps, edge, tile, 0)
        for line in range(LANES):
            at = line * lines.shape[1] + column * LANES
            store(lines, at, load(lines, at) * kept + load(tile, line * LANES) * weight)


@kernel
def _blend(
    planes: PlaneAddresses,
    shifts: Floats,
    weights: Floats,
    taps: Floats,
    edge: Floats,
    tile: Floats,
    lines: Floats,
    out: Floats,
) -> None:
    for row in range(shifts.shape[1]):
        for index in range(len(shifts)):
            kept = np.float32(index > 0)
            add_tile_row(plane_at(planes, index), shifts[index], row, weights[index], kept, taps, edge, tile, lines)
        for line in range(min(LANES, len(out) - row * LANES)):
            source, target = lines[line], out[row * LANES + line]
            for x in range(len(target)):
                target[x] = source[x]
