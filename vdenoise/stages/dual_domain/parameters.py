"""What tells the uses of the dual-domain filter apart."""

from enum import IntEnum
from typing import NamedTuple


class Falloff(IntEnum):
    """How a weight falls with t, a squared distance in units of its range. A positive n means cos(sqrt(t / n))^n."""

    GAUSSIAN = 0  # exp(-t)
    EPANECHNIKOV = -1  # max(0, 1 - t)
    DDID = -2  # 1 - exp(-1 / t)


class Step(NamedTuple):
    """The window and the two kernels. Ranges are in noise variances."""

    radius: int
    sigma_s: float
    gamma_r: float
    gamma_f: float
    range_falloff: int = Falloff.GAUSSIAN
    fourier_falloff: int = Falloff.EPANECHNIKOV
    confidence: float = 1.0
