"""The stage that removes the cross-colour of composite video."""

from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage, Value, Window


class Derainbow(Stage):
    """Removes the rainbows of composite video: false colours on fine stripes, which flip from frame to frame.

    It acts only where they keep the rhythm of NTSC or PAL while the brightness stays, so blinking lights are kept.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)

    amount: float = Field(1, ge=0, le=1, description="The share of the rainbows that is removed. 0 is off.")

    @property
    def cost(self) -> float:
        return 0.0  # Nearly all frames get only a sparse look.

    @property
    def passes(self) -> Sequence[Stage]:
        return (_CorrectionPass(amount=self.amount),)


class _CorrectionPass(Stage):
    """The pass that corrects the estimate.

    Only the input is read in other frames. No further frame is filtered for it, so the stage declares no reach.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)
    _checks_source: ClassVar[bool] = True  # Repairs take rainbows for flicker or dirt, and break their rhythm.

    amount: float

    @property
    def reach(self) -> tuple[int, int]:
        return 4, 4

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.cross_colour import find_rainbows, without_rainbows

        frame, [planes] = window.own.start, window.estimates[-1]
        if self.amount:
            planes = without_rainbows(planes, find_rainbows(window), window.noise[frame], self.amount)
        return [Piece(frame, index, 0, plane) for index, plane in enumerate(planes)]
