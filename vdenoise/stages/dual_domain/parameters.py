"""The parameters of one application of the dual-domain filter."""

from typing import NamedTuple

# How a weight falls with t, a squared distance in units of its range. A positive n means cos(sqrt(t / n))^n.
GAUSSIAN = 0  # exp(-t)
EPANECHNIKOV = -1  # max(0, 1 - t)
DDID = -2  # 1 - exp(-1 / t)


class DdfStep(NamedTuple):
    """The filter's window, its bilateral kernel and its Fourier kernel. Ranges are in noise variances."""

    radius: int
    sigma_s: float
    gamma_r: float
    gamma_f: float
    range_falloff: int = GAUSSIAN
    fourier_falloff: int = EPANECHNIKOV
    confidence: float = 1.0
