"""The stage that averages estimates."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from vdenoise.stages.protocol import Piece, Stage, Value, Window


class Blend(Stage):
    """Averages the latest estimates. Different filters make different errors, so the average often beats them all."""

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)

    weights: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field(
        (1.0, 1.0),
        min_length=2,
        max_length=8,
        description="One weight for each of the latest estimates, the newest last. Only their ratios matter.",
    )

    white_only: bool = Field(
        False,
        description="The newest estimate counts less as the noise gets further from white, and not at all for a "
        "camera's. For a filter that does best on white noise.",
    )

    @field_validator("weights")
    @classmethod
    def _not_all_zero(cls, weights: tuple[float, ...]) -> tuple[float, ...]:
        if not any(weights):
            raise ValueError("at least one weight must be above zero")
        return weights

    @property
    def history(self) -> int:
        return len(self.weights)

    @property
    def cost(self) -> float:
        return 3.0

    def run(self, window: Window) -> list[Piece]:
        frame = window.own.start
        pieces = []
        for plane, noisy in enumerate(window.noisy[frame]):
            weights = np.array(self.weights)
            if self.white_only and any(self.weights[:-1]):
                weights[-1] *= 1 - window.noise[frame][plane].correlation
            mixed, shares = np.zeros_like(noisy), (weights / weights.sum()).astype(np.float32)
            for share, estimate in zip(shares, window.estimates, strict=True):
                if share:
                    mixed += share * estimate[frame][plane]
            pieces.append(Piece(frame, plane, 0, mixed))
        return pieces
