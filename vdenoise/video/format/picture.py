"""One decoded frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vdenoise.errors import InputError
from vdenoise.frames import LARGEST_FLOAT, Floats, Planes
from vdenoise.video.format.colour import RGB, Coding, convert
from vdenoise.video.format.layout import Samples
from vdenoise.video.format.levels import from_levels, to_levels


@dataclass(frozen=True, eq=False)
class Picture:
    """A frame as the file stores it, and any planes that have been put in place of its own.

    Attributes:
        index: Its number in the input, from 0.
        samples: One array for each channel, alpha last.
        top_first: The order of its fields, if it is known to be interlaced.
        corner: Its top and left in the whole frame, if it is a crop.
    """

    index: int
    coding: Coding
    samples: tuple[Samples, ...]
    changes: tuple[Floats | None, ...] = (None, None, None)
    top_first: bool | None = None
    corner: tuple[int, int] = (0, 0)

    def planes(self) -> Planes:
        """Return gray, YUV or RGB planes in 8-bit levels. Float formats map 0..1 to 0..255 and are not clipped."""
        return tuple(self._plane(index) for index in range(self._plane_count))

    def brightness(self) -> Floats:
        """Return the luma plane, or the green one."""
        return self._plane(int(self.coding.layout.family == "rgb"))

    def replaced(self, planes: Sequence[Floats | None]) -> Picture:
        """Return a copy with new planes. Where one is None or masked the old one stays, bit for bit; so does alpha."""
        for plane, old in zip(planes, self.samples[: self._plane_count], strict=True):
            if plane is not None and plane.shape != old.shape:
                raise ValueError(f"a plane of shape {plane.shape} cannot replace one of shape {old.shape}")
        kept = (old if new is None else new for new, old in zip(planes, self.changes, strict=False))
        return replace(self, changes=tuple(kept))

    def rgb(self) -> Floats:
        """Return (rows, columns, 3) in 0..255: not clipped, rounded, rotated, stretched or tone-mapped."""
        return np.stack(convert(self.planes(), self.coding, RGB), axis=-1)

    def samples_for(self, coding: Coding, *, interlaced: bool = False) -> tuple[Samples, ...]:
        """Return the channels as a file with that coding stores them."""
        old, new = self.coding.layout, coding.layout
        same_depth = old.is_float == new.is_float and (old.depth == new.depth or (old.is_float and new.depth == 32))
        planes: Sequence[Floats | None]
        if not self.coding.has_same_planes(coding, self.samples[0].shape):
            planes = convert(self.planes(), self.coding, coding, interlaced=interlaced or self.top_first is not None)
        else:
            planes = self.changes[: self._plane_count] if same_depth else self.planes()
        channels = [
            self.samples[index] if plane is None else self._stored(np.asarray(plane), coding, index)
            for index, plane in enumerate(planes)
        ]
        for channel, stored, plane in zip(channels, self.samples, planes, strict=False):
            if isinstance(plane, np.ma.MaskedArray):
                np.copyto(channel, stored, where=plane.mask)
        if new.alpha and old.alpha and same_depth:
            channels.append(self.samples[-1])
        elif new.alpha:
            channels.append(from_levels(self.opacity(), new, full_range=True))
        return tuple(channels)

    @property
    def _plane_count(self) -> int:
        return len(self.samples) - self.coding.layout.alpha

    def _plane(self, index: int) -> Floats:
        if (changed := self.changes[index]) is not None:
            return np.asarray(changed)
        layout, chroma = self.coding.layout, _is_chroma(self.coding, index)
        with np.errstate(over="ignore"):
            plane = to_levels(self.samples[index], layout, full_range=self.coding.full_range, chroma=chroma)
        if layout.is_float and not np.abs(plane).max() <= 255 * LARGEST_FLOAT:
            raise InputError(
                f"frame {self.index} holds NaN or values beyond {LARGEST_FLOAT:g}; repair those pixels first"
            )
        return plane

    def _stored(self, plane: Floats, coding: Coding, index: int) -> Samples:
        chroma = _is_chroma(coding, index)
        down, across = coding.layout.subsampling if chroma else (1, 1)
        corner = self.corner[0] // down, self.corner[1] // across
        return from_levels(plane, coding.layout, full_range=coding.full_range, chroma=chroma, corner=corner)

    def opacity(self) -> Floats:
        if self.coding.layout.alpha:
            return to_levels(self.samples[-1], self.coding.layout, full_range=True)
        return np.full(self.samples[0].shape, 255, np.float32)


def _is_chroma(coding: Coding, index: int) -> bool:
    return coding.layout.family == "yuv" and index > 0
