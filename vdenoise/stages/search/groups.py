"""Groups of similar patches, as plain positions."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Ints

Positions: TypeAlias = NDArray[np.int16]


@dataclass(frozen=True)
class Groups:
    """The groups of all planes of one size.

    Attributes:
        patch: Rows and columns of a patch.
        positions: (group, member, slice, 3): frame, top and left of each one-frame slice of each patch. Members are
            sorted by distance, the reference first.
        sizes: How many members each group has.
        sparse: Whether they leave out flat areas of the estimate.
        spill: How many frames before and after the own ones get filtered patches; None for all.
    """

    planes: tuple[int, ...]
    patch: tuple[int, int]
    positions: Positions
    sizes: Ints
    sparse: bool = False
    spill: tuple[int, int] | None = None
