"""Measuring the noise in an area that the user knows to be flat: all that varies in it, but for gentle shading."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vdenoise.flow.resampling import halved
from vdenoise.frames import Floats
from vdenoise.noise.band_statistics import BAND_MEANS
from vdenoise.noise.blocks import SCALES, TINY, block_dct
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.model import MAX_PERSISTENCE, PlaneNoise
from vdenoise.noise.spectrum import fit_spectrum

MIN_FLAT_SIDE = 4 * BLOCK_SIZE  # In luma pixels, so that subsampled chroma still has blocks.
_UNEVEN = 6  # The busiest tenth of the blocks has this many times the energy of the median one where there is an edge.


def flat_area_noise(
    whole: PlaneNoise, areas: Sequence[Floats], brightness: float, place: tuple[float, float]
) -> PlaneNoise:
    """Return the `whole` frame's noise with the level, spectrum and persistence of a flat area.

    `areas` are its samples in consecutive frames, and `place` is its middle, in shares of the plane.
    """
    if min(areas[0].shape) < BLOCK_SIZE:  # Chroma that is subsampled four times.
        return whole
    residuals = [_without_shading(area) for area in areas]
    variances, planes = [], residuals
    for scale in SCALES:
        if scale == 1 or min(planes[0].shape) >= 2 * BLOCK_SIZE:
            variances.append(np.log(_energies(planes, scale).mean(axis=0) @ BAND_MEANS + TINY))
            planes = [halved(plane) for plane in planes]
    power = fit_spectrum(variances, np.size(residuals) / BLOCK_SIZE**2)
    kept = np.mean(np.multiply(residuals[1:], residuals[:-1])) / (np.var(residuals) + TINY) if areas[1:] else 0
    expected = whole.sigma_at(np.array(brightness)) * whole.cropped(*np.reshape(place, (2, 1))).shading[0, 0]
    return replace(
        whole.scaled(float(np.sqrt(power.mean()) / expected)),
        spectrum=power / power.mean(),
        persistence=float(np.clip(kept, 0, MAX_PERSISTENCE)),
        margin=max(whole.margin, 1),
    )


def is_flat(luma: Floats) -> bool:
    middle, busy = np.quantile(_energies([_without_shading(luma)], 1).mean(axis=1), (0.5, 0.9))
    return bool(busy < _UNEVEN * (middle + 1))


def _energies(planes: Sequence[Floats], scale: int) -> Floats:
    """Return the (blocks, 64) squared DCT coefficients of overlapping grids."""
    starts = range(0, BLOCK_SIZE, 3)
    return np.square(np.concatenate([block_dct(p[y:, x:], scale) for p in planes for y in starts for x in starts]))


def _without_shading(area: Floats) -> Floats:
    """Subtract the least-squares fit by a surface that is quadratic along each axis."""
    down, across = (np.linalg.qr(np.vander(np.linspace(-1, 1, size), 3))[0] for size in area.shape)
    return np.asarray(area - down @ (down.T @ area @ across) @ across.T, np.float32)
