"""The public interface for stages from other packages; docs/plugins.md has a complete example.

Subclass `Filter`, and name the subclass in the entry-point group "vdenoise.stages".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

__all__ = ["Filter", "Frame"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """One frame. Its planes are read-only float32 (rows, columns) arrays, in 8-bit levels at any bit depth.

    Gray has one plane. Colour has luma and two chroma planes, which may be smaller: YUV stays as the file has it, and
    RGB comes through an orthonormal transform, so its luma spans 0..442 and its chroma lies around zero.

    Attributes:
        noisy: The planes as they came.
        sigma: The standard deviation of each plane's noise, with the user's strength applied. It is above zero.
        estimate: The planes from the latest filter of the chain, or from the guide; None if there are none.
        neighbours: The frames within the filter's `reach`, by their offset: -1 is the one before. Those beyond a scene
            cut or an end of the clip are missing. They have no neighbours themselves.
    """

    noisy: tuple[NDArray[np.float32], ...]
    sigma: tuple[float, ...]
    estimate: tuple[NDArray[np.float32], ...] | None = None
    neighbours: Mapping[int, Frame] = field(default_factory=dict)


class Filter(BaseModel):
    """A stage that makes a new estimate. Its pydantic fields are its settings, and its docstring is its manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    needs_estimate: ClassVar[bool] = False  # If true, a chain in which no filter or guide comes first is refused.

    @property
    def reach(self) -> int:
        """How many frames before and after its own `denoise` wants to see, from 0 to 64."""
        return 0

    def denoise(self, frame: Frame) -> Sequence[NDArray[Any]]:
        """The new estimate: a finite array for each plane, of that plane's shape.

        It is called from several threads at once, for frames in any order, and maybe twice for one frame.
        """
        raise NotImplementedError
