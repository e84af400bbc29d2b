"""Curvelet thresholding, on the `curvelets` package."""

from importlib.util import find_spec
from typing import Self

from pydantic import Field, model_validator

from vdenoise.frames import Shape
from vdenoise.stages.protocol import Piece, Stage, Window
from vdenoise.stages.strips import band_count


class Curvelet(Stage):
    """Zeroes the noisy frame's small curvelet coefficients, which keeps long smooth edges. It is an optional extra."""

    threshold: float = Field(
        3, ge=0, le=100, description="Coefficients below this many sigmas go. Higher is smoother, with more streaks."
    )
    scales: int = Field(4, ge=2, le=5, description="Scales, each twice the last. Higher removes coarser noise.")

    @model_validator(mode="after")
    def _check_installed(self) -> Self:
        if find_spec("curvelets") is None:
            raise ValueError("this stage needs the 'curvelets' package: pip install curvelets")
        return self

    @property
    def cost(self) -> float:
        return 2000.0

    def bands(self, shape: Shape) -> int:
        return band_count(shape, 4000, min_rows=180)

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.neighbourhood.curvelet_tiles import thresholded_rows

        frame, pieces = window.own.start, []
        noisy = window.noisy[frame]
        for index, (plane, noise) in enumerate(zip(noisy, window.noise[frame], strict=True)):
            if rows := window.band.rows(len(plane)):
                filtered = thresholded_rows(plane, noisy[0], noise, rows, self.threshold, self.scales)
                pieces.append(Piece(frame, index, rows.start, filtered))
        return pieces
