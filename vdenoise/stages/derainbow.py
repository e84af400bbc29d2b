"""The stage that removes the cross-colour of composite video."""

from collections.abc import Sequence
from typing import Any, ClassVar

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
        return _Finding(is_on=self.amount > 0), _Removing(amount=self.amount)


class _Finding(Stage):
    """It reads only the input, so no further frame is filtered for its sake, and a segment needs no more context."""

    gives: ClassVar[Value] = "evidence"
    slides: ClassVar[bool] = True
    _reads_unrepaired: ClassVar[bool] = True  # Repairs take rainbows for flicker or dirt, and break their rhythm.

    is_on: bool

    @property
    def reach(self) -> tuple[int, int]:
        return 4, 4

    def run(self, window: Window) -> list[Any]:
        from vdenoise.stages.cross_colour import find_rainbows

        return [find_rainbows(window) if self.is_on else None]


class _Removing(Stage):
    needs: ClassVar[tuple[Value, ...]] = ("estimate", "evidence")

    amount: float

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.cross_colour import without_rainbows

        frame = window.own.start
        planes = window.estimates[-1][frame]
        if rainbows := window.evidence[frame]:
            planes = without_rainbows(planes, rainbows, window.noise[frame], self.amount)
        return [Piece(frame, index, 0, plane) for index, plane in enumerate(planes)]
