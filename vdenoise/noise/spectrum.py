"""A smooth spectrum from readings of DCT variances at several scales."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.blocks import SCALES, scale_response
from vdenoise.noise.floor import Reading
from vdenoise.noise.masks import SIZE
from vdenoise.noise.model import SPECTRUM_SIZE

_KNOTS = np.array([0, 2, 4.5, 8, 12, 17, 22, 27, 31])  # The logarithm of the power is bilinear between these bands.
_ROW, _COLUMN = np.divmod(np.arange(1, SIZE * SIZE), SIZE)
_ORDER = np.digitize(_ROW + _COLUMN, [3, 6, 10])
_SECTORS = [side & (order == _ORDER) for order in range(4) for side in (_ROW > _COLUMN, _ROW < _COLUMN)]
_MODEL_ERROR = 0.03
_WHITE_TOLERANCE = 0.12  # In the logarithm of the variance, at the finest scale.


def fit_spectrum(readings: Sequence[Reading]) -> Floats:
    """The power in each band, given a reading of the 64 coefficients for the first few of SCALES.

    It is exactly constant unless the readings show otherwise.
    """
    white = _white_level(readings[0])
    if all(_allows(reading, white, _WHITE_TOLERANCE * scale) for reading, scale in zip(readings, SCALES, strict=False)):
        return np.full((SPECTRUM_SIZE, SPECTRUM_SIZE), np.exp(white), np.float32)
    power = _smooth_fit(readings)
    return np.maximum(power, power.mean() * np.float32(1e-5))


def _white_level(reading: Reading) -> float:
    weight = 1 / (reading.error[1:] ** 2 + (3 * reading.slack[1:]) ** 2)
    return float(np.average(reading.likely[1:] + reading.error[1:] ** 2 / 2, weights=weight))


def _allows(reading: Reading, level: float, tolerance: float) -> bool:
    for sector in _SECTORS:
        excess = reading.bound[1:][sector].mean() - level
        chance = 3 * reading.error[1:][sector].mean() / np.sqrt(sector.sum()) + tolerance
        if not -chance < excess < chance + 4 * reading.slack[1:][sector].mean():
            return False
    return True


def _smooth_fit(readings: Sequence[Reading]) -> Floats:
    """Gauss-Newton on the logarithms. The fit may pass well under a doubtful reading, but not over it."""
    bound, likely, error, slack = (
        np.concatenate([getattr(reading, name)[1:] for reading in readings]).astype(np.float64)
        for name in ("bound", "likely", "error", "slack")
    )
    error = error**2 + _MODEL_ERROR**2
    hats, penalty = _hats(), _roughness()
    nearest = (_KNOTS * SIZE / SPECTRUM_SIZE).astype(int)
    first = np.append(likely[0], likely[: SIZE * SIZE - 1]).reshape(SIZE, SIZE)
    knots = first[np.ix_(nearest, nearest)].ravel()
    over = np.zeros(len(bound))
    for step in range(5):
        power = np.exp(hats @ knots.reshape(len(_KNOTS), -1) @ hats.T)
        slopes = np.concatenate([_slopes(power, scale) for scale in SCALES[: len(readings)]])
        variance = slopes.sum(axis=1)
        slopes /= variance[:, None]
        fitted = np.log(variance)
        over = (over + (fitted > bound)) / 2 if step else over
        loose, firm = (1 - over) / (error + (2 * slack) ** 2), over / error
        pull = loose * (likely - fitted) + firm * (bound - fitted)
        normal = (slopes.T * (loose + firm)) @ slopes + penalty + 1e-3 * np.eye(len(knots))
        knots = knots + np.clip(np.linalg.solve(normal, slopes.T @ pull - penalty @ knots), -2, 2)
    return np.exp(hats @ knots.reshape(len(_KNOTS), -1) @ hats.T).astype(np.float32)


def _slopes(power: np.ndarray, scale: int) -> np.ndarray:
    """(63, knots): the derivative of each coefficient's variance by each knot's logarithm."""
    share = (scale_response(scale)[:, None, :] * _hats().T).reshape(-1, SPECTRUM_SIZE)
    slopes = (share @ power @ share.T).reshape(SIZE, len(_KNOTS), SIZE, len(_KNOTS))
    return slopes.swapaxes(1, 2).reshape(SIZE * SIZE, -1)[1:]


@cache
def _hats() -> np.ndarray:
    return np.stack([np.interp(np.arange(SPECTRUM_SIZE), _KNOTS, one) for one in np.eye(len(_KNOTS))], axis=1)


@cache
def _roughness() -> np.ndarray:
    """The prior: little curvature, nearly separable, and level near zero frequency as any blurred noise is."""
    same = np.eye(len(_KNOTS))
    steps = np.diff(same, axis=0)
    bends = np.diff(steps / np.diff(_KNOTS)[:, None] * 4.5, axis=0)
    along = np.vstack([bends / 0.5, steps[:1] / 0.15, steps[1:2] / 0.4])
    terms = np.vstack([np.kron(along, same), np.kron(same, along), np.kron(steps, steps) / 0.2])
    return terms.T @ terms
