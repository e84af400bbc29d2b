"""What a frame's planes mean, and the way from them to the planes that the stages see, and back."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.frames import Floats, Planes, Shape, from_rgb, subsampling_of, to_rgb
from vdenoise.noise.model import SHADING_SIZE, Noise, PlaneNoise
from vdenoise.noise.profile import ColourModel, Profile
from vdenoise.pipeline.clip.scaling import Scaling
from vdenoise.pipeline.config.settings import Settings
from vdenoise.video import Source
from vdenoise.video.format.region import Region

_LARGEST_LEVEL = 255e6  # Sums of squares of far larger values overflow float32.


@dataclass(frozen=True)
class Raster:
    """The shapes, colours and range of a frame's planes.

    The stages see luma and chroma that span about 0..255, with the fields of an interlaced frame apart.

    Attributes:
        limited_range: Whether luma spans 16..235.
        bayer: Whether the picture is a raw colour mosaic. The stages see its four sites side by side.
    """

    shapes: tuple[Shape, ...]
    colour: ColourModel
    interlaced: bool = False
    scaling: Scaling = field(default_factory=Scaling)
    limited_range: bool = False
    bayer: bool = False

    @classmethod
    def of(cls, source: Source) -> Self:
        """Return the raster that a source declares, without a look at its values."""
        is_limited = not source.info.coding.full_range
        return cls(tuple(source.shapes), source.layout.family, bool(source.interlaced), limited_range=is_limited)

    @property
    def samples(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def known_noise(self, settings: Settings) -> Noise | None:
        """Return the noise in the stages' levels if it need not be measured. An unfit profile raises an error."""
        if settings.profile is not None:
            return self.scaling.noise_to_stages(settings.profile.noise_for(self.colour, self.shapes), self.colour)
        if settings.sigma is None:
            return self.scaling.evident_noise(len(self.shapes))
        return (PlaneNoise.white(settings.sigma * self.scaling.gain),) * len(self.shapes)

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
        """Return where the nodes of a shading lie in the stages' planes, for a part between two shares of an axis."""
        nodes = np.linspace(0, 1, SHADING_SIZE)
        if not (self.bayer or (self.interlaced and axis == 0)):
            return start + (stop - start) * nodes
        in_field = (start + (stop - start) * (1 - np.abs(1 - 2 * nodes))) / 2
        return np.where(nodes <= 0.5, in_field, 1 - in_field)

    def noise_within(self, noise: Noise, region: Region) -> Noise:
        """Return the noise of a region of the frame, from that of the whole."""
        height, width = self.shapes[0]
        rows = self.stage_nodes(0, region.top / height, (region.top + region.height) / height)
        columns = self.stage_nodes(1, region.left / width, (region.left + region.width) / width)
        return tuple(plane.cropped(rows, columns) for plane in noise)

    def in_stored_levels(self, measured: Profile) -> Profile:
        """Convert what was measured on the stages' planes to the clip's own levels."""
        noise = self.scaling.noise_from_stages(measured.noise, self.colour)
        defects = None if self.bayer else measured.defects and measured.defects.scaled(1 / self.scaling.gain)
        return replace(measured, noise=noise, gain=self.scaling.gain, limited_range=self.limited_range, defects=defects)

    def profile_of(self, noise: Noise, frames: int = 1) -> Profile:
        """Return the profile, in the clip's own levels, of noise that was measured on the stages' planes."""
        return self.in_stored_levels(Profile(noise, self.colour, frames, subsampling_of(self.shapes)))


def _unweave(plane: Floats) -> Floats:
    """Put one field above the other's mirror image. They meet without an edge, and each follows its like in time."""
    return np.concatenate([plane[0::2], plane[1::2][::-1]])


def _weave(plane: Floats) -> Floats:
    woven = np.empty_like(plane)
    upper = (len(plane) + 1) // 2
    woven[0::2], woven[1::2] = plane[:upper], plane[upper:][::-1]
    return woven
