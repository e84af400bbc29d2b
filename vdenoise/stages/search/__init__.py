"""The patch search stage."""

from math import prod
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from vdenoise.frames import Shape
from vdenoise.stages.protocol import Stage, Value, Window

if TYPE_CHECKING:
    from vdenoise.stages.search.groups import Groups

PatchSide = Annotated[int, Field(ge=1, le=16)]
WindowSide = Annotated[int, Field(ge=1, le=64)]
BAND_PIXELS = 1 << 19
STILL_WINDOW, STILL_GROUP = 32, 64
LEAN_GROUP = 32  # Two vectors.


class Search(Stage):
    """Finds groups of similar space-time patches, in a window that follows the flow.

    It matches on the estimate if there is one. Subsampled chroma gets groups of its own. If the window spans
    frames and the scene has only one, it searches wider and more densely in that one, for larger groups.
    """

    uses: ClassVar[tuple[Value, ...]] = ("flow", "estimate", "calm")
    gives: ClassVar[Value] = "groups"
    slides: ClassVar[bool] = True

    patch: tuple[PatchSide, PatchSide, Annotated[int, Field(ge=1, le=4)]] = Field(
        (10, 10, 2), description="Width, height and frames of a patch. Larger suits stronger noise; 8x8 is fastest."
    )
    window: tuple[WindowSide, WindowSide, Annotated[int, Field(ge=1, le=33)]] = Field(
        (27, 27, 13),
        description="Width, height and frames of the positions tried. Larger finds better matches and takes longer; "
        "the width is paid for in steps of 16.",
    )
    group: int = Field(60, ge=1, le=512, description="The most patches in a group. More is smoother and slower.")
    step: int | None = Field(
        None, ge=1, le=16, description="Pixels between reference patches; half a patch by default. More is faster."
    )
    threshold: float | None = Field(
        None,
        gt=0,
        description="The largest mean squared difference of a member from the reference, in noise variances. Noisy "
        "copies of one patch differ by 2. Higher admits poorer matches; by default there is no limit.",
    )
    cover: int = Field(
        0,
        ge=0,
        le=10_000,
        description="A reference is skipped once each of its pixels lies in this many patches of other groups. "
        "Higher is slower and cleaner; 0 skips none.",
    )
    flat: float = Field(
        0,
        ge=0,
        le=100,
        description="A reference is skipped where the estimate has less detail than this many noise variances, and "
        "the estimate stays there. Higher is faster on skies and walls, and loses faint texture.",
    )
    stride: int = Field(
        1, ge=1, le=4, description="Patches are compared on every so many columns. 2 is enough on an estimate."
    )
    spill: int | None = Field(
        None,
        ge=0,
        le=16,
        description="Filtered patches go back only to frames this near to their reference's chunk. The others "
        "still help to filter. Lower takes less memory; by default there is no limit.",
    )
    lean: int | None = Field(
        None,
        ge=1,
        description="Frames of more pixels than this repeat themselves more, and get a leaner search: `spill` 0, "
        "`cover` 1, a `step` of one patch, three times `flat` and groups of at most 32. It saves time and memory.",
    )
    per_frame: int | None = Field(
        None,
        ge=1,
        le=512,
        description="The most members from one frame. Neighbours in a frame share their noise if it is not white.",
    )
    shape: Literal["straight", "follow"] = Field(
        "follow", description="Whether a patch's later frames stay in place, as in the papers, or follow the motion."
    )
    colour: bool = Field(False, description="Match on chroma as well as on luma. It takes up to three times as long.")

    @property
    def reach(self) -> tuple[int, int]:
        radius = self.window[2] // 2
        return radius, radius + self.patch[2] - 1

    @property
    def _spills(self) -> tuple[int, int] | None:
        return None if self.spill is None else (self.spill, self.spill + self.patch[2] - 1)

    @property
    def chunk(self) -> int:
        return 4 if self.spill is None else 3  # Longer ones skip more references, and hold more frames in memory.

    @property
    def cost(self) -> float:
        """The cost of the search and of the filter after it, since only the search knows how large the groups are."""
        return self._groups_per_pixel * prod(self.patch) * (0.05 * prod(self.window) / self.stride + 6 * self.group)

    @property
    def scratch(self) -> float:
        return self._groups_per_pixel * 6 * self.group * self.patch[2]

    @property
    def _groups_per_pixel(self) -> float:
        every = 1 / (self.step or max(self.patch[0] // 2, 1)) ** 2
        return min(every, (self.cover / 4 + 0.3) / prod(self.patch[:2])) if self.cover else every

    def bands(self, shape: Shape) -> int:
        least = 2 if prod(shape) >= BAND_PIXELS // 4 else 1  # Two workers share a still.
        return min(max(-(-prod(shape) // BAND_PIXELS), least), max(shape[0] // 64, 1))

    def run(self, window: Window) -> "list[Groups]":
        from vdenoise.stages.search.finder import find_groups

        shapes = [plane.shape for plane in window.noisy[0]]
        alike = [tuple(i for i, other in enumerate(shapes) if other == shape) for shape in dict.fromkeys(shapes)]
        search = self._for_large_frames() if self.lean and prod(shapes[0]) > self.lean else self
        search = self._for_a_still() if len(window.noisy) == 1 and self.window[2] > 1 else search
        return [find_groups(search, window, planes) for planes in alike]

    def _for_large_frames(self) -> "Search":
        fewer = {"spill": 0, "cover": 1, "step": min(self.patch[:2]), "flat": 3 * self.flat}
        return self.model_copy(update=fewer | {"group": min(self.group, LEAN_GROUP)})

    def _for_a_still(self) -> "Search":
        """Return a wider and denser search, which makes up for the lack of other frames."""
        window = max(self.window[0], STILL_WINDOW), max(self.window[1], STILL_WINDOW), 1
        step = min(self.step or self.patch[0], max(self.patch[0] // 2, 1))
        changes = {"window": window, "group": max(self.group, STILL_GROUP), "step": step, "cover": 2 * self.cover}
        return self.model_copy(update=changes | {"flat": 0, "stride": 1})
