"""The public interface for stages from other packages; docs/plugins.md has an example of each kind.

Subclass `Filter`, `Repairer`, `FlowEstimator` or `GroupFilter`, and name the subclass in the entry-point group
"vdenoise.stages".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from vdenoise.flow.resampling import resized, sampled
from vdenoise.noise.model import PlaneNoise
from vdenoise.noise.public import NoiseModel

__all__ = ["AlignedFrame", "Filter", "FlowEstimator", "Frame", "GroupBatch", "GroupFilter", "NoiseModel", "Repairer"]


@dataclass(frozen=True, kw_only=True, eq=False)
class AlignedFrame:
    """A neighbouring frame, moved along the flow so that it lines up with the current one.

    Attributes:
        valid: For each plane, true where the pixel comes from inside the neighbour and its surroundings differ from the
            frame's by no more than the noise. It is false where something is hidden or the flow is wrong.
    """

    noisy: tuple[NDArray[np.float32], ...]
    estimate: tuple[NDArray[np.float32], ...] | None
    valid: tuple[NDArray[np.bool_], ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """One frame. Its planes are read-only float32 (rows, columns) arrays, in 8-bit levels at any bit depth.

    Gray has one plane. Colour has luma and two chroma planes, which may be smaller: YUV stays as the file has it, and
    RGB comes through an orthonormal transform, so its luma spans 0..442 and its chroma lies around zero.

    Attributes:
        noisy: The planes as they came, or as the latest repair left them.
        sigma: The standard deviation of each plane's noise, with the user's strength applied. It is above zero.
        estimate: The planes from the latest filter of the chain, or from the guide; None if there are none.
        neighbours: The frames within the filter's `reach`, by their offset: -1 is the one before. Those beyond a scene
            cut or an end of the clip are missing. They have no neighbours themselves.
        flow: For each neighbour, (rows, columns, 2): dx and dy from each luma pixel to its place there. It is empty if
            no flow stage comes earlier in the chain.
        noise: The noise in full, with the user's strength applied. Left out, it is white noise of `sigma`.
    """

    noisy: tuple[NDArray[np.float32], ...]
    sigma: tuple[float, ...]
    estimate: tuple[NDArray[np.float32], ...] | None = None
    neighbours: Mapping[int, Frame] = field(default_factory=dict)
    flow: Mapping[int, NDArray[np.float32]] = field(default_factory=dict)
    noise: NoiseModel = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.noise is None:
            object.__setattr__(self, "noise", NoiseModel(tuple(map(PlaneNoise.white, self.sigma))))

    def aligned(self, offset: int) -> AlignedFrame:
        """Return one of `neighbours`, resampled by a cubic to line up with this frame.

        Without a flow, the neighbour stays in place.
        """
        from vdenoise.flow.dense import destinations, is_inside, rescaled  # Checking a chain needs no OpenCV.
        from vdenoise.noise.agreement import agreement

        other = self.neighbours[offset]
        flow = np.asarray(self.flow[offset] if self.flow else np.zeros((1, 1, 2)), np.float32)
        places = {shape: destinations(rescaled(flow, shape)) for shape in {plane.shape for plane in self.noisy}}
        noisy = tuple(sampled(plane, *places[plane.shape]) for plane in other.noisy)
        estimate = other.estimate and tuple(sampled(plane, *places[plane.shape]) for plane in other.estimate)
        valid: list[NDArray[np.bool_]] = []
        for own, moved, noise in zip(self.noisy, noisy, self.noise._planes, strict=True):
            mask = is_inside(*places[own.shape])
            if valid:  # Luma shows best what has moved.
                mask &= resized(valid[0].astype(np.float32), own.shape) > 0.5
            valid.append(mask & agreement(own, moved, self.noisy[0], noise))
        return AlignedFrame(noisy=noisy, estimate=estimate, valid=tuple(valid))


@dataclass(frozen=True, kw_only=True, eq=False)
class GroupBatch:
    """Groups of similar patches from one plane, whitened: the noise in a patch is white, with sigma 1.

    Attributes:
        noisy: float32 (groups, members, frames, rows, columns). A group's reference patch is its first member, and the
            rest are sorted by their distance from it. Groups of another size come in another batch.
        estimate: The same patches of the latest estimate, whitened alike; None if there is none.
        plane: 0 for luma, 1 and 2 for chroma.
    """

    noisy: NDArray[np.float32]
    estimate: NDArray[np.float32] | None = None
    plane: int = 0


class _Plugin(BaseModel):
    """The base of every kind of plugin."""

    # A released kind gains no public attribute: some plugin may have a setting of that name.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    needs_estimate: ClassVar[bool] = False  # If true, a chain in which no filter or guide comes first is refused.


class _FramePlugin(_Plugin):
    @property
    def reach(self) -> int:
        """The number of frames that the plugin sees before and after its own, from 0 to 64."""
        return 0


class Filter(_FramePlugin):
    """A stage that makes a new estimate. Its pydantic fields are its settings, and its docstring is its manual."""

    def denoise(self, frame: Frame) -> Sequence[NDArray[Any]]:
        """Return the new estimate: a finite array for each plane, of that plane's shape.

        It is called from several threads at once, for frames in any order, and maybe twice for one frame.
        """
        raise NotImplementedError


class Repairer(_FramePlugin):
    """A stage that mends the input, as `despot` does. Fields and docstring are as in `Filter`.

    It comes before the chain's filters, and every later stage sees its result as the input.
    """

    def repair(self, frame: Frame) -> Sequence[NDArray[Any]]:
        """Return the new input, with its noise still in it: a finite array for each plane, of that plane's shape.

        It is called from several threads at once, for frames in any order, and maybe twice for one frame.
        """
        raise NotImplementedError


class FlowEstimator(_Plugin):
    """A stage that gives the flow to those after it, in place of `tvl1`. Fields and docstring are as in `Filter`."""

    def flow(self, source: Frame, target: Frame) -> NDArray[Any]:
        """Return (rows, columns, 2): dx and dy from each luma pixel of `source` to its place in `target`.

        It is called for each two consecutive frames of a scene, both ways round, from several threads at once.
        """
        raise NotImplementedError


class GroupFilter(_Plugin):
    """A stage that filters the groups of a `search`, in place of `vnlb`. Fields and docstring are as in `Filter`."""

    def denoise(self, batch: GroupBatch) -> NDArray[Any] | tuple[NDArray[Any], NDArray[Any]]:
        """Return the clean patches, alone or with a weight above 0 for each group.

        They have the shape and units of `batch.noisy`. vdenoise undoes their whitening, and averages them where they
        overlap. This is called from several threads at once.
        """
        raise NotImplementedError
