"""One application of the dual-domain filter, and what tells its uses apart."""

from enum import IntEnum
from typing import NamedTuple

from vdenoise.frames import Frame, Shape
from vdenoise.noise.model import Noise
from vdenoise.stages.channels import strips_of
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import strip_count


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


def step_cost(radius: int) -> float:
    return 0.25 * (radius + 1) ** 3 + 4.0 * (radius + 1) ** 2


def step_bands(radius: int, shape: Shape) -> int:
    return strip_count(shape, 2 * step_cost(radius), min_rows=4)  # Twice: there may be chroma.


def filter_frame(window: Window, guide: Frame, noise: Noise, gray: Step, colour: Step | None = None) -> list[Piece]:
    """The window's band of its own frame. Planes that are filtered together take `colour` if it is given."""
    from vdenoise.stages.dual_domain.ddf_kernel import filter_strip

    frame, pieces = window.own.start, []
    for strip in strips_of(guide, window.band, gray.radius):
        step = colour if colour and len(strip.planes) > 1 else gray
        channels = strip.channels(window.noisy[frame], guide, noise)
        results = filter_strip(channels, [noise[plane] for plane in strip.planes], strip.shape[1], step)
        pieces += strip.pieces(frame, results)
    return pieces
