"""Stages that repair the input: flicker, scratches and spots.

Each first analyses every frame, once. Its last pass weighs the evidence from the frames nearby, and repairs one frame.
All passes take the fields of interlaced video one at a time.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from pydantic import Field

from vdenoise.frames import Planes
from vdenoise.stages.film.fields import joined, split
from vdenoise.stages.optical_flow import Tvl1
from vdenoise.stages.protocol import Repair, Stage, Value, Window

_SMALLEST = 16  # Pixels a side. Less shows too little to tell damage from picture.


class _FilmStage(Stage):
    """The passes that the film stages share. A subclass supplies `analyse` and `repair`."""

    gives: ClassVar[Value] = "input"
    fault: ClassVar[str]
    repair_reach: ClassVar[tuple[int, int]]  # Of the last pass alone.

    sensitivity: float = Field(
        1, ge=0, le=10, description="Higher repairs more doubtful damage, and risks more of the picture. 0 is off."
    )

    @property
    def reach(self) -> tuple[int, int]:
        """Return how far the passes read together: each reads what the one before made from further frames."""
        before, after = zip(*(one.reach for one in self.passes), strict=True)
        return sum(before), sum(after)

    @property
    def passes(self) -> Sequence[Stage]:
        return _AnalysisPass(stage=self, analyse=self.analyse, frames=(1, 0)), _RepairPass(stage=self)

    def analyse(self, window: Window) -> Any:
        """Return the evidence about the window's own picture."""
        raise NotImplementedError

    def repair(self, window: Window) -> tuple[Planes, int]:
        """Return the repaired picture, and how many faults were counted in it."""
        raise NotImplementedError

    def _works_on(self, window: Window) -> bool:
        rows, columns = window.noisy[0][0].shape
        return self.sensitivity > 0 and min(rows // window.fields, columns) >= _SMALLEST


class _AnalysisPass(Stage):
    """A pass that gives the evidence about one frame, as a list with an entry for each field."""

    uses: ClassVar[tuple[Value, ...]] = ("flow", "evidence")
    gives: ClassVar[Value] = "evidence"

    stage: _FilmStage
    analyse: Callable[[Window], Any]
    frames: tuple[int, int]

    @property
    def reach(self) -> tuple[int, int]:
        return self.frames

    def run(self, window: Window) -> list[Any]:
        return [[self.analyse(field) for field in split(window)] if self.stage._works_on(window) else None]


class _RepairPass(Stage):
    """The last pass, which repairs one frame."""

    needs: ClassVar[tuple[Value, ...]] = ("evidence",)
    slides: ClassVar[bool] = True
    gives: ClassVar[Value] = "input"

    stage: _FilmStage

    @property
    def reach(self) -> tuple[int, int]:
        return self.stage.repair_reach

    def run(self, window: Window) -> list[Repair]:
        if len(window.noisy) == 1 or not self.stage._works_on(window):
            return [Repair(window.noisy[window.own.start], self.stage.fault)]
        fields, counts = zip(*map(self.stage.repair, split(window)), strict=True)
        return [Repair(joined(fields), self.stage.fault, max(counts))]


class Deflicker(_FilmStage):
    """Steadies brightness and colour that vary from frame to frame: over the whole picture, by region, and in bands.

    Fades, flashes and lasting changes of light stay, and a steady picture is not touched.
    """

    fault: ClassVar[str] = "flicker"
    repair_reach: ClassVar[tuple[int, int]] = 9, 10  # The 20 changes of light between 21 frames.

    @property
    def cost(self) -> float:
        return 10.0

    def analyse(self, window: Window) -> Any:
        from vdenoise.stages.film.light import light_change

        return light_change(window)

    def repair(self, window: Window) -> tuple[Planes, int]:
        from vdenoise.stages.film.flicker import deflickered

        return deflickered(window, self.sensitivity), 0


class Descratch(_FilmStage):
    """Removes thin, near-vertical lines, light or dark, that do not move with the picture.

    Poles, wires and door frames stay, and so does a scratch that stands as still as the picture behind it.
    """

    fault: ClassVar[str] = "scratches"
    repair_reach: ClassVar[tuple[int, int]] = 5, 5

    @property
    def cost(self) -> float:
        return 20.0

    def analyse(self, window: Window) -> Any:
        from vdenoise.stages.film.ridges import ridge_map

        return ridge_map(window)

    def repair(self, window: Window) -> tuple[Planes, int]:
        from vdenoise.stages.film.scratches import descratched

        return descratched(window, self.sensitivity), 0


class Despot(_FilmStage):
    """Removes dust, sparkle, hairs and tape dropouts that last one frame, and fills them from the frames around.

    Where the motion cannot be followed, or a spot has its like in the frames nearby, the picture is left alone.
    """

    fault: ClassVar[str] = "spots"
    repair_reach: ClassVar[tuple[int, int]] = 3, 3

    @property
    def cost(self) -> float:
        return 60.0

    @property
    def passes(self) -> Sequence[Stage]:
        analyses = (_AnalysisPass(stage=self, analyse=one, frames=(3, 3)) for one in (self.analyse, self._add_context))
        return (
            Tvl1(shrink=2, vectors=250_000, backward="invert", fidelity=None, warps=2, iterations=20),
            *analyses,
            _RepairPass(stage=self),
        )

    def analyse(self, window: Window) -> Any:
        from vdenoise.stages.film.candidates import find_candidates

        return find_candidates(window)

    def _add_context(self, window: Window) -> Any:
        from vdenoise.stages.film.classifier import with_context

        return with_context(window.evidence, window.own.start)

    def repair(self, window: Window) -> tuple[Planes, int]:
        from vdenoise.stages.film.inpainting import despotted

        return despotted(window, self.sensitivity)
