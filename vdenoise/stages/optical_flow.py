"""Stages that give the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from vdenoise.frames import Floats, resized
from vdenoise.stages.protocol import Stage, Value, Window

if TYPE_CHECKING:
    from vdenoise.flow.motion import Motion


class _FlowStage(Stage):
    uses: ClassVar[tuple[Value, ...]] = ("estimate",)
    gives: ClassVar[Value] = "flow"

    shrink: int = Field(
        2, ge=1, le=16, description="Frames are made this many times smaller first. Higher is faster and coarser."
    )

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 0

    def run(self, window: Window) -> list[Motion]:
        from vdenoise.flow.motion import Motion

        frames = window.estimate or window.noisy
        rows, columns = (-(-size // self.shrink) for size in frames[0][0].shape)
        if window.own.start == 0:
            still = np.zeros((rows, columns, 2), np.float32)
            return [Motion(still, still)]
        earlier, later = (resized(frame[0], (rows, columns)) for frame in frames)
        return [Motion(self._flow(earlier, later), self._flow(later, earlier))]

    def _flow(self, source: Floats, target: Floats) -> Floats:
        raise NotImplementedError


class Dis(_FlowStage):
    """OpenCV's dense inverse search flow, forward and backward, on the luma of the estimate if there is one."""

    def _flow(self, source: Floats, target: Floats) -> Floats:
        import cv2

        rows, columns = source.shape
        low, high = min(source.min(), target.min()), max(source.max(), target.max())
        gain = 255 / max(high - low, 32)
        padding = (0, max(0, 32 - rows)), (0, max(0, 32 - columns))  # DIS refuses small pictures.
        first, second = (np.pad(np.rint((p - low) * gain).astype(np.uint8), padding, "edge") for p in (source, target))
        solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        solver.setFinestScale(0)
        return np.ascontiguousarray(solver.calc(first, second, None)[:rows, :columns])  # type: ignore[call-overload]


class Tvl1(Dis):
    pass
