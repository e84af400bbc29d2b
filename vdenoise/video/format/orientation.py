"""The rotation and mirroring with which a player shows the stored frames."""

import struct
from dataclasses import dataclass, replace
from typing import Self

from vdenoise.frames import Floats
from vdenoise.video.format.region import Region
from vdenoise.video.format.stream_info import DISPLAY_MATRIX, StreamInfo


@dataclass(frozen=True)
class Orientation:
    """A transposition, followed by flips."""

    transposed: bool = False
    mirrored: bool = False
    upside_down: bool = False

    @classmethod
    def of(cls, info: StreamInfo) -> Self:
        """Return the orientation that the display matrix gives, to the nearest quarter turn."""
        if DISPLAY_MATRIX not in info.side_data:
            return cls()
        a, b, _, c, d = struct.unpack_from("5i", info.side_data[DISPLAY_MATRIX])
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    def upright(self, picture: Floats) -> Floats:
        picture = picture.swapaxes(0, 1) if self.transposed else picture
        return picture[:: -1 if self.upside_down else 1, :: -1 if self.mirrored else 1]

    def unturned(self, upright: Floats) -> Floats:
        """Return an upright picture as it is stored."""
        picture = upright[:: -1 if self.upside_down else 1, :: -1 if self.mirrored else 1]
        return picture.swapaxes(0, 1) if self.transposed else picture

    def frame(self, info: StreamInfo) -> Region:
        """Return the region of the whole upright picture."""
        return Region(info.height, info.width) if self.transposed else Region(info.width, info.height)

    def stored(self, part: Region, frame: Region) -> Region:
        """Return where a part of the upright `frame` lies in the stored one."""
        left = frame.width - part.left - part.width if self.mirrored else part.left
        top = frame.height - part.top - part.height if self.upside_down else part.top
        if self.transposed:
            return Region(part.height, part.width, top, left)
        return Region(part.width, part.height, left, top)

    def shown(self, part: Region, frame: Region) -> Region:
        """Return where a part of the stored frame lies in the upright `frame`."""
        if self.transposed:
            part = Region(part.height, part.width, part.top, part.left)
        return replace(self, transposed=False).stored(part, frame)

    def aspect(self, info: StreamInfo) -> float:
        """Return the width of an upright pixel over its height."""
        aspect = float(info.aspect or 1)
        return 1 / aspect if self.transposed else aspect
