"""PSNR and SSIM of planes."""

import math

import cv2
import numpy as np

from vdenoise.frames import Floats

_WINDOW, _WINDOW_SIGMA = 11, 1.5


def squared_error(first: Floats, second: Floats) -> float:
    """Return the mean squared error over all samples."""
    return float(np.square(first - second, dtype=np.float64).mean())


def psnr(mean_squared_error: float, peak: float = 255) -> float:
    return 10 * math.log10(peak**2 / mean_squared_error) if mean_squared_error else math.inf


def ssim(first: Floats, second: Floats, peak: float = 255) -> float:
    """Return SSIM (Wang et al., 2004) wherever its Gaussian window fits. For a smaller plane the window shrinks."""
    down, across = (min(_WINDOW, size - 1 + size % 2) for size in first.shape)
    kernels = [cv2.getGaussianKernel(size, _WINDOW_SIGMA) for size in (across, down)]
    inside = np.s_[down // 2 : len(first) - down // 2, across // 2 : first.shape[1] - across // 2]

    def local_mean(plane: Floats) -> Floats:
        return np.asarray(cv2.sepFilter2D(plane, -1, kernels[0], kernels[1]), np.float32)[inside]

    # In terms of the sum and the difference, equal planes score exactly 1. Centring keeps float32 precise.
    total, difference = first + second - np.float32(peak), first - second
    total_mean, difference_mean = local_mean(total), local_mean(difference)
    total_variance = np.maximum(local_mean(total * total) - total_mean**2, 0)
    difference_variance = np.maximum(local_mean(difference * difference) - difference_mean**2, 0)
    brightness = _agreement((total_mean + np.float32(peak)) ** 2, difference_mean**2, (0.01 * peak) ** 2)
    structure = _agreement(total_variance, difference_variance, (0.03 * peak) ** 2)
    return float(np.mean(brightness * structure, dtype=np.float64))


def _agreement(of_total: Floats, of_difference: Floats, constant: float) -> Floats:
    steadied = of_total + np.float32(2 * constant)
    return np.divide(steadied - of_difference, steadied + of_difference, dtype=np.float32)
