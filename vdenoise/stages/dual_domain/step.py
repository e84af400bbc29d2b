"""One application of the dual-domain filter."""

from vdenoise.frames import Shape
from vdenoise.stages.channels import Channels, Strip, filter_band
from vdenoise.stages.dual_domain.parameters import Step
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import band_count


def step_cost(radius: int) -> float:
    return 0.25 * (radius + 1) ** 3 + 4.0 * (radius + 1) ** 2


def step_bands(radius: int, shape: Shape) -> int:
    return band_count(shape, 0.5 * (radius + 1) ** 3 + 8 * (radius + 1) ** 2, min_rows=4)


def apply_step(window: Window, gray: Step, colour: Step | None = None) -> list[Piece]:
    """Filter the window's band. All but gray, and luma on its own, take `colour` if it is given."""
    from vdenoise.stages.dual_domain.ddf_kernel import filter_strip

    def method(strip: Strip, channels: Channels) -> list[Piece]:
        noise = [window.noise[strip.frame][plane] for plane in strip.planes]
        step = colour if colour and len(strip.steering) > 1 else gray
        return strip.pieces(filter_strip(channels, noise, strip.shape[1], step))

    return filter_band(window, gray.radius, method)
