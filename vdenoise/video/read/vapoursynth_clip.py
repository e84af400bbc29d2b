"""A VapourSynth clip as a source. VapourSynth itself is not imported: its objects are only used."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.colour import FULL, LIMITED, Coding, ColourTags
from vdenoise.video.format.layout import Family, layout_of
from vdenoise.video.format.matrices import UNSPECIFIED
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST, StreamInfo, check_size
from vdenoise.video.format.timeline import DEFAULT_RATE, Timeline
from vdenoise.video.read.source import Source

_FAMILIES: dict[str, tuple[Family, str]] = {"GRAY": ("gray", "gray"), "YUV": ("yuv", "yuv444p"), "RGB": ("rgb", "gbrp")}
_FIELD_ORDERS = {1: BOTTOM_FIRST, 2: TOP_FIRST}
_NAME = "the clip"


@dataclass(kw_only=True, eq=False, repr=False)
class VapourSynthClip(Source):
    """A clip's frames. `fetch` returns one by its number, on any thread."""

    fetch: Callable[[int], Any]

    @classmethod
    def of(cls, clip: Any, fetch: Callable[[int], Any]) -> VapourSynthClip:
        """Describe a clip without asking for a frame. `read_tags` completes that."""
        if not (clip.format and clip.format.id and clip.width):
            raise InputError(f"{_NAME} changes its size or format; give it one of each with core.resize first")
        kind, is_float = clip.format, clip.format.sample_type.name == "FLOAT"
        if kind.bits_per_sample > 16 and not is_float:
            raise InputError(f"{_NAME} is {kind.name}; convert it to integers of 8 to 16 bits, or to floats")
        check_size(clip.width, clip.height, _NAME)
        family, like = _FAMILIES[kind.color_family.name]
        layout = replace(
            layout_of(like),
            name=kind.name,
            family=family,
            depth=kind.bits_per_sample,
            subsampling=(1 << kind.subsampling_h, 1 << kind.subsampling_w),
            dtype=f"<{'f' if is_float else 'u'}{kind.bytes_per_sample}",
        )
        info = StreamInfo(clip.width, clip.height, Coding(layout, ColourTags(FULL * is_float)), "rawvideo")
        timeline = Timeline.constant(Fraction(clip.fps) or DEFAULT_RATE)
        return cls(name=_NAME, info=info, timeline=timeline, frames=clip.num_frames, identity="", fetch=fetch)

    def read_tags(self) -> None:
        """Take the range, the matrix and the field order from the first frame."""
        tags, layout = self.fetch(0).props, self.layout
        stated = FULL if layout.is_float else _stated_range(tags)
        coding = Coding(layout, ColourTags(stated, int(tags.get("_Matrix", UNSPECIFIED))))
        order = _FIELD_ORDERS.get(int(tags.get("_FieldBased", 0)), PROGRESSIVE)
        self.info = replace(self.info, coding=coding, field_order=order)

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        return map(self._picture, range(start, stop))

    def _picture(self, index: int) -> Picture:
        frame = self.fetch(index)
        return Picture(index, self.info.coding, tuple(np.array(frame[plane]) for plane in range(len(self.shapes))))


def _stated_range(tags: Any) -> int:
    if "_Range" in tags:
        return FULL if tags["_Range"] else LIMITED
    if "_ColorRange" in tags:  # The older property counts the other way round.
        return LIMITED if tags["_ColorRange"] else FULL
    return 0
