"""An estimate of how hard a plane was compressed, from the traces that JPEG and MPEG leave on their 8x8 grid."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.dct import dct_basis

_GRID = 8
_MAX_LINES, _MAX_BLOCKS, _MAX_COEFFICIENTS = 256, 4096, 256
_STANDARD_ERRORS = 3.0  # Chance lines up a few edges of a clean picture too.
_QUANTISERS = np.geomspace(2.8, 480, 640, dtype=np.float32)  # Not whole numbers: the picture may have been rescaled.
_MIN_FIT = 0.4


def compression_sigma(luma: Floats) -> float:
    """Return the sigma at which gray deblocking does best, or zero if no grid shows. The grid may start anywhere."""
    (left, step_across), (top, step_down) = _find_grid(luma), _find_grid(luma.T)
    fit, quantiser = max(_fit_quantiser(luma[y:, x:]) for y, x in {(0, 0), (top, left)})
    if fit > _MIN_FIT:
        return float(2.66 * quantiser**0.65)  # Through the paper's 20, 25 and 40 for JPEG qualities 30, 20 and 10.
    # Predicted frames have no quantiser to read. Fitted to MPEG-2 and MPEG-4 clips.
    return float(9 * (step_across * step_down) ** 0.25)


def _find_grid(plane: Floats) -> tuple[int, float]:
    """Return the column where blocks start, and by how many levels the steps there surely exceed those inside."""
    slopes = np.diff(plane[:: (len(plane) // _MAX_LINES) | 1], axis=1)
    blocks = (slopes.shape[1] - 2) // _GRID
    if blocks < 3:
        return 0, 0.0
    steps = np.abs(slopes[:, 1:-1] - (slopes[:, :-2] + slopes[:, 2:]) / 2).mean(axis=0)
    steps = steps[: blocks * _GRID].reshape(blocks, _GRID)
    phase = int(np.sqrt(steps).mean(axis=0).argmax())
    inside = (phase + np.arange(2, _GRID - 1)) % _GRID  # A step also raises the measure of its two neighbours.
    excess = steps[:, phase] - steps[:, inside].mean(axis=1)
    sure = excess.mean() - _STANDARD_ERRORS * excess.std(ddof=1) / np.sqrt(blocks)
    return (phase + 2) % _GRID, max(float(sure), 0.0)


def _fit_quantiser(plane: Floats) -> tuple[float, float]:
    """Return how well, up to 1, the blocks' lowest frequencies sit on multiples of a step, and the typical step."""
    rows, columns = (size // _GRID for size in plane.shape)
    blocks = plane[: rows * _GRID, : columns * _GRID].reshape(rows, _GRID, columns, _GRID)
    row, column = np.divmod(np.arange(0, rows * columns, (rows * columns // _MAX_BLOCKS) | 1), max(columns, 1))
    basis = dct_basis(_GRID)[:3]
    lowest = np.abs(basis @ blocks[row, :, column] @ basis.T).reshape(-1, 9).T[1:]
    fits, steps = np.array([_fit_lattice(coefficients) for coefficients in lowest]).T
    fit = np.sort(fits)[-3]  # In a smooth picture, only the very lowest are not all zero.
    return float(fit), float(np.median(steps[fits >= min(fit, _MIN_FIT)]))


def _fit_lattice(magnitudes: Floats) -> tuple[float, float]:
    """Return how well, up to 1, the magnitudes sit on multiples of a step, and the largest step that fits so well."""
    values = magnitudes[magnitudes > 2]  # Rounding the pixels makes this much of a zero.
    values = values[:: len(values) // _MAX_COEFFICIENTS + 1]
    multiples = values / _QUANTISERS[:, None]
    counted = multiples > 0.25  # Near zero, every step fits.
    fits = (np.cos(2 * np.pi * multiples) * counted).sum(axis=1) / (counted.sum(axis=1) + 20)
    # A step's halves and thirds fit nearly as well as it does.
    best = np.flatnonzero(fits >= fits.max() - 0.1 * abs(fits.max()))[-1]
    return float(fits.max()), float(_QUANTISERS[best])
