"""The linear filter of the preprocessed Yaroslavsky paper."""

import numpy as np
from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage, Window


class Box(Stage):
    """The mean of a square of the noisy frame. It blurs edges too, so it serves as a prefilter for `yaroslavsky`."""

    radius: int = Field(3, ge=0, le=64, description="Samples from the centre to the square's side. Higher is blurrier.")

    @property
    def cost(self) -> float:
        return 3.0

    def run(self, window: Window) -> list[Piece]:
        import cv2

        side = 2 * self.radius + 1
        return [
            Piece(frame, index, 0, np.asarray(cv2.blur(plane, (side, side), borderType=cv2.BORDER_REFLECT), np.float32))
            for frame in window.own
            for index, plane in enumerate(window.noisy[frame])
        ]
