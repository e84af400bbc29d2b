"""The part of the frame that a preview shows, as a player would show it."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats
from vdenoise.preview.screen import screen_rgb, shrunk
from vdenoise.video import Picture, Source
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.region import Region
from vdenoise.video.format.stream_info import StreamInfo

Pixels: TypeAlias = NDArray[np.uint8]  # (rows, columns, 3): upright RGB, not yet stretched to the pixel aspect.

_OVERVIEW_SIDE = 320


def whole_frame(source: Source) -> Region:
    """Return the region of the whole stored frame."""
    return Region(source.width, source.height)


@dataclass(frozen=True)
class View:
    """The part of the frame that a preview shows. `shown` is given on the upright frame."""

    info: StreamInfo
    shown: Region

    @property
    def frame(self) -> Region:
        return self._orientation.frame(self.info)

    @property
    def stored(self) -> Region:
        """The place of `shown` in the stored frame."""
        return self._orientation.stored(self.shown, self.frame)

    @property
    def stretch(self) -> tuple[float, float]:
        """The factors on width and height that make pixels square and lose none."""
        aspect = self._orientation.aspect(self.info)
        return max(aspect, 1), max(1 / aspect, 1)

    def pixels(self, picture: Picture, part: Region) -> Pixels:
        """Return what is shown of a picture that holds this `part` of the stored frame."""
        return self._upright(screen_rgb(picture, self.info.shape)[self.stored.within(part).slices])

    def overview(self, whole: Picture, side: int = _OVERVIEW_SIDE, *, as_signal: bool = False) -> Pixels:
        """Return the whole frame, at most `side` pixels long."""
        small = shrunk(whole, -(-max(self.frame.width, self.frame.height) // side))
        return self._upright(screen_rgb(small, self.info.shape, as_signal=as_signal))

    @property
    def _orientation(self) -> Orientation:
        return Orientation.of(self.info)

    def _upright(self, rgb: Floats) -> Pixels:
        return np.ascontiguousarray(np.rint(self._orientation.upright(rgb)), np.uint8)
