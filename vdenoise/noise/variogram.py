"""Bounding the noise by the differences of nearby samples.

Where every block holds an edge and the motion cannot be followed, all other readings take picture for noise. But most
pairs of samples still lie on one side of any edge, and noise cannot be larger than what they show.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.dct import dct_basis
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.model import BAND_CENTRES, SPECTRUM_SIZE

_LAGS = (1, 2, 4)
_QUANTILE = 0.3
_ROUNDING = 0.9  # Just under one level.
_MIN_KEPT = 0.4
_TOLERANCE = 1.2  # Uneven noise has more small differences than Gaussian noise of its variance.


def differences(coefficients: Floats) -> Floats:
    """Return (blocks, directions, pairs) differences from the blocks' DCT: at each lag down, and then across."""
    return np.abs(coefficients @ _pairs().reshape(-1, BLOCK_SIZE * BLOCK_SIZE).T).reshape(-1, *_pairs().shape[:2])


def bounded(power: Floats, pairs: Floats, levels: Floats, blank: float = 0.0) -> Floats:
    """Return the power spectrum with its peaks cut off as far as the `differences` in `pairs` demand.

    Args:
        levels: The logarithm of each block's relative variance.
        blank: The share of the picture that has no blocks because it is perfectly flat, as in a drawing.
    """
    # Equal samples say nothing: rounding makes them, and so does enlarging chroma by repeating it.
    by_direction = zip(pairs.swapaxes(0, 1), (pairs * np.exp(-levels / 2)[:, None, None]).swapaxes(0, 1), strict=True)
    unequal = (np.append(relative[own > _ROUNDING], _ROUNDING) for own, relative in by_direction)
    small = np.array([np.quantile(one, _QUANTILE) for one in unequal]) * max(1 - blank / _QUANTILE, 0)
    small = np.maximum(small, _ROUNDING / 2)
    allowed = np.square(_TOLERANCE * small / NormalDist().inv_cdf((1 + _QUANTILE) / 2))
    order = np.argsort(power, axis=None)
    rising, weights = power.ravel()[order], _responses()[:, order]
    # The variance of each direction's differences if the spectrum were cut at each of its own values.
    cut = np.cumsum(weights * rising, axis=1) + rising * (weights.sum(axis=1, keepdims=True) - weights.cumsum(axis=1))
    limit = min(np.interp(most, [0, *variances], [0, *rising]) for most, variances in zip(allowed, cut, strict=True))
    kept = np.minimum(power, np.float32(limit))
    # A large cut shows that picture was read, and then edges have raised the bound too.
    return np.asarray(kept * max(kept.mean() / power.mean(), _MIN_KEPT), np.float32)


@cache
def _pairs() -> Floats:
    """Return (directions, pairs, 64) weights that give the difference of two samples from a block's DCT."""
    samples = dct_basis(BLOCK_SIZE).T  # Each sample of a line, from its coefficients.
    starts = range(BLOCK_SIZE - max(_LAGS))
    lines = [[(samples[at + lag] - samples[at], samples[2 * at]) for at in starts] for lag in _LAGS]
    return np.array([[np.kron(*pair[::way]) for pair in line] for way in (1, -1) for line in lines], np.float32)


@cache
def _responses() -> np.ndarray:
    """Return (directions, bands): what each band of a spectrum adds to the variance of a difference."""
    along, even = [2 - 2 * np.cos(lag * BAND_CENTRES) for lag in _LAGS], np.ones(SPECTRUM_SIZE)
    return np.array([np.kron(*(one, even)[::way]) for way in (1, -1) for one in along]) / SPECTRUM_SIZE**2
