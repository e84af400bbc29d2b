"""The undecimated Haar transform, which equals spinning through all shifts.

A plane is treated as one long line. What wraps from a row's end to the next row's start stays inside the margin.
"""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, select, store
from vdenoise.noise.model import SPECTRUM_SIZE, PlaneNoise
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import Channels, Strip


def filter_strip(threshold: float, scales: int, window: Window, strip: Strip, channels: Channels) -> list[Piece]:
    """Threshold the strip's planes. Its margin must be 2^scales, since that much comes back wrong."""
    planes = channels.noisy[: len(strip.planes)].copy()
    for index, plane, variance in zip(strip.planes, planes, channels.variance, strict=True):
        limits = threshold**2 * _detail_variances(window.noise[strip.frame][index], scales)
        _threshold(plane, variance, limits, aligned(scales, 3, plane.size))
    return strip.pieces(planes[:, strip.margin : -strip.margin, strip.margin :])


def _detail_variances(noise: PlaneNoise, scales: int) -> Floats:
    """Return the (scales, 3) variances of the orthonormal differences of unit noise: across, down, and both ways."""
    samples = 16
    angles = np.pi * (np.arange(SPECTRUM_SIZE * samples) + 0.5) / (SPECTRUM_SIZE * samples)
    passed, variances = np.ones_like(angles), []
    for level in range(scales):
        cosine = np.cos(angles * 2**level)
        passed, stopped = passed * (1 + cosine), passed * (1 - cosine)
        low, high = (energy.reshape(SPECTRUM_SIZE, samples).sum(axis=1) / len(angles) for energy in (passed, stopped))
        variances.append([down @ noise.spectrum @ across for down, across in ((low, high), (high, low), (high, high))])
    return np.array(variances, np.float32)


@kernel
def _threshold(low: Floats, variance: Floats, limits: Floats, details: Floats) -> None:
    """Transform, threshold and invert `low` in place. `limits` holds squared thresholds, in units of `variance`."""
    for level in range(len(limits)):
        right = 1 << level
        down = right * low.shape[1]
        for at in range(0, low.size - down - right - LANES + 1, LANES):  # Forwards, since it reads ahead.
            a, b, c, d = load(low, at), load(low, at + right), load(low, at + down), load(low, at + down + right)
            store(low, at, ((a + b) + (c + d)) * 0.5)
            noise = load(variance, at + down + right)
            for kind, twice in enumerate(((a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d))):
                detail = twice * 0.5
                store(details[level, kind], at, select(detail * detail > noise * limits[level, kind], detail, 0.0))
    for level in range(len(limits) - 1, -1, -1):
        right = 1 << level
        down = right * low.shape[1]
        across, vertical, diagonal = details[level, 0], details[level, 1], details[level, 2]
        for at in range(low.size - LANES, down + right - 1, -LANES):  # Backwards, since it reads behind.
            p, q, r = at - right, at - down, at - down - right
            value = load(low, at) + load(low, p) + load(low, q) + load(low, r)
            value += load(across, at) - load(across, p) + load(across, q) - load(across, r)
            value += load(vertical, at) + load(vertical, p) - load(vertical, q) - load(vertical, r)
            value += load(diagonal, at) - load(diagonal, p) - load(diagonal, q) + load(diagonal, r)
            store(low, at, value * 0.125)
