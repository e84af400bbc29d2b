"""Statistics that a few outliers do not sway, and the block means that many of them are taken over."""

from statistics import NormalDist

import numpy as np

from vdenoise.frames import Floats


def median_magnitude(values: np.ndarray) -> float:
    return float(np.median(np.abs(values)))


def mad_sigma(values: np.ndarray) -> float:
    """Estimate the standard deviation of Gaussian values with a mean of zero, from their median magnitude."""
    return median_magnitude(values) / NormalDist().inv_cdf(0.75)


def trimmed_mean(values: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """Return the mean along the first axis, without so many of the lowest and of the highest values."""
    return np.asarray(np.sort(values, axis=0)[lowest : len(values) - highest].mean(axis=0))


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, axis=None)
    sums = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order[np.searchsorted(sums, sums[-1] / 2)]])


def median_of_three(first: np.ndarray, second: np.ndarray, third: np.ndarray | float) -> Floats:
    """Return the median element by element, many times faster than `np.median` does."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return np.maximum(low, np.minimum(high, third, out=high), out=low)


def running_median(values: np.ndarray) -> np.ndarray:
    """Return the medians of three neighbours, with Tukey's rule at the ends. Ramps and steps stay, and spikes go."""
    if len(values) < 4:
        return np.full(len(values), np.median(values))
    inner = median_of_three(values[:-2], values[1:-1], values[2:])
    first = np.median([values[0], inner[0], 3 * inner[0] - 2 * inner[1]])
    last = np.median([values[-1], inner[-1], 3 * inner[-1] - 2 * inner[-2]])
    return np.concatenate([[first], inner, [last]])


def clipped_local_mean(values: np.ndarray, window: tuple[int, int], limit: float, rounds: int = 1) -> np.ndarray:
    """Return the mean in a (width, height) window, in which no value counts for more than `limit` times that mean.

    Each round clips the values by the mean of the round before.
    """
    import cv2  # Slow to load, and most users of this module do not need it.

    mean = cv2.blur(values, window)
    for _ in range(rounds):
        mean = cv2.blur(np.minimum(values, limit * mean), window)
    return mean


def block_means(plane: Floats, size: int = 8) -> Floats:
    """Return the mean of each whole square block of the plane."""
    rows, columns = (length // size for length in plane.shape)
    strips = plane[: rows * size, : columns * size].reshape(rows, size, -1).sum(axis=1)
    return (strips.reshape(-1, size) @ np.full(size, 1 / size**2, np.float32)).reshape(rows, columns)
