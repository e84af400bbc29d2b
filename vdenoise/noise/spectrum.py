"""Fitting a smooth spectrum to the variances of DCT bands at several scales."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.band_statistics import BAND_MEANS, BAND_SIZES
from vdenoise.noise.blocks import SCALES
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.model import SPECTRUM_SIZE, dct_response, interpolation_weights

_KNOTS = np.array([0, 2, 4.5, 8, 12, 17, 22, 27, 31])  # The logarithm of the power is bilinear between these bands.
_SPLINE = interpolation_weights(np.arange(SPECTRUM_SIZE), _KNOTS)
_STIFFNESS = 2e-4
_CHANCE = 0.025  # The variance among the bands' logarithms that white noise over a picture shows.
_ITERATIONS = 5


def fit_spectrum(variances: Sequence[np.ndarray], blocks: float) -> Floats:
    """Return the power in each band, from the logarithms of the variances that so many blocks gave at each scale.

    It is drawn towards white by as much as chance could explain, so white noise mostly comes out exactly white.
    """
    observed = np.concatenate(variances)
    weights = np.concatenate([BAND_SIZES / scale**3 for scale in SCALES[: len(variances)]])
    weights /= weights.sum()
    level = weights @ observed
    spread, chance = weights @ (observed - level) ** 2, _CHANCE + BLOCK_SIZE / blocks
    if spread <= chance:
        return np.full((SPECTRUM_SIZE, SPECTRUM_SIZE), np.exp(level), np.float32)
    return np.exp(level + _smooth_fit((observed - level) * (1 - (chance / spread) ** 2), weights)).astype(np.float32)


def _smooth_fit(observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit the logarithm of the power at the knots by Gauss-Newton steps, and return it for every band."""
    scales, penalty = SCALES[: len(observed) // len(BAND_SIZES)], _STIFFNESS * _penalty()
    finest = np.append(observed[0], (BAND_MEANS > 0)[1:] @ observed[: len(BAND_SIZES)]).reshape(BLOCK_SIZE, BLOCK_SIZE)
    nearest = (_KNOTS * BLOCK_SIZE / SPECTRUM_SIZE).astype(int)
    knots = finest[np.ix_(nearest, nearest)]
    for _ in range(_ITERATIONS):
        slopes = np.concatenate([_slopes(np.exp(_SPLINE @ knots @ _SPLINE.T), scale) for scale in scales])
        variance = slopes.sum(axis=1)
        slopes /= variance[:, None]
        pull = slopes.T @ (weights * (observed - np.log(variance))) - penalty @ knots.ravel()
        knots = knots + np.linalg.solve((slopes.T * weights) @ slopes + penalty, pull).clip(-2, 2).reshape(knots.shape)
    return np.asarray(_SPLINE @ knots @ _SPLINE.T)


def _slopes(power: np.ndarray, scale: int) -> np.ndarray:
    """Return the (bands, knots) derivatives of each band's variance by each knot's logarithm."""
    share = (dct_response(BLOCK_SIZE, scale)[:, None, :] * _SPLINE.T).reshape(-1, SPECTRUM_SIZE)
    slopes = (share @ power @ share.T).reshape(BLOCK_SIZE, len(_KNOTS), BLOCK_SIZE, len(_KNOTS))
    return np.asarray(BAND_MEANS.T @ slopes.swapaxes(1, 2).reshape(BLOCK_SIZE * BLOCK_SIZE, -1))


@cache
def _penalty() -> np.ndarray:
    """Return the prior: little curvature, nearly separable, and level at zero frequency as any blurred noise is."""
    same = np.eye(len(_KNOTS))
    steps = np.diff(same, axis=0)
    slopes = steps / np.diff(_KNOTS)[:, None] * np.diff(_KNOTS).mean()
    along = np.vstack([np.diff(slopes, axis=0), slopes[:1]])
    terms = np.vstack([np.kron(along, same), np.kron(same, along), 2 * np.kron(steps, steps)])
    return terms.T @ terms
