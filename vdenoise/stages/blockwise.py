"""Tools for stages that filter overlapping blocks: the blocks' positions, their window, and the noise in each.

Small tables are cached, since making them holds the GIL. Nothing may write to them.
"""

from functools import lru_cache

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Ints
from vdenoise.kernels.blurring import add_scaled, blur
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.dct import dct_basis
from vdenoise.noise.model import MAX_PERSISTENCE, PlaneNoise, shading_weights

BRIGHTNESS_CELL = 4  # Luma pixels to a cell of a variance map.
_NEARBY = np.full(3, 1 / 3, np.float32)


@lru_cache
def corners(length: int, size: int, step: int) -> Ints:
    """Return (2, count) block positions: two grids, half a step apart. Each covers `length`, and may end in repeats."""
    last, step = max(length - size, 0), min(step, size)
    grid = np.arange(-(-last // step) + 2) * step
    return np.clip([grid, grid - step // 2], 0, last).astype(np.int32)


@lru_cache
def taper(rows: int, columns: int) -> Floats:
    """Return a 2D Kaiser window, which hides the seams between blocks."""
    return np.outer(np.kaiser(rows, 2), np.kaiser(columns, 2)).astype(np.float32)


@lru_cache
def variance_in_time(frames: int, persistence: float) -> Floats:
    """Return the variance of each temporal DCT coefficient, for unit noise whose frames correlate by `persistence`."""
    apart = np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))
    basis = dct_basis(frames)
    return np.einsum("ki,ij,kj->k", basis, min(persistence, MAX_PERSISTENCE) ** apart, basis).astype(np.float32)


def spectrum_floor(noise: PlaneNoise, frames: int) -> float:
    """Return the lowest power that a frequency may be given, as a share of the noise's mean power.

    A frequency that seems almost free of noise still has a codec's outliers in it, the more so the less even the noise
    is. In a still, no other frames average them away.
    """
    return 0.1 + 0.6 * (noise.unevenness**0.5 if frames > 1 else 1)


def variance_map(noise: PlaneNoise, luma: Floats, part: tuple[float, float] = (0, 1), shrunk: int = 1) -> Floats:
    """Return the noise variance on a coarse grid over the frame, by each cell's place and brightness.

    Only the rows between two shares of the height are worked out; the rest get the typical variance. `luma`
    may have been `shrunk` by a factor already.
    """
    if noise.is_uniform:
        return np.square(noise.levels[:1, None])
    cell = BRIGHTNESS_CELL // shrunk
    rows, columns = (-(-length // cell) for length in luma.shape)
    start, stop = max(int(part[0] * rows) - 1, 0), min(int(part[1] * rows) + 2, rows)
    coarse = resized(luma[start * cell : stop * cell], (stop - start, columns))
    down, across = shading_weights(rows).T @ noise.shading, shading_weights(columns)
    spare, line = np.empty_like(coarse), np.empty(columns + len(_NEARBY), np.float32)
    out = np.empty((rows, columns), np.float32)
    _variances(coarse, start, noise.brightness, noise.levels, noise.sigma, down, across, _NEARBY, spare, line, out)
    return out if noise.areas is None else out * np.square(noise.areas_of(out.shape))


@kernel
def _variances(
    luma: Floats,
    top: int,
    knots: Floats,
    levels: Floats,
    sigma: float,
    down: Floats,
    across: Floats,
    taps: Floats,
    brightness: Floats,
    line: Floats,
    out: Floats,
) -> None:
    """Write the variance map to `out`. The shading is `down @ across`.

    `luma` covers the rows from `top` on. The rows that it does not cover get the level `sigma`.
    """
    blur(luma, taps, line, brightness)
    for y in range(len(out)):
        is_known, shading = top <= y < top + len(luma), out[y]
        for x in range(len(shading)):
            line[x], shading[x] = levels[0] if is_known else sigma, 0
        for knot in range(1, len(knots) if is_known else 0):
            row, low, rise = brightness[y - top], knots[knot - 1], levels[knot] - levels[knot - 1]
            pace = np.float32(1) / max(knots[knot] - low, np.float32(1e-6))
            for x in range(len(row)):
                line[x] += rise * min(max((row[x] - low) * pace, np.float32(0)), np.float32(1))
        for node in range(len(across)):
            add_scaled(across[node], down[y, node], shading)
        for x in range(len(shading)):
            shading[x] = (shading[x] * line[x]) ** 2


@helper
def variance_at(variances: Floats, y: int, x: int, rows: int, columns: int) -> float:
    """Look up a `variance_map` at a pixel of a plane of this size."""
    row, column = min(y, rows - 1) * variances.shape[0] // rows, min(x, columns - 1) * variances.shape[1] // columns
    return variances[row, column]
