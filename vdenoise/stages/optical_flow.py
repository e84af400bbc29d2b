"""Stages that give the flow."""

from __future__ import annotations

from math import ceil, inf, sqrt
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats
from vdenoise.stages.protocol import Stage, Value, Window

if TYPE_CHECKING:
    from vdenoise.flow.motion import Motion


class _FlowStage(Stage):
    """The settings and steps that the flow stages share. A subclass solves for the flow in one direction."""

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)
    gives: ClassVar[Value] = "flow"

    shrink: int = Field(
        2, ge=1, le=16, description="Frames are made this many times smaller first. Higher is faster and coarser."
    )
    vectors: int | None = Field(
        None,
        ge=100,
        description="Large frames are shrunk further, by whole steps, until the flow has at most this many vectors.",
    )
    backward: Literal["solve", "invert"] = Field(
        "solve", description="Find the backward flow on its own, or invert the forward flow in half the time."
    )

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 0

    @property
    def cost(self) -> float:
        return (260 if self.backward == "solve" else 140) / self.shrink**2

    def run(self, window: Window) -> list[Motion]:
        from vdenoise.flow.motion import Motion
        from vdenoise.flow.warping import inverted

        frames = window.estimate or window.noisy
        shrink = max(self.shrink, ceil(sqrt(frames[0][0].size / (self.vectors or inf))))
        rows, columns = (-(-size // shrink) for size in frames[0][0].shape)
        if window.own.start == 0:
            still = np.zeros((rows, columns, 2), np.float32)
            return [Motion(still, still)]
        earlier, later = (resized(frame[0], (rows, columns)) for frame in frames)
        forward = self._flow(earlier, later, window)
        return [Motion(forward, self._flow(later, earlier, window) if self.backward == "solve" else inverted(forward))]

    def _flow(self, source: Floats, target: Floats, window: Window) -> Floats:
        raise NotImplementedError


class Tvl1(_FlowStage):
    """Multiscale TV-L1 optical flow, forward and backward, on the luma of the estimate if there is one."""

    fidelity: float | None = Field(
        None,
        gt=0,
        le=10,
        description="The weight of the pictures against smoothness (lambda). Higher follows small objects, and noise. "
        "By default it falls as the noise rises, through 0.08 at sigma 20.",
    )
    warps: int = Field(2, ge=1, le=20, description="Warps at the finest scale. More finds larger motion.")
    iterations: int = Field(25, ge=1, le=1000, description="Iterations for each warp. More converges further.")

    def _flow(self, source: Floats, target: Floats, window: Window) -> Floats:
        from vdenoise.flow.tvl1 import pyramid, tvl1

        fidelity = self.fidelity or _fidelity_for(window)
        return tvl1(pyramid(source), pyramid(target), fidelity=fidelity, warps=self.warps, iterations=self.iterations)


def _fidelity_for(window: Window) -> float:
    """Return the default weight of the pictures: lower under more noise, and higher on an estimate."""
    noise = window.noise[-1][0]
    sigma = noise.sigma * float(noise.dct_variance(2, 2)[0, 0]) ** 0.5  # Flow feels the low frequencies.
    return min(0.08 * (20 / sigma) ** 0.75 * (2 if window.estimate else 1), 0.3)


class Dis(_FlowStage):
    """OpenCV's dense inverse search flow, forward and backward, on the luma of the estimate if there is one."""

    def _flow(self, source: Floats, target: Floats, window: Window) -> Floats:
        from vdenoise.flow.dis import dis_flow

        return dis_flow(source, target)
