"""One application of the dual-domain filter, and what tells its uses apart."""

from enum import IntEnum
from typing import NamedTuple

from vdenoise.frames import Shape
from vdenoise.stages.channels import Channels, Strip, filter_band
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


def apply_step(window: Window, gray: Step, colour: Step | None = None) -> list[Piece]:
    """Filter the window's band. All but gray, and luma on its own, take `colour` if it is given."""
    from vdenoise.stages.dual_domain.ddf_kernel import filter_strip

    def method(strip: Strip, channels: Channels) -> list[Piece]:
        noise = [window.noise[strip.frame][plane] for plane in strip.planes]
        step = colour if colour and len(strip.steering) > 1 else gray
        return strip.pieces(filter_strip(channels, noise, strip.shape[1], step))

    return filter_band(window, gray.radius, method)
