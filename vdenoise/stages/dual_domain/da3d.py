"""Data adaptive dual domain denoising."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.channels import Channels, Strip, filter_band
from vdenoise.stages.dual_domain.spectrum import windowed_power
from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.strips import band_count

if TYPE_CHECKING:
    from vdenoise.stages.dual_domain.da3d_kernel import Rules

_ON_A_STILL = {"gamma_r": 0.7, "tau": 2.0, "doubt": 0.0}  # The paper's.
_ON_VIDEO = {"gamma_r": 0.3, "tau": 0.75, "doubt": 80.0}
# The range follows sigma down to this many levels. Below, patches would shrink to points, each at a patch's full cost.
_LEAST_RANGE_SIGMA = 2.0


def _defaults(name: str) -> str:
    return f"By default {_ON_A_STILL[name]:g} on a still and {_ON_VIDEO[name]:g} on video."


class Da3d(Stage):
    """A last step that removes an estimate's staircases and ringing (Pierazzo and Facciolo's DA3D).

    It filters large shape-adapted patches in the Fourier domain, only as many as it takes to cover the frame. On video
    it filters an average of nearby frames, aligned by the flow if there is one.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)
    uses: ClassVar[tuple[Value, ...]] = ("flow",)
    slides: ClassVar[bool] = True

    frames: int = Field(
        4,
        ge=0,
        le=16,
        description="Frames averaged before and after this one; 0 treats each as a still. Higher keeps more detail.",
    )
    sigma_s: float = Field(14, ge=2, le=32, description="Width of a patch's Gaussian, in samples. Higher is smoother.")
    gamma_r: float | None = Field(
        None,
        ge=0.01,
        le=1000,
        description=f"Range of a patch, in noise variances. Higher is faster and crosses edges. {_defaults('gamma_r')}",
    )
    gamma_f: float = Field(
        0.8, ge=0, le=100, description="Fourier threshold, in noise variances. Higher removes more noise and texture."
    )
    regression: bool = Field(
        True, description="Fit and remove a plane in each patch, which keeps gradients smooth. Off gives Sparse DDID."
    )
    sigma_sr: float = Field(
        20, ge=1, le=100, description="Width of the regression's Gaussian, in samples. Higher fits broader slopes."
    )
    gamma_rr: float = Field(
        7, ge=0.01, le=1000, description="Range of the regression, in noise variances. Higher fits steeper slopes."
    )
    tau: float | None = Field(
        None,
        ge=0.1,
        le=32,
        description=f"Weight that each sample must gather, in patches. Higher is slower, smoother. {_defaults('tau')}",
    )
    eta: float = Field(
        10, ge=0, le=4096, description="Patches of fewer samples copy the estimate. Higher is faster and changes less."
    )
    doubt: float | None = Field(
        None,
        ge=0,
        le=4096,
        description=f"A patch of this many samples is half the estimate. Higher changes less. {_defaults('doubt')}",
    )

    @property
    def reach(self) -> tuple[int, int]:
        return self.frames, self.frames

    @property
    def cost(self) -> float:
        return 400.0 * (self.tau or 1) + 70 * self.frames

    def bands(self, shape: Shape) -> int:
        return band_count(shape, 400 * (self.tau or 1) + 70 * self.frames, min_rows=96)

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.dual_domain.da3d_kernel import MARGIN

        return filter_band(window, MARGIN, partial(self._filter, window))

    def _filter(self, window: Window, strip: Strip, channels: Channels) -> Iterator[Piece]:
        from vdenoise.stages.dual_domain.aligned_average import aligned_average
        from vdenoise.stages.dual_domain.da3d_kernel import weighted_sums
        from vdenoise.stages.dual_domain.fourier import frequencies

        frame, is_video = strip.frame, len(window.noisy) > 1
        noise, (height, columns), margin = window.noise[frame], strip.shape, strip.margin
        channels = channels._replace(sharpness=np.minimum(channels.sharpness, _LEAST_RANGE_SIGMA**-2))
        if is_video:
            channels = aligned_average(window, strip, channels)
        horizontal, vertical = frequencies()
        power = np.array([windowed_power(noise[i], self.sigma_s, vertical, horizontal).T for i in strip.planes])
        sums, weights = weighted_sums(channels, power, columns, self._rules(is_video))
        first = strip.rows.start - margin
        kept = slice(max(-first, 0), height - first), slice(margin, margin + columns)
        for plane, plane_sums in zip(strip.planes, sums, strict=True):
            yield Piece(frame, plane, max(first, 0), plane_sums[kept], weights[kept])

    def _rules(self, is_video: bool) -> Rules:
        from vdenoise.stages.dual_domain.da3d_kernel import Rules

        settings = (_ON_VIDEO if is_video else _ON_A_STILL) | self.model_dump(exclude_none=True)
        return Rules._make(np.float32(settings[name]) for name in Rules._fields)
