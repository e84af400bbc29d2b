"""Data adaptive dual domain denoising."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.channels import Strip, strips_of
from vdenoise.stages.dual_domain.spectrum import windowed_power
from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.strips import strip_count


class Da3d(Stage):
    """A last step that removes an estimate's staircases and ringing (Pierazzo and Facciolo's DA3D).

    It filters large shape-adapted patches in the Fourier domain, only as many as it takes to cover the frame.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)
    uses: ClassVar[tuple[Value, ...]] = ("flow",)

    sigma_s: float = Field(14, ge=1, le=32, description="Width of a patch's Gaussian, in samples. Higher is smoother.")
    gamma_r: float = Field(
        0.7, ge=0.01, le=1000, description="Range of a patch, in noise variances. Higher is faster and crosses edges."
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
    tau: float = Field(
        2, ge=0.1, le=32, description="Weight that each sample must gather, in patches. Higher is slower and smoother."
    )
    eta: float = Field(
        10, ge=0, le=4096, description="Patches of fewer samples copy the estimate. Higher is faster and changes less."
    )

    @property
    def cost(self) -> float:
        return 200.0 * self.tau

    def bands(self, shape: Shape) -> int:
        return strip_count(shape, self.cost, min_rows=96)

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.dual_domain.da3d_kernel import MARGIN

        frame = window.own.start
        strips = strips_of(window.noisy[frame], window.band, MARGIN)
        return [piece for strip in strips for piece in self._filter(window, frame, strip)]

    def _filter(self, window: Window, frame: int, strip: Strip) -> Iterator[Piece]:
        from vdenoise.stages.dual_domain.da3d_kernel import Rules, weighted_sums
        from vdenoise.stages.dual_domain.fourier import frequencies

        noise, (height, columns), margin = window.noise[frame], strip.shape, strip.margin
        channels = strip.channels(window.noisy[frame], window.estimates[-1][frame], noise)
        horizontal, vertical = frequencies()
        power = np.array([windowed_power(noise[i], self.sigma_s, vertical, horizontal).T for i in strip.planes])
        gamma_rr = self.gamma_rr if self.regression else 0
        rules = Rules(self.sigma_s, self.gamma_r, self.gamma_f, self.sigma_sr, gamma_rr, self.tau, self.eta, 0)
        sums, weights = weighted_sums(channels, power, columns, rules)
        first = strip.rows.start - margin
        kept = slice(max(-first, 0), height - first), slice(margin, margin + columns)
        for plane, plane_sums in zip(strip.planes, sums, strict=True):
            yield Piece(frame, plane, max(first, 0), plane_sums[kept], weights[kept])
