"""What the page asks to see, and pictures in the form in which it gets them."""

import io
from base64 import b64encode
from typing import Annotated, Any

from PIL import Image
from pydantic import BaseModel, Field

from vdenoise.errors import ConfigError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.preview.screen import screen_rgb, shrunk, visible
from vdenoise.preview.view import View, whole_frame
from vdenoise.tune.background import Message
from vdenoise.video import Picture, Source
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.region import Region

_LONGEST_LOOP = 50
_MOST_PIXELS = 60e6  # In the pictures of one request.
_STEPS_IN_A_LEVEL = 256  # Eight bits would add noise of their own to deep footage that is brightened.

Count = Annotated[int, Field(ge=0, lt=2**31)]


class Want(BaseModel):
    """Pictures that the page lacks.

    Attributes:
        id: Comes back with each answer.
        region: The width, height, left and top of the part of the upright frame.
        step: How many pixels on a side are averaged into one.
        as_signal: Whether the colours are to go through a LUT.
        source: Whether the source's pictures are wanted, and `look` under which settings their results, if any.
        exact: Whether the results must be the full run's, however long that takes.
    """

    id: Count
    frame: Count
    count: int = Field(1, ge=1, le=_LONGEST_LOOP)
    region: tuple[Count, Count, Count, Count]
    step: int = Field(1, ge=1, le=256)
    as_signal: bool = False
    source: bool = True
    look: dict[str, Any] | None = None
    exact: bool = False

    def frames_of(self, clip: Clip) -> range:
        first = min(self.frame, clip.frames[-1])
        return range(first, min(first + self.count, clip.series_at(first).frames.stop))

    def part_of(self, source: Source) -> Region:
        """Return the part of the stored frame to send: the region, widened to whole chroma samples."""
        turn = Orientation.of(source.info)
        frame = turn.frame(source.info)
        region = frame.crop(str(Region(*self.region)), "the view")
        if region.area * self.count > _MOST_PIXELS * self.step**2:
            raise ConfigError("the view is too large; zoom in")
        return turn.stored(region, frame).grown(0, 0, whole_frame(source))


def packed(clip: Clip, picture: Picture, held: Region, want: Want) -> tuple[Message, bytes]:
    """Return the wanted part of a picture that holds a region of the frame, as upright RGB in 16 bits."""
    info, part = clip.source.info, want.part_of(clip.source)
    turn = Orientation.of(info)
    small = shrunk(_for_screen(clip, part.within(held).cut(picture)), want.step)
    rgb = turn.upright(screen_rgb(small, info.shape, as_signal=want.as_signal))
    place = turn.shown(part, turn.frame(info))
    header = {"frame": picture.index, "width": rgb.shape[1], "height": rgb.shape[0], "place": vars(place)}
    return header, (rgb * _STEPS_IN_A_LEVEL + 0.5).astype("<u2").tobytes()


def thumbnail(clip: Clip, picture: Picture, side: int, *, as_signal: bool = False) -> str:
    """Return a small picture of the whole frame, as an address for a browser."""
    view = View(clip.source.info, whole_frame(clip.source))
    pixels = view.overview(_for_screen(clip, picture), side, as_signal=as_signal)
    Image.fromarray(pixels).save(jpeg := io.BytesIO(), "JPEG", quality=88)
    return f"data:image/jpeg;base64,{b64encode(jpeg.getvalue()).decode()}"


def _for_screen(clip: Clip, picture: Picture) -> Picture:
    return visible(clip.raster(clip.series_at(picture.index), warns=False).scaling, picture)
