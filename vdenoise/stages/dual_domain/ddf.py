"""The guided dual-domain filter, and what the stages that build on it share."""

from functools import partial
from typing import Annotated, ClassVar

from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.dual_domain.parameters import DdfStep
from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.strips import band_count, filter_band

Gamma = Annotated[float, Field(ge=0.01, le=1000)]  # A kernel's range, in noise variances.


class DualDomainStage(Stage):
    """A stage that applies the dual-domain filter. Its cost and its bands follow from the radius."""

    radius: int = Field(15, ge=1, le=48, description="Samples from the centre to the window's side. Higher is slower.")

    @property
    def cost(self) -> float:
        return 0.25 * (self.radius + 1) ** 3 + 4.0 * (self.radius + 1) ** 2

    def bands(self, shape: Shape) -> int:
        return band_count(shape, 0.5 * (self.radius + 1) ** 3 + 8 * (self.radius + 1) ** 2, min_rows=4)


class FixedWindowStage(DualDomainStage):
    """A dual-domain stage whose window the user sets."""

    sigma_s: float = Field(
        7, ge=0.5, le=48, description="Width of the window's Gaussian, in samples. Higher removes coarser faults."
    )


class Ddf(FixedWindowStage):
    """The guided dual-domain filter, which removes another denoiser's artefacts (Knaus and Zwicker's DDF).

    It filters the noisy frame again, frame by frame, so after a temporal stage `da3d` is the better choice.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)

    gamma_r: Gamma = Field(0.7, description="Range of the bilateral mask, in noise variances. Higher crosses edges.")
    gamma_f: Gamma = Field(2.3, description="Fourier range, in noise variances. Higher removes more noise and texture.")

    def run(self, window: Window) -> list[Piece]:
        return apply_step(window, DdfStep(self.radius, self.sigma_s, self.gamma_r, self.gamma_f))


def apply_step(window: Window, gray: DdfStep, colour: DdfStep | None = None) -> list[Piece]:
    """Filter the window's band once. Strips that hold chroma take `colour`, if it is given."""
    from vdenoise.stages.dual_domain.ddf_kernel import filter_strip

    return filter_band(window, gray.radius, partial(filter_strip, gray, colour or gray))
