"""The motion-aligned temporal DCT stage."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage, Value, Window


class _PyramidPass(Stage):
    """The pass that builds each frame's pyramid, once for all the windows that hold the frame."""

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)
    gives: ClassVar[Value] = "evidence"

    scales: int

    @property
    def cost(self) -> float:
        return 1.0

    def run(self, window: Window) -> list[Any]:
        from vdenoise.stages.temporal.scales import Pyramids, pyramid

        pairs = zip(window.noisy, window.estimate or [()] * len(window.noisy), strict=True)
        return [Pyramids(*([pyramid(plane, self.scales) for plane in frame] for frame in pair)) for pair in pairs]


class Temporal(Stage):
    """Follows tiles of the picture through the frames, aligns them between pixels, and shrinks their 3D DCT.

    It makes a first estimate, or Wiener-filters by one that exists. No two of its samples share their noise, which
    suits grain and camera noise; where the picture changes, it keeps the change, so it leaves no trails.
    """

    uses: ClassVar[tuple[Value, ...]] = ("flow", "estimate", "evidence", "plates")
    slides: ClassVar[bool] = True

    frames: int = Field(6, ge=0, le=16, description="Frames used on each side. More is cleaner and takes more memory.")
    tile: int = Field(
        16, ge=8, le=16, description="The side of a tile that moves as one, in pixels. Larger is faster and stiffer."
    )
    step: int = Field(4, ge=1, le=8, description="Pixels between the 8x8 blocks of a tile. More is faster.")
    scales: int = Field(
        2, ge=1, le=6, description="How many scales are filtered, each half the last. More removes larger blotches."
    )
    beta: float = Field(1, ge=0.001, le=100, description="A factor on the noise variance. Higher is smoother.")
    texture: float = Field(
        1,
        ge=0.1,
        le=10,
        description="A first pass's further factor on it in blocks that hold more than noise. Lower keeps more detail "
        "there, which suits a guide. Frames of over 600,000 pixels ignore it, as their blocks hold less detail.",
    )
    occlusion: float = Field(
        8,
        gt=0,
        le=1e6,
        description="A tile is followed until its mean squared difference passes this many noise variances. Higher "
        "uses more frames where the picture changes.",
    )

    @property
    def reach(self) -> tuple[int, int]:
        return self.frames, self.frames

    @property
    def cost(self) -> float:
        tubes = (12 / (self.tile - 8 + self.step)) ** 2
        return (8 * self.frames * tubes + 400 / self.step**2) * (1.4 if self.scales > 1 else 1)

    @property
    def passes(self) -> Sequence[Stage]:
        return _PyramidPass(scales=self.scales), self

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.temporal.planes import filtered_planes

        return [Piece(window.own.start, index, 0, plane) for index, plane in enumerate(filtered_planes(self, window))]
