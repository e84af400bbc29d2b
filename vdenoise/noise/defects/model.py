"""Defects as values: what a profile says of them, and what is taken out of one frame."""

from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from vdenoise.frames import Floats, Ints, Shape

NAMES = {
    "row_noise": "row noise",
    "columns": "fixed column noise",
    "rows": "fixed row noise",
    "pattern": "a fixed pattern",
}
KINDS = tuple(NAMES)

Places: TypeAlias = frozenset[tuple[int, int]]  # Rows and columns of luma.
Removed: TypeAlias = dict[str, int]  # By the name of the defect: how many, or 0 where they are not counted.


@dataclass(frozen=True)
class PlaneDefects:
    """The defects of one plane. Sizes are standard deviations in 8-bit levels, and 0 where there is none.

    Attributes:
        row_noise: Offsets of whole rows that are new in each frame.
        columns: Offsets of whole columns that stay. `rows` likewise.
        pattern: Offsets of single samples that stay.
        bad_samples: The row and column of each sample that a hot or dead pixel reaches.
    """

    row_noise: float = 0.0
    columns: float = 0.0
    rows: float = 0.0
    pattern: float = 0.0
    bad_samples: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class Defects:
    """The defects of a sensor, in frames with `shape` rows and columns. False if it has none."""

    shape: Shape
    planes: tuple[PlaneDefects, ...]
    hot_pixels: int = 0
    dead_pixels: int = 0

    def __bool__(self) -> bool:
        return any(plane != PlaneDefects() for plane in self.planes)

    def scaled(self, gain: float) -> Self:
        planes = (replace(plane, **{kind: getattr(plane, kind) * gain for kind in KINDS}) for plane in self.planes)
        return replace(self, planes=tuple(planes))


@dataclass(frozen=True, eq=False)
class Stripes:
    """An offset for each row or each column.

    Attributes:
        offsets: Of shape (rows, 1) or (1, columns).
        gain: Their factor at each of 256 levels of luma. A gamma curve stretches what the sensor adds to the shadows.
    """

    offsets: Floats
    gain: Floats


@dataclass(frozen=True, eq=False)
class PlaneCorrection:
    """What is taken out of one plane of one frame.

    Attributes:
        step: Luma rows and columns to one of its samples.
        bad_samples: (n, 2) rows and columns of the samples to replace.
        pattern_variance: What taking out `pattern` takes off the plane's noise.
        removed: What all this amounts to, for a notice.
    """

    step: tuple[int, int]
    bad_samples: Ints = field(default_factory=lambda: np.empty((0, 2), np.int32))
    stripes: tuple[Stripes, ...] = ()
    pattern: Floats | None = None
    pattern_variance: float = 0.0
    removed: Removed = field(default_factory=dict)


Correction: TypeAlias = tuple[PlaneCorrection, ...]
