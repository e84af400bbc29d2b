"""Curvelet thresholding in overlapping tiles of one size, since setting up a transform is slow."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from curvelets.numpy import UDCT

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.strips import mirrored

_TILE = 256
_MARGIN = 32
_LEVELS = (_TILE // 4, _TILE // 4)
_CORE = _TILE - 2 * _MARGIN


def thresholded_rows(plane: Floats, luma: Floats, noise: PlaneNoise, rows: range, sigmas: float, scales: int) -> Floats:
    """Return some rows of the filtered plane. The noise's level follows from the frame's `luma`."""
    transform, (height, width) = _transform(scales), plane.shape
    luma = resized(luma, plane.shape)
    limits = [sigmas * spread for spread in _wedge_deviations(transform, noise)]
    out, shading = np.empty((len(rows), width), np.float32), noise.shading_of(plane.shape)
    for top, left in product(range(0, len(rows), _CORE), range(0, width, _CORE)):
        first_row, first_column = rows.start + top - _MARGIN, left - _MARGIN
        tile = np.ix_(
            mirrored(height, first_row, first_row + _TILE), mirrored(width, first_column, first_column + _TILE)
        )
        coefficients = transform.forward(plane[tile])
        level = noise.sigma_at(resized(luma[tile], _LEVELS)) * resized(shading[tile], _LEVELS)
        for wedge, limit in zip(_wedges(coefficients), limits, strict=True):
            wedge *= np.abs(wedge) > limit * resized(level, wedge.shape)
        core = out[top : top + _CORE, left : left + _CORE]
        core[:] = transform.backward(coefficients)[_MARGIN : _MARGIN + len(core), _MARGIN : _MARGIN + core.shape[1]]
    return out


@cache
def _transform(scales: int) -> Any:
    return UDCT((_TILE, _TILE), num_scales=scales, wedges_per_direction=3)


def _wedges(coefficients: Any) -> list[np.ndarray]:
    """Return the wedges of all scales but the coarsest, which is not thresholded."""
    return [wedge for scale in coefficients[1:] for direction in scale for wedge in direction]


def _wedge_deviations(transform: Any, noise: PlaneNoise) -> list[float]:
    """Return the RMS of each wedge's coefficients for unit noise, from an impulse that has the noise's spectrum."""
    impulse = _TILE * np.fft.ifft2(np.sqrt(noise.fourier_power(_TILE))).real.astype(np.float32)
    return [float(np.sqrt(np.mean(np.abs(wedge) ** 2))) for wedge in _wedges(transform.forward(impulse))]
