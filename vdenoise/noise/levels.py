"""Smooth curves of the noise's level: by brightness, and over time."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.floor import Reading

BINS = 12
_BEND = 0.15  # How much the logarithm of the variance is expected to bend from bin to bin.
_SLOPE = 0.6
_WIDEST = 7.0  # A factor of 33 in sigma. Noiseless parts of a clip would take the logarithms anywhere.
_STEADY = 0.15  # Smaller changes of the logarithm of the variance are the picture's doing or the codec's.


def brightness_bins(brightness: Floats) -> tuple[Floats, np.ndarray]:
    """The centres of BINS equal bins over the range that occurs, and each value's bin."""
    low, high = np.quantile(brightness, (0.002, 0.998))
    width = max(float(high - low) / BINS, 4.0)
    bins = np.clip((brightness - low) / width, 0, BINS - 1).astype(np.intp)
    return (low + width * (np.arange(BINS) + 0.5)).astype(np.float32), bins


def fit_levels(reading: Reading) -> Floats:
    """The logarithm of the variance in each bin: smooth, and exactly constant unless the reading shows otherwise."""
    error = reading.error.astype(np.float64) ** 2 + 0.02**2
    loose = 1 / (error + reading.slack**2)
    level = float(np.average(reading.likely, weights=loose))
    if all(_allows(reading, level, 1 / error, width) for width in (1, 4)):
        return np.full(BINS, np.clip(level, -_WIDEST, _WIDEST), np.float32)
    terms = np.vstack([np.diff(np.eye(BINS), 2, axis=0) / _BEND, np.diff(np.eye(BINS), axis=0) / _SLOPE])
    over, inlier = np.zeros(BINS), np.ones(BINS)
    for _ in range(6):
        trusted = (1 - over) * loose * inlier
        weight = trusted + over / error
        pull = trusted * reading.likely + over / error * reading.bound
        curve = np.linalg.solve(np.diag(weight) + terms.T @ terms, pull)
        over = (over + (curve > reading.bound)) / 2
        inlier = 1 / (1 + (np.maximum(reading.likely - curve, 0) / 0.25) ** 2)  # Some tones occur only on edges.
    return np.clip(curve, -_WIDEST, _WIDEST).astype(np.float32)


def _allows(reading: Reading, level: float, precision: np.ndarray, width: int) -> bool:
    """Whether each run of `width` bins agrees with one level."""
    total = precision.reshape(-1, width).sum(axis=1) + 1e-9
    excess, slack = (
        (v * precision).reshape(-1, width).sum(axis=1) / total for v in (reading.bound - level, reading.slack)
    )
    chance = 3.3 / np.sqrt(total) + 0.1 / np.sqrt(width)
    return bool(np.all((-chance < excess) & (excess < chance + 2 * slack)))


def fit_gains(reading: Reading) -> Floats:
    """The logarithm of each sample's relative variance. Ramps and steps stay; lone outliers and pumping go."""
    seen = np.flatnonzero(np.isfinite(reading.error))
    count = len(reading.error)
    if len(seen) < 3:
        return np.zeros(count, np.float32)
    gains = _running_median(np.interp(np.arange(count), seen, reading.likely[seen]))
    gains -= np.median(gains)
    if np.abs(gains).max() < _STEADY + np.median(2 * reading.error[seen] + 1.5 * reading.slack[seen]):
        return np.zeros(count, np.float32)
    return np.clip(gains, -_WIDEST, _WIDEST).astype(np.float32)


def _running_median(values: np.ndarray) -> np.ndarray:
    """Of three, with Tukey's rule at the ends, which keeps a ramp whole."""
    inner = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    if len(inner) < 2:
        return values if inner[0] == values[1] else np.full(len(values), inner[0])
    first = np.median([values[0], inner[0], 3 * inner[0] - 2 * inner[1]])
    last = np.median([values[-1], inner[-1], 3 * inner[-1] - 2 * inner[-2]])
    return np.concatenate([[first], inner, [last]])
