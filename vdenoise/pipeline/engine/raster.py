"""A stretch of frames as their owner stores them, and the way to the stages' planes and back."""

import logging
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.frames import Floats, Planes, Shape, from_rgb, subsampling_of, to_rgb
from vdenoise.noise.model import SHADING_SIZE, Noise
from vdenoise.noise.profile import ColourModel, Profile
from vdenoise.pipeline.engine.bayer import is_bayer
from vdenoise.pipeline.engine.scaling import Scaling, fit_scaling

Reader: TypeAlias = Callable[[Sequence[int]], Iterator[Planes]]

_LARGEST_LEVEL = 255e6  # Sums of squares of far larger values overflow float32.


@dataclass(frozen=True)
class Raster:
    """What the planes of a frame are: their shapes, colours and range, and whether each weaves two fields.

    Attributes:
        limited_range: Whether luma spans 16..235.
        corner: For a crop, the luma row and column of the whole frame at which it starts.
        bayer: Whether the picture is a raw colour mosaic. The stages see its four sites side by side.
        compression: Sigmas of white noise that stand for the codec's error, each with the first frame that has it.
    """

    shapes: tuple[Shape, ...]
    colour: ColourModel
    interlaced: bool = False
    scaling: Scaling = field(default_factory=Scaling)
    limited_range: bool = False
    corner: tuple[int, int] = (0, 0)
    bayer: bool = field(default=False, repr=False)  # Saved work is keyed on the repr.
    compression: tuple[tuple[int, float], ...] = field(default=(), repr=False, compare=False)

    @property
    def samples(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def fitted(self, frames: Iterator[Planes], level: float, sigma: float | None, *, is_raw: bool, warns: bool) -> Self:
        """Return it with what some gray or RGB frames show: any mosaic, and the scaling that `fit_scaling` gives."""
        first = [next(frames)]
        if not np.ptp(first[0][0]):  # A black or saturated frame shows nothing.
            first += islice(frames, 1)
        raster = replace(self, bayer=is_bayer(first[-1]))
        if raster.bayer and warns:
            logging.getLogger("vdenoise").warning(
                "the picture looks like a raw Bayer mosaic, so its four sites are denoised apart; it stays a mosaic"
            )
        seen = chain(first, frames)
        seen_apart = map(raster.unwoven, seen) if raster.bayer else seen
        return replace(raster, scaling=fit_scaling(seen_apart, level, sigma, is_raw=is_raw, warns=warns))

    def compression_at(self, frame: int) -> float:
        """In the stages' levels, for a frame of the whole input."""
        after = bisect(self.compression, frame, key=lambda step: step[0])
        return self.compression[after - 1][1] * self.scaling.gain if after else 0.0

    def to_stages(self, frame: Planes) -> Planes:
        frame = self.scaling.to_stages(frame)
        if self.colour != "yuv" and not max(max(plane.max(), -plane.min()) for plane in frame) <= _LARGEST_LEVEL:
            raise InputError("a frame holds values a million times beyond the range of the rest; repair those first")
        return self.unwoven(from_rgb(frame) if self.colour == "rgb" else frame)

    def from_stages(self, frame: Planes, removed: float = 1.0) -> Planes:
        frame = self.woven(frame)
        return self.scaling.from_stages(to_rgb(frame) if self.colour == "rgb" else frame, removed)

    def outliers(self, frame: Planes) -> tuple[NDArray[np.bool_], ...]:
        """Return, for each stored plane, where a frame in the stages' planes had outliers that were cut off."""
        return tuple(map(self.scaling.is_outlier, self.from_stages(frame, removed=0)))

    def unwoven(self, frame: Planes) -> Planes:
        if self.bayer:
            return tuple(np.ascontiguousarray(_unweave(_unweave(plane).T).T) for plane in frame)
        return tuple(map(_unweave, frame)) if self.interlaced else frame

    def woven(self, frame: Planes) -> Planes:
        if self.bayer:
            return tuple(np.ascontiguousarray(_weave(_weave(plane.T).T)) for plane in frame)
        return tuple(map(_weave, frame)) if self.interlaced else frame

    def stage_nodes(self, axis: int, start: float, stop: float) -> np.ndarray:
        """Where the nodes of a shading lie in the stages' planes, for a part between two shares of an axis."""
        nodes = np.linspace(0, 1, SHADING_SIZE)
        if not (self.bayer or (self.interlaced and axis == 0)):
            return start + (stop - start) * nodes
        in_field = (start + (stop - start) * (1 - np.abs(1 - 2 * nodes))) / 2
        return np.where(nodes <= 0.5, in_field, 1 - in_field)

    def profile(self, measured: Profile) -> Profile:
        """What was measured on the stages' planes, in the clip's own levels."""
        noise = self.scaling.noise_from_stages(measured.noise, self.colour)
        defects = None if self.bayer else measured.defects and measured.defects.scaled(1 / self.scaling.gain)
        return replace(measured, noise=noise, gain=self.scaling.gain, limited_range=self.limited_range, defects=defects)

    def profile_of(self, noise: Noise, frames: int = 1) -> Profile:
        """Likewise, for noise alone."""
        return self.profile(Profile(noise, self.colour, frames, subsampling_of(self.shapes)))


@dataclass(frozen=True)
class Footage:
    """`count` frames. `read` and `guide` yield those at some rising indices, in 8-bit levels, lazily.

    `first` is the number of the first in the whole input.
    """

    raster: Raster
    count: int
    read: Reader
    guide: Reader | None = None
    first: int = field(default=0, kw_only=True)

    def for_stages(self, chosen: Sequence[int], planes: int) -> Self:
        """The first `planes` planes of the `chosen` frames, numbered from 0, as luma and chroma with fields apart."""

        def converted(read: Reader) -> Reader:
            return lambda indices: (self.raster.to_stages(one[:planes]) for one in read([chosen[i] for i in indices]))

        raster = Raster(self.raster.shapes[:planes], "gray" if planes == 1 else "yuv")
        return type(self)(raster, len(chosen), converted(self.read), self.guide and converted(self.guide))


def _unweave(plane: Floats) -> Floats:
    """One field above the other's mirror image: they meet without an edge, and each is followed in time by its like."""
    return np.concatenate([plane[0::2], plane[1::2][::-1]])


def _weave(plane: Floats) -> Floats:
    woven = np.empty_like(plane)
    upper = (len(plane) + 1) // 2
    woven[0::2], woven[1::2] = plane[:upper], plane[upper:][::-1]
    return woven
