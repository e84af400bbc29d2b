"""Moving an estimate towards its plates, as far as they fit.

The step from the estimate to the plates is split into three bands: finer than a cell, up to a few cells, and coarser.
Each is taken where it is small beside the noise in that band. So a change of light is kept, while the texture under it
is still cleaned. The weights vary smoothly from cell to cell, which leaves no edge round what moves.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.registration import add_tile_row, refined
from vdenoise.flow.resampling import enlarged, resized
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blurring import blur
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import PlaneAddresses, aligned, by_address, flat, plane_at
from vdenoise.kernels.tiles import TILE, edge_scratch, sinc_taps
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import variance_map
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.pyramid.means import shifts_of
from vdenoise.stages.pyramid.plates import Pair
from vdenoise.stages.temporal.scales import halved_spectrum

CELL = 4
# Means over each cell. The residual is the noisy frame less the estimate, and the gap is one plate less the other.
STEP, RESIDUAL, POWER, PRODUCT, GAP = range(5)
FINE, MIDDLE, COARSE = range(3)
_ESTIMATE_ERROR = 0.3  # In noise variances, as far as aligning is concerned.
_NARROW, _BROAD = (np.asarray(cv2.getGaussianKernel(*size), np.float32).ravel() for size in ((5, 0.9), (7, 1.4)))


class Tuning(NamedTuple):
    """The thresholds of the merge. They were fitted on simulated shots, some with faint and brief things in them.

    A band's weight is 1 / (1 + z²). With powers in units of that band's noise, z is the step's power times `doubted`
    times the doubt of the plates, plus `worse` times the power by which they fit the noisy frame worse than the estimate.
    """

    bands: tuple[float, float, float]  # The variance of each band, for noise of level 1.
    spare: float
    doubted: tuple[float, float, float] = (10.0, 8.0, 8.0)
    worse: tuple[float, float, float] = (1.3, 0.8, 0.8)
    crosstalk: float = 0.45  # The share of the middle band's power that counts against the fine band.
    unrest: tuple[float, float] = (0.5, 0.8)  # The weights of z and of the doubt against a cell's calm.
    least_gap: float = 0.03
    least_travel: float = 0.005


def merged(window: Window, tolerance: float, spare: float) -> list[Piece]:
    """Return the planes of the window's one frame, each with a map of how calm it is."""
    [noisy], [noise], [estimate], [pair] = window.noisy, window.noise, window.estimates[-1], window.evidence
    if pair is None:
        return [Piece(0, index, 0, plane) for index, plane in enumerate(estimate)]
    luma, pieces = estimate[0], []
    shifts = refined(luma, [plate[0] for plate in pair.plates], pair.shifts, _ESTIMATE_ERROR * noise[0].sigma ** 2, 0)
    travel = np.linalg.norm(shifts[0] - shifts[1], axis=-1) * np.float32(8 / pair.apart)
    small = resized(luma, _cells(luma))
    for index, (before, plane, own) in enumerate(zip(noisy, estimate, noise, strict=True)):
        step, means = _step(before, plane, index, pair, shifts_of(plane, shifts, luma))
        cells = means.shape[1:]
        variances = resized(variance_map(own, small, shrunk=CELL), cells)
        maps, line = np.empty((9, *cells), np.float32), np.empty(CELL * (cells[1] + 2) + len(_BROAD), np.float32)
        calm = np.empty(cells, np.float32)
        tuning = _tuning(own, tolerance, spare, pair.span)
        _weigh(means, variances, enlarged(travel, cells), tuning, _NARROW, _BROAD, line, maps, calm)
        _apply(plane, means[POWER], means[STEP], np.empty((4, len(line)), np.float32), step)
        pieces.append(Piece(0, index, 0, step, calm=calm if spare else None))
    return pieces


