"""The pyramid in time: a clip of block means is denoised into plates, which replace the estimate where they fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage, Value, Window
from vdenoise.stages.temporal import Temporal

_SHORT_CLIP: dict[str, Any] = {"scales": 3, "occlusion": 20}


class Pyramid(Stage):
    """Cleans what stays calm with seconds of the shot, and spares the filters round it those regions.

    It averages each block of frames along the motion, measures the noise that is left, and denoises that short clip.
    The results replace the estimate wherever they agree with it, so what moves, blinks or flickers stays as it was.
    """

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)

    block: int = Field(
        8, ge=2, le=32, description="Frames that are averaged. More is faster, and cleaner where nothing changes."
    )
    blocks: int = Field(
        4, ge=1, le=8, description="Blocks used on each side. More is cleaner, takes more memory and delays a stream."
    )
    step: int = Field(3, ge=1, le=8, description="That of `temporal`, which denoises the short clip. More is faster.")
    tolerance: float = Field(
        1,
        ge=0.01,
        le=10,
        description="A factor on the differences that pass for noise. Higher is calmer, and loses faint changes.",
    )
    spare: float = Field(
        1,
        ge=0,
        le=100,
        description="How readily the next search skips calm regions. Higher is faster. With 0 it skips none, and "
        "neither does a `temporal` just before.",
    )

    @property
    def cost(self) -> float:
        return sum(one.cost for one in self.passes)

    @property
    def passes(self) -> Sequence[Stage]:
        return (
            _MeanPass(block=self.block),
            _LinkPass(block=self.block),
            _PlatePass(block=self.block, temporal=Temporal(frames=self.blocks, step=self.step, **_SHORT_CLIP)),
            _PairPass(block=self.block, spare=self.spare),
            _MergePass(tolerance=self.tolerance, spare=self.spare),
        )


class _BlockPass(Stage):
    """A pass over blocks. All frames of a block have the same evidence, until the pairs are made."""

    uses: ClassVar[tuple[Value, ...]] = ("evidence",)
    gives: ClassVar[Value] = "evidence"

    block: int

    @property
    def _block(self) -> int:
        return self.block


class _MeanPass(_BlockPass):
    """The pass that averages each block."""

    uses: ClassVar[tuple[Value, ...]] = ("input",)

    @property
    def cost(self) -> float:
        return 12.0

    def run(self, window: Window) -> list[Any]:
        from vdenoise.stages.pyramid.means import block_mean

        return [block_mean(window)] * len(window.own)


class _LinkPass(_BlockPass):
    """The pass that finds the motion from each mean to the next."""

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 0

    @property
    def cost(self) -> float:
        return 10 / self.block

    def run(self, window: Window) -> list[Any]:
        from vdenoise.stages.pyramid.means import linked

        return [linked(window.evidence[0], window.evidence[-1])] * len(window.own)


class _PlatePass(_BlockPass):
    """The pass that denoises the means."""

    slides: ClassVar[bool] = True

    temporal: Temporal

    @property
    def reach(self) -> tuple[int, int]:
        return self.temporal.reach

    @property
    def cost(self) -> float:
        return self.temporal.cost / self.block

    def run(self, window: Window) -> list[Any]:
        from vdenoise.stages.pyramid.plates import plate_of

        return [plate_of(window, self.temporal)] * len(window.own)


class _PairPass(_BlockPass):
    """The pass that gives each frame its two nearest plates."""

    gives: ClassVar[Value] = "plates"

    spare: float

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 1

    @property
    def cost(self) -> float:
        return 0.1

    def run(self, window: Window) -> list[Any]:
        from vdenoise.stages.pyramid.plates import pairs_of

        return pairs_of(window, self.spare > 0)


class _MergePass(Stage):
    """The pass that moves the estimate towards the plates."""

    needs: ClassVar[tuple[Value, ...]] = ("estimate",)
    uses: ClassVar[tuple[Value, ...]] = ("plates",)
    _marks_calm: ClassVar[bool] = True

    tolerance: float
    spare: float

    @property
    def cost(self) -> float:
        return 10.0

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.pyramid.merge import merged

        return merged(window, self.tolerance, self.spare)
