"""The stage that checks an estimate against the input."""

from typing import ClassVar

from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage, Value, Window


class Verify(Stage):
    """Checks that what was removed looks like noise, and gives back what does not.

    Filters take a thing that is faint and brief for noise: a meteor, a raindrop, a spark, a cell's flash. In what they
    removed, it is a cluster of samples that is larger or stronger than noise makes them.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)

    sensitivity: float = Field(
        1, gt=0, le=10, description="Higher gives back fainter things, and from about 2 also specks of noise."
    )

    @property
    def cost(self) -> float:
        return 4.0

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.verify.residual import restored

        frame = window.own.start
        planes = restored(window.noisy[frame], window.estimates[-1][frame], window.noise[frame], self.sensitivity)
        return [Piece(frame, index, 0, plane) for index, plane in enumerate(planes)]
