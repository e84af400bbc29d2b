"""The stages that apply the dual-domain filter once."""

from typing import Annotated, ClassVar

from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.dual_domain.parameters import Step
from vdenoise.stages.dual_domain.step import apply_step, step_bands, step_cost
from vdenoise.stages.protocol import Piece, Stage, Value, Window

Range = Annotated[float, Field(ge=0.01, le=1000)]


class Windowed(Stage):
    """A stage whose window does not change."""

    radius: int = Field(15, ge=1, le=48, description="Samples from the centre to the window's side. Higher is slower.")
    sigma_s: float = Field(
        7, ge=0.5, le=48, description="Width of the window's Gaussian, in samples. Higher removes coarser faults."
    )

    @property
    def cost(self) -> float:
        return step_cost(self.radius)

    def bands(self, shape: Shape) -> int:
        return step_bands(self.radius, shape)


class Ddf(Windowed):
    """The guided dual-domain filter, which removes another denoiser's artefacts (Knaus and Zwicker's DDF).

    It filters the noisy frame again, frame by frame, so after a temporal stage `da3d` is the better choice.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)

    gamma_r: Range = Field(0.7, description="Range of the bilateral mask, in noise variances. Higher crosses edges.")
    gamma_f: Range = Field(2.3, description="Fourier range, in noise variances. Higher removes more noise and texture.")

    def run(self, window: Window) -> list[Piece]:
        return apply_step(window, Step(self.radius, self.sigma_s, self.gamma_r, self.gamma_f))
