"""The noise's spectrum as a Gaussian window sees it."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.model import BAND_CENTRES, SPECTRUM_SIZE, PlaneNoise


def windowed_power(noise: PlaneNoise, sigma_s: float, vertical: np.ndarray, horizontal: np.ndarray) -> Floats:
    """Return the power of unit noise at each pair of frequencies, in radians. A narrow window smears the spectrum."""
    if not np.ptp(noise.spectrum):
        return np.ones((len(vertical), len(horizontal)), np.float32)
    down, across = _response(vertical, sigma_s), _response(horizontal, sigma_s)
    return np.maximum(down @ noise.spectrum @ across.T, 1e-6).astype(np.float32)


def _response(angles: np.ndarray, sigma_s: float) -> np.ndarray:
    """Return the share that each band of the noise's spectrum has in each of these frequencies."""
    offsets = (angles[:, None] - np.stack([BAND_CENTRES, -BAND_CENTRES])[:, None] + np.pi) % (2 * np.pi) - np.pi
    shares = np.exp(-np.square(offsets * min(sigma_s, SPECTRUM_SIZE))).sum(axis=0)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
