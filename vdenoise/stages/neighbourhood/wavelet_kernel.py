"""The undecimated Haar transform, which equals spinning through all shifts.

A plane is treated as one long line. What wraps from a row's end to the next row's start stays inside the margin.
"""

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, select, store


def thresholded(plane: Floats, variance: Floats, limits: Floats) -> Floats:
    """`limits` is (scales, 3) squared thresholds, in units of `variance`. A margin of 2^scales comes back wrong.

    The plane's width is a multiple of LANES.
    """
    low = plane.copy()
    _threshold(low, variance, limits, aligned(len(limits), 3, plane.size))
    return low


@kernel
def _threshold(low: Floats, variance: Floats, limits: Floats, details: Floats) -> None:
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
