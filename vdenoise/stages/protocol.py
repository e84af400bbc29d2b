"""The stage protocol: a stage has settings, values that it needs and gives, and a function of a few frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    from vdenoise.flow.motion import Motion
    from vdenoise.frames import Floats, Planes, Shape
    from vdenoise.noise.model import Noise

Value: TypeAlias = Literal["flow", "groups", "estimate", "input", "evidence", "plates", "calm"]
CALM_CELL = 4  # Samples to a side of a cell of a `Piece.calm`.


@dataclass(frozen=True)
class Band:
    """One of `count` equal strips of rows."""

    index: int = 0
    count: int = 1

    def rows(self, height: int) -> range:
        """Return this strip's rows in a plane of `height` rows. There may be none."""
        return range(height * self.index // self.count, height * (self.index + 1) // self.count)


@dataclass(frozen=True)
class Window:
    """The consecutive frames of one scene that a task of a stage sees. Every sequence is indexed alike.

    Attributes:
        noisy: The input, as the latest repair left it.
        own: The frames that this task answers for. The rest are context, as far as the stage reaches.
        band: The rows that this task answers for. It can read whole frames.
        estimates: The latest estimates, the newest last: as many as exist, up to the stage's `history`.
        flow: Present if the stage needs or uses it and an earlier stage gave it.
        groups: What the latest search returned for the same frames and band.
        evidence: What an earlier pass of the same stage noted about each frame.
        plates: Each own frame's `Pair` of plates, or None. A stage gets them from itself, or from the one after it.
        calm: For each frame, the `calm` of each plane of the latest estimate. Empty if its stage marks none.
        fields: 2 if each plane holds one field above the other's mirror image.
        neutral: The value of the chroma planes where the picture is gray.
        strength: The user's, for each plane. `noise` is already multiplied by it, except for repairs, which get 1.
        frames: Each frame's number in the whole input. Repeated frames are left out, so the numbers may skip.
        origin: The luma row and column of the whole frame at which these planes start, if they are a crop.
    """

    noisy: Sequence[Planes]
    noise: Sequence[Noise]
    own: range
    band: Band = Band()
    estimates: Sequence[Sequence[Planes]] = ()
    flow: Sequence[Motion] | None = None
    groups: Any = None
    evidence: Sequence[Any] = ()
    plates: Sequence[Any] = ()
    calm: Sequence[Sequence[Floats | None]] = ()
    fields: int = 1
    neutral: float = 0.0
    strength: tuple[float, ...] = (1.0, 1.0, 1.0)
    frames: Sequence[int] = ()
    origin: tuple[int, int] = (0, 0)

    @property
    def estimate(self) -> Sequence[Planes] | None:
        return self.estimates[-1] if self.estimates else None


@dataclass(frozen=True)
class Piece:
    """Whole rows of one plane of an estimate, from row `top` on. `frame` indexes the window.

    Without a weight, `total` holds the final values. With one, it holds weighted sums: the pieces of all tasks are
    added in a fixed order and then divided, so a piece may spill past its task's band.

    `calm` is a map of a whole plane's cells. It rises from 0 to 1 where further filtering would only add noise.
    """

    frame: int
    plane: int
    top: int
    total: Floats
    weight: Floats | None = None
    calm: Floats | None = None


@dataclass(frozen=True)
class Repair:
    """One frame of the input as later stages shall see it. `fault` names what was mended, `count` times if known."""

    planes: Planes
    fault: str
    count: int = 0


class Stage(BaseModel):
    """One step of a chain. Its fields are its settings; its docstring and their descriptions are its manual.

    A stage imports its kernels inside `run`, so that checking a chain does not load Numba.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    needs: ClassVar[tuple[Value, ...]] = ()
    uses: ClassVar[tuple[Value, ...]] = ()  # Taken if an earlier stage gave them.
    gives: ClassVar[Value] = "estimate"
    slides: ClassVar[bool] = False  # At a scene's end, the reach lost on one side is added to the other.
    _checks_source: ClassVar[bool] = False  # Its window has the unrepaired input, and estimates of its own frames only.
    _marks_calm: ClassVar[bool] = False  # Its pieces are whole planes, which may have a `calm`.

    @property
    def reach(self) -> tuple[int, int]:
        """The number of frames that a task reads before and after its own.

        A stage that needs groups takes its reach, chunk and bands from the search that gave them, and only such a
        stage may return pieces of frames that are not its own.
        """
        return 0, 0

    @property
    def _spills(self) -> tuple[int, int] | None:
        """The number of frames before and after a search's own that get pieces from its groups, if not all it sees."""
        return None

    @property
    def _block(self) -> int:
        """If not 0, each task answers for a block of about so many frames, and `reach` counts blocks.

        Such a pass runs far ahead of the others. Its window has noisy frames only if it uses "input", and only its own.
        """
        return 0

    @property
    def history(self) -> int:
        """The number of latest estimates that it takes. A stage that needs an estimate needs that many."""
        return 1

    @property
    def chunk(self) -> int:
        """The most frames that one task answers for."""
        return 1

    @property
    def cost(self) -> float:
        """Rough nanoseconds of one core for each sample. It sizes segments and progress, and changes no pixel."""
        return 100.0

    @property
    def scratch(self) -> float:
        """The bytes that a task holds for each pixel of its frames and band, if that depends on the settings."""
        return 0.0

    @property
    def passes(self) -> Sequence[Stage]:
        """The stages that run in its place, in turn. Later stages see only what the last one gives."""
        return (self,)

    def bands(self, shape: Shape) -> int:
        """Return the number of tasks that a frame with this luma shape is split into. A flow stage has one."""
        return 1

    def run(self, window: Window) -> Any:
        """Return what `gives` names: pieces of an estimate, groups, or each own frame's Motion, Repair or evidence."""
        raise NotImplementedError


def spilled(spills: tuple[int, int] | None, own: range, seen: range) -> range:
    """Return the frames that get pieces from the groups of `own`, given the search's `_spills`."""
    return range(max(own.start - spills[0], seen.start), min(own.stop + spills[1], seen.stop)) if spills else seen


def horizon_of(stage: Stage) -> int:
    """Return about how many frames of the input a stage reads on either side, although no filter runs on them."""
    size, blocks = max(one._block for one in stage.passes), sum(one.reach[1] for one in stage.passes if one._block)
    return max([size * blocks + size // 2, *(max(one.reach) for one in stage.passes if one._checks_source)])


def spills_of(search: Stage) -> tuple[int, int]:
    """Return how far a search's groups spill. As a public attribute, it would take a name from plug-ins' settings."""
    return search._spills or search.reach
