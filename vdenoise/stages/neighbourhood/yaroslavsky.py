"""Yaroslavsky's filter, plain and preprocessed."""

from functools import partial
from typing import ClassVar

from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.strips import band_count, filter_band

_PLAIN_BANDWIDTH = 10**0.5
_PREPROCESSED_BANDWIDTH = 0.5


class Yaroslavsky(Stage):
    """The mean of the nearby noisy samples that have a similar value. It suits flat-shaded pictures.

    Values are compared on the estimate if there is one, so any earlier stage is its prefilter, and a clean guide makes
    it the weight oracle.
    """

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)

    radius: int = Field(10, ge=1, le=48, description="Samples from the centre to the window's side. Higher is flatter.")
    bandwidth: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="The largest difference that counts as similar, in sigmas: by default "
        f"{_PLAIN_BANDWIDTH:.2f}, or {_PREPROCESSED_BANDWIDTH} on an estimate. Higher loses weak edges.",
    )
    order: int = Field(0, ge=0, le=1, description="0 takes the mean; 1 fits a plane, which keeps shading unbanded.")

    @property
    def cost(self) -> float:
        return 0.12 * (1 + self.order) * (2 * self.radius + 1) ** 2

    def bands(self, shape: Shape) -> int:
        return band_count(shape, 0.24 * (1 + self.order) * (2 * self.radius + 1) ** 2, min_rows=8)

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.neighbourhood.yaroslavsky_kernel import filter_strip

        bandwidth = self.bandwidth or (_PREPROCESSED_BANDWIDTH if window.estimate else _PLAIN_BANDWIDTH)
        return filter_band(window, self.radius, partial(filter_strip, bandwidth, self.order))