def _cells(plane: Floats) -> tuple[int, int]:
    return -(-plane.shape[0] // CELL), -(-plane.shape[1] // CELL)


def _tuning(noise: PlaneNoise, tolerance: float, spare: float, span: int) -> Tuning:
    in_cells = halved_spectrum(halved_spectrum(noise.spectrum))
    middle, coarse = float(in_cells.mean()), float(halved_spectrum(halved_spectrum(in_cells)).mean())
    # An estimate keeps more of noise that persists.
    gain = tolerance**2 * (1 + min(noise.persistence, PERSIST)) / (1 - min(noise.persistence, PERSIST))
    fine, middle, coarse = (gain * max(share, 1e-4) for share in (1 - middle, middle - coarse, coarse))
    return Tuning((fine, middle, coarse), spare * min(span / 64, 1) ** SPAN, **TUNED)


PERSIST, SPAN, TUNED = 0.8, 1, {}


def _step(noisy: Floats, estimate: Floats, plane: int, pair: Pair, shifts: Floats) -> tuple[Floats, Floats]:
    """Return the step from the estimate to the plates, and the means over its cells."""
    step, means = np.empty_like(estimate), np.empty((5, *_cells(estimate)), np.float32)
    plates, width = by_address([plate[plane] for plate in pair.plates]), shifts.shape[2] * LANES
    scratch = sinc_taps(), edge_scratch(), aligned(TILE), aligned(2, LANES, width), aligned(5, width)
    _find_step(noisy, estimate, plates, shifts, np.float32(pair.share), *scratch, step, means)
    return step, means


@kernel
def _find_step(
    noisy: Floats,
    estimate: Floats,
    plates: PlaneAddresses,
    shifts: Floats,
    share: float,
    taps: Floats,
    edge: Floats,
    tile: Floats,
    lines: Floats,
    sums: Floats,
    step: Floats,
    means: Floats,
) -> None:
    rows, columns = estimate.shape
    for top in range(0, rows, CELL):
        for index in range(2 if top % LANES == 0 else 0):
            plate, one, zero = plane_at(plates, index), np.float32(1), np.float32(0)
            add_tile_row(plate, shifts[index], top // LANES, one, zero, taps, edge, tile, lines[index])
        for y in range(top, min(top + CELL, rows)):
            _add_row(noisy[y], estimate[y], lines[0, y % LANES], lines[1, y % LANES], share, step[y], sums)
        weight = np.float32(1 / (CELL * min(CELL, rows - top)))
        for kind in range(len(sums)):
            own, out = sums[kind], means[kind, top // CELL]
            for x in range(columns, CELL * len(out)):
                own[x] = own[columns - 1]
            for x in range(len(out)):
                out[x] = weight * (own[4 * x] + own[4 * x + 1] + own[4 * x + 2] + own[4 * x + 3])
            for x in range(len(own)):
                own[x] = 0


@helper
def _add_row(noisy: Floats, estimate: Floats, near: Floats, far: Floats, share: float, step: Floats, sums: Floats) -> None:
    steps, residuals, powers, products, gaps = sums[STEP], sums[RESIDUAL], sums[POWER], sums[PRODUCT], sums[GAP]
    for x in range(len(step)):
        gap = far[x] - near[x]
        step[x] = near[x] + share * gap - estimate[x]
        gaps[x] += gap * gap
    for x in range(len(step)):
        steps[x] += step[x]
        powers[x] += step[x] * step[x]
    for x in range(len(step)):
        residual = noisy[x] - estimate[x]
        residuals[x] += residual
        products[x] += residual * step[x]


@kernel
def _weigh(
    means: Floats,
    variances: Floats,
    travel: Floats,
    tuning: Tuning,
    narrow: Floats,
    broad: Floats,
    line: Floats,
    maps: Floats,
    calm: Floats,
) -> None:
    """Replace the cells' POWER by the fine band's weight, and their STEP by what the other bands add to that."""
    size, one, zero = calm.size, np.float32(1), np.float32(0)
    blur(means[STEP], broad, line, maps[6])
    blur(means[RESIDUAL], broad, line, maps[7])
    step, residual, power, product = flat(means[STEP]), flat(means[RESIDUAL]), flat(means[POWER]), flat(means[PRODUCT])
    coarse_step, coarse_residual, precision = flat(maps[6]), flat(maps[7]), flat(variances)
    for band in range(3):
        own, worse, gain = flat(maps[8]), flat(calm), np.float32(1 / tuning.bands[band])
        for at in range(size):
            if band == FINE:
                squared, mixed = power[at] - step[at] * step[at], product[at] - step[at] * residual[at]
            elif band == MIDDLE:
                part = step[at] - coarse_step[at]
                squared, mixed = part * part, part * (residual[at] - coarse_residual[at])
            else:
                squared, mixed = coarse_step[at] * coarse_step[at], coarse_step[at] * coarse_residual[at]
            scale = gain / precision[at]
            own[at], worse[at] = squared * scale, (squared - mixed - mixed) * scale
        blur(maps[8], broad if band == COARSE else narrow, line, maps[band])
        blur(calm, broad if band == COARSE else narrow, line, maps[3 + band])
    blur(means[GAP], narrow, line, maps[8])
    powers, gaps, travels, out = flat(maps), flat(maps[8]), flat(travel), flat(calm)
    fine_gain, spare = np.float32(1 / tuning.bands[FINE]), np.float32(1 / max(tuning.spare, 1e-6))
    d0, d1, d2 = np.float32(tuning.doubted[0]), np.float32(tuning.doubted[1]), np.float32(tuning.doubted[2])
    w0, w1, w2 = np.float32(tuning.worse[0]), np.float32(tuning.worse[1]), np.float32(tuning.worse[2])
    least_gap, least_travel = np.float32(tuning.least_gap), np.float32(tuning.least_travel)
    crosstalk, k0, k1 = np.float32(tuning.crosstalk), np.float32(tuning.unrest[0]), np.float32(tuning.unrest[1])
    for at in range(size):
        gap = gaps[at] * fine_gain / precision[at]
        doubt = np.sqrt((gap + least_gap) * (travels[at] + least_travel))
        z0 = d0 * doubt * (powers[at] + crosstalk * powers[size + at]) + w0 * max(powers[3 * size + at], zero)
        z1 = d1 * doubt * powers[size + at] + w1 * max(powers[4 * size + at], zero)
        z2 = d2 * np.sqrt(doubt) * powers[2 * size + at] + w2 * max(powers[5 * size + at], zero)
        fine, middle, coarse = one / (one + z0 * z0), one / (one + z1 * z1), one / (one + z2 * z2)
        power[at], step[at] = fine, (middle - fine) * step[at] + (coarse - middle) * coarse_step[at]
        unrest = (k0 * (z0 + np.float32(0.5) * z1) + k1 * doubt) * spare
        out[at] = one / (one + unrest * unrest)


@kernel
def _apply(estimate: Floats, weights: Floats, coarse: Floats, lines: Floats, step: Floats) -> None:
    """Turn the step into the estimate plus the weighted step plus `coarse`. Both maps are interpolated between cells."""
    rows, cells = weights.shape
    for y in range(len(step)):
        place = min(max((y + 0.5) / CELL - 0.5, 0.0), rows - 1.0)
        top, down = int(place), np.float32(place - int(place))
        for index, values in enumerate((weights, coarse)):
            upper, lower, line, wide = values[top], values[min(top + 1, rows - 1)], lines[index], lines[2 + index]
            for x in range(cells):
                line[x + 1] = upper[x] + down * (lower[x] - upper[x])
            line[0], line[cells + 1] = line[1], line[cells]
            for x in range(cells):
                own, left, right = line[x + 1], line[x] - line[x + 1], line[x + 2] - line[x + 1]
                wide[4 * x], wide[4 * x + 1] = own + np.float32(0.375) * left, own + np.float32(0.125) * left
                wide[4 * x + 2], wide[4 * x + 3] = own + np.float32(0.125) * right, own + np.float32(0.375) * right
        before, out, gains, added = estimate[y], step[y], lines[2], lines[3]
        for x in range(len(out)):
            out[x] = before[x] + gains[x] * out[x] + added[x]
