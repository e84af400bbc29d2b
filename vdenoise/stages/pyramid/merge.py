"""Moving an estimate towards its plates, as far as they fit.

The step from the estimate to the plates is weighted band by band, so a change of light is kept while the texture under
it is still cleaned. The weights vary smoothly from cell to cell, which leaves no edge round what moves.
"""

import cv2
import numpy as np

from vdenoise.flow.registration import refined, sample_tile_row, scaled
from vdenoise.flow.resampling import enlarged, resized
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import PlaneAddresses, aligned, by_address, plane_at
from vdenoise.kernels.tiles import TILE, edge_scratch, sinc_taps
from vdenoise.stages.blockwise import variance_map
from vdenoise.stages.protocol import CALM_CELL, Piece, Window
from vdenoise.stages.pyramid.weights import GAP, POWER, PRODUCT, RESIDUAL, STEP, weighed

_ESTIMATE_ERROR = 0.3  # In noise variances, as far as aligning is concerned.
_FULL_SPAN = 64  # Plates of fewer frames have less to offer, and are doubted more.
# Motion blurs a plate up to a speed of a pixel a frame, and much more so where it is not rigid.
_FASTEST, _RIGID, _BENT = 1.0, 5.6, 64.0


def merged(window: Window, tolerance: float, spare: float) -> list[Piece]:
    """Return the planes of the window's one frame, each with a map of how calm it is."""
    [noisy], [noise], [estimate], [pair] = window.noisy, window.noise, window.estimates[-1], window.plates
    if pair is None:
        return [Piece(0, index, 0, plane) for index, plane in enumerate(estimate)]
    luma, fullness, pieces = estimate[0], min(pair.span / _FULL_SPAN, 1), []
    shifts = refined(luma, [plate[0] for plate in pair.plates], pair.shifts, _ESTIMATE_ERROR * noise[0].sigma ** 2, 0)
    unrest, small = _unrest(shifts[0] - shifts[1], pair.apart) / np.float32(fullness), resized(luma, _cells(luma))
    for index, (before, plane, own) in enumerate(zip(noisy, estimate, noise, strict=True)):
        plates, moves = (
            [plate[index] for plate in pair.plates],
            [scaled(one, luma.shape, plane.shape) for one in shifts],
        )
        step, means = step_to(before, plane, plates, np.stack(moves), pair.share)
        variances = resized(variance_map(own, small, shrunk=CALM_CELL), _cells(plane)) * np.float32(tolerance**2)
        gains, added, calm = weighed(means, variances, enlarged(unrest, _cells(plane)), own, spare * fullness)
        pieces.append(Piece(0, index, 0, taken(plane, step, gains, added), calm=calm if spare else None))
    return pieces


def _cells(plane: Floats) -> tuple[int, int]:
    return -(-plane.shape[0] // CALM_CELL), -(-plane.shape[1] // CALM_CELL)


def _unrest(way: Floats, frames: float) -> Floats:
    """Return for each tile how much the motion speaks against its plates, from the `way` between them."""
    bend = way - cv2.blur(way, (3, 3), borderType=cv2.BORDER_REPLICATE)
    speed = np.minimum(np.hypot(way[..., 0], way[..., 1]) / np.float32(frames), _FASTEST)
    return np.asarray(speed * (_RIGID + _BENT * np.hypot(bend[..., 0], bend[..., 1])), np.float32)


def step_to(
    noisy: Floats, estimate: Floats, plates: list[Floats], shifts: Floats, share: float
) -> tuple[Floats, Floats]:
    """Return the step from the estimate to a point between two plates, and the cells' means that `weighed` takes."""
    step, means = np.empty_like(estimate), np.empty((5, *_cells(estimate)), np.float32)
    width = shifts.shape[2] * LANES
    scratch = sinc_taps(), edge_scratch(), aligned(TILE), aligned(2, LANES, width), aligned(5, width)
    _find_step(noisy, estimate, by_address(plates), shifts, np.float32(share), *scratch, step, means)
    return step, means


def taken(estimate: Floats, step: Floats, gains: Floats, added: Floats) -> Floats:
    """Return the estimate plus `gains` times the step plus `added`, in the step's memory. Both maps are of cells."""
    _take(estimate, gains, added, np.empty((4, CALM_CELL * gains.shape[1] + 2), np.float32), step)
    return step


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
    for top in range(0, rows, CALM_CELL):
        for index in range(2 if top % LANES == 0 else 0):
            sample_tile_row(plane_at(plates, index), shifts[index], top // LANES, taps, edge, tile, lines[index])
        for y in range(top, min(top + CALM_CELL, rows)):
            _add_row(noisy[y], estimate[y], lines[0, y % LANES], lines[1, y % LANES], share, step[y], sums)
        weight = np.float32(1 / (CALM_CELL * min(CALM_CELL, rows - top)))
        for kind in range(len(sums)):
            own, out = sums[kind], means[kind, top // CALM_CELL]
            for x in range(columns, CALM_CELL * len(out)):
                own[x] = own[columns - 1]
            for x in range(len(out)):
                out[x] = weight * (own[4 * x] + own[4 * x + 1] + own[4 * x + 2] + own[4 * x + 3])
            for x in range(len(own)):
                own[x] = 0


@helper
def _add_row(
    noisy: Floats, estimate: Floats, near: Floats, far: Floats, share: float, step: Floats, sums: Floats
) -> None:
    # A loop over many arrays is not vectorised, since any two might overlap.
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
def _take(estimate: Floats, gains: Floats, added: Floats, lines: Floats, step: Floats) -> None:
    rows, cells = gains.shape
    for y in range(len(step)):
        place = min(max((y + 0.5) / CALM_CELL - 0.5, 0.0), rows - 1.0)
        top, down = int(place), np.float32(place - int(place))
        for index, values in enumerate((gains, added)):
            upper, lower, line, wide = values[top], values[min(top + 1, rows - 1)], lines[index], lines[2 + index]
            for x in range(cells):
                line[x + 1] = upper[x] + down * (lower[x] - upper[x])
            line[0], line[cells + 1] = line[1], line[cells]
            for x in range(cells):
                own, left, right = line[x + 1], line[x] - line[x + 1], line[x + 2] - line[x + 1]
                wide[4 * x], wide[4 * x + 1] = own + np.float32(0.375) * left, own + np.float32(0.125) * left
                wide[4 * x + 2], wide[4 * x + 3] = own + np.float32(0.125) * right, own + np.float32(0.375) * right
        before, out, gain, more = estimate[y], step[y], lines[2], lines[3]
        for x in range(len(out)):
            out[x] = before[x] + gain[x] * out[x] + more[x]
