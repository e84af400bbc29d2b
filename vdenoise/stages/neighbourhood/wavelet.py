"""Haar wavelet thresholding with cycle spinning."""

from functools import partial

from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.protocol import Piece, Stage, Window
from vdenoise.stages.strips import band_count, filter_band


class Wavelet(Stage):
    """Zeroes the noisy frame's small Haar wavelet coefficients, averaged over every shift of the grid."""

    threshold: float = Field(
        3.5, ge=0, le=100, description="Coefficients below this many sigmas go. Higher is smoother and blockier."
    )
    scales: int = Field(
        4, ge=1, le=7, description="How many scales, each twice the last. Higher removes coarser noise."
    )

    @property
    def cost(self) -> float:
        return 6.0 * self.scales

    def bands(self, shape: Shape) -> int:
        return band_count(shape, 48 * self.scales, min_rows=4 << self.scales)  # Small bands: it keeps many planes.

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.neighbourhood.wavelet_kernel import filter_strip

        return filter_band(window, 1 << self.scales, partial(filter_strip, self.threshold, self.scales))
