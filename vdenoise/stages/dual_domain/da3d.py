"""Data adaptive dual domain denoising."""

from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.strips import band_count, filter_band

_ON_A_STILL = {"gamma_r": 0.7, "tau": 2.0, "doubt": 0.0}  # The paper's.
_ON_VIDEO = {"gamma_r": 0.3, "tau": 0.75, "doubt": 80.0}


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
        from vdenoise.stages.dual_domain.da3d_kernel import MARGIN, Da3dParams, filter_strip

        settings = (_ON_VIDEO if len(window.noisy) > 1 else _ON_A_STILL) | self.model_dump(exclude_none=True)
        params = Da3dParams._make(np.float32(settings[name]) for name in Da3dParams._fields)
        return filter_band(window, MARGIN, partial(filter_strip, params, self.sigma_s))
