"""Non-local means."""

from functools import partial
from typing import ClassVar

from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.strips import band_count, filter_band

_PLAIN_BANDWIDTH = 0.65
_GUIDED_BANDWIDTH = 0.4


class Nlm(Stage):
    """Non-local means: each sample becomes the mean of those whose surroundings look alike, here and in nearby frames.

    Patches are compared on the estimate if there is one. Other frames are aligned by the flow if there is one.
    """

    uses: ClassVar[tuple[Value, ...]] = ("estimate", "flow")

    radius: int = Field(
        7, ge=0, le=32, description="Samples from the centre to the search window's side. Higher is slower and flatter."
    )
    patch_radius: int = Field(
        2, ge=0, le=7, description="Samples from the centre to a patch's side. Higher suits heavier noise."
    )
    frames: int = Field(
        0, ge=0, le=16, description="Frames searched before and after this one. Higher is slower and keeps more detail."
    )
    bandwidth: float | None = Field(
        None,
        ge=0.01,
        le=100,
        description="How unlike a patch may be, in sigmas: by default "
        f"{_PLAIN_BANDWIDTH}, or {_GUIDED_BANDWIDTH} on an estimate. Higher is smoother.",
    )

    @property
    def reach(self) -> tuple[int, int]:
        return self.frames, self.frames

    @property
    def cost(self) -> float:
        return (0.5 * (2 * self.radius + 1) ** 2 + 30) * (2 * self.frames + 1)

    def bands(self, shape: Shape) -> int:
        return band_count(shape, ((2 * self.radius + 1) ** 2 + 60) * (2 * self.frames + 1), min_rows=16)

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.neighbourhood.nlm_kernel import NlmParams, filter_strip

        bandwidth = self.bandwidth or (_GUIDED_BANDWIDTH if window.estimate else _PLAIN_BANDWIDTH)
        params = NlmParams(self.radius, self.patch_radius, bandwidth, allowance=0.0 if window.estimate else 2.0)
        return filter_band(window, self.radius + self.patch_radius, partial(filter_strip, params))
