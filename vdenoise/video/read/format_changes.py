"""Video whose size, pixel format or aspect changes on the way, brought to one form."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import av

from vdenoise.video.format.colour import FULL, UNSPECIFIED, Coding, usual_matrix
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import StreamInfo, filtered

# Shapes closer than this are the same one, rounded to another size.
_ASPECT_TOLERANCE = 0.03


class FrameFormat(NamedTuple):
    width: int
    height: int
    coding: Coding
    aspect: Fraction | None

    @classmethod
    def of(cls, info: StreamInfo) -> FrameFormat:
        return cls(info.width, info.height, info.coding, info.aspect)

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def display_aspect(self) -> Fraction:
        return Fraction(self.width, self.height) * (self.aspect or 1)

    def has_shape_of(self, other: FrameFormat) -> bool:
        return math.isclose(self.display_aspect, other.display_aspect, rel_tol=_ASPECT_TOLERANCE)


class FormatRun(NamedTuple):
    """The frames from `start` to that of the next part."""

    start: int
    form: FrameFormat


class _DecodedFormat(NamedTuple):
    """What a decoder says of a frame, knowing nothing of the container's tags."""

    width: int
    height: int
    pixel_format: str
    range: int
    matrix: int
    aspect: Fraction


@dataclass
class FormatTracker:
    """Is shown frames in order: all of them, or the first and those at which something may change."""

    info: StreamInfo
    _looks: list[tuple[int, _DecodedFormat]] = field(default_factory=list)

    def add(self, index: int, frame: av.VideoFrame, aspect: Fraction | None) -> None:
        name = self.info.layout.name if frame.format.has_palette else frame.format.name
        if self.info.layout.alpha and name == self.info.layout.name.replace("yuva", "yuv"):
            name = self.info.layout.name  # WebM gives alpha to some frames only.
        colour = FULL if "yuvj" in name else int(frame.color_range), int(frame.colorspace)
        look = _DecodedFormat(frame.width, frame.height, name, *colour, aspect or Fraction(1))
        if not self._looks or look != self._looks[-1][1]:
            self._looks.append((index if self._looks else 0, look))

    def parts(self) -> tuple[FormatRun, ...]:
        """None if nothing changes."""
        parts: list[FormatRun] = []
        has_one_aspect = len({look.aspect for _, look in self._looks}) == 1
        for start, look in self._looks:
            first, layout, colour = self._looks[0][1], layout_of(look.pixel_format), self.info.coding.colour
            colour = replace(colour, range=look.range) if look.range not in (first.range, 0) else colour
            if look.matrix != first.matrix and (look.matrix != UNSPECIFIED or look.height != first.height):
                colour = replace(colour, matrix=look.matrix)
            aspect = self.info.aspect if has_one_aspect else look.aspect
            form = FrameFormat(look.width, look.height, Coding(layout, colour), aspect)
            if not parts or form != parts[-1].form:
                parts.append(FormatRun(start, form))
        return tuple(parts) if parts[1:] else ()


def common_info(info: StreamInfo, parts: Sequence[FormatRun], frames: range) -> StreamInfo:
    """The form that loses least of these frames: the largest and deepest, and of equals the one that lasts longest."""
    if not parts:
        return info
    counts = _counts(parts, frames)
    largest = max(counts, key=lambda form: (form.width * form.height, counts[form]))

    def richness(form: FrameFormat) -> tuple[object, ...]:
        layout = form.coding.layout
        colours = layout.family != "gray", layout.alpha, layout.depth, -math.prod(layout.subsampling)
        return *colours, form.size == largest.size, counts[form]

    coding = max(counts, key=richness).coding
    return replace(info, width=largest.width, height=largest.height, aspect=largest.aspect, coding=coding)


def change_notices(info: StreamInfo, parts: Sequence[FormatRun], frames: range) -> Iterator[str]:
    common, counts = FrameFormat.of(info), _counts(parts, frames)
    where = f"first at frame {next((part.start for part in parts if part.start > frames.start), frames.start)}"
    if scaled := [form for form in counts if form.size != common.size]:
        sizes = list(dict.fromkeys(f"{form.width}x{form.height}" for form in scaled))
        listed = ", ".join(sizes[:4]) + " and more" * bool(sizes[4:])
        borders = ", with black borders where their shape differs" * any(not x.has_shape_of(common) for x in scaled)
        what = f"{sum(counts[form] for form in scaled)} frames of {listed} are scaled to {info.width}x{info.height}"
        yield f"the size changes, {where}: {what}{borders}"
    if others := [form for form in counts if form.size == common.size and not form.has_shape_of(common)]:
        what = f"{sum(counts[form] for form in others)} frames of {_ratio(others[0])} will be shown as {_ratio(common)}"
        yield f"the aspect ratio changes, {where}: {what}; a part cut out with --start and --end keeps its own"
    if others := [form for form in counts if form.coding != common.coding]:
        count = sum(counts[form] for form in others)
        yield f"the pixel format or colour tags change, {where}: {count} frames are converted to match the rest"


def conformed(index: int, frame: av.VideoFrame, colour_of: FrameFormat, info: StreamInfo) -> Picture:
    """The frame with these info. Where it has no alpha it is opaque."""
    layout, own = layout_of(frame.format.name), colour_of._replace(width=frame.width, height=frame.height)
    colour = own.coding.colour
    if own.size != (info.width, info.height):
        if colour.matrix == UNSPECIFIED and own.coding != info.coding:
            colour = replace(colour, matrix=usual_matrix(own.height))
        frame = _fitted(frame, own, FrameFormat.of(info))
    picture = Picture(index, Coding(layout, colour), layout.unpack(frame))
    return Picture(index, info.coding, picture.samples_for(info.coding, interlaced=info.interlaced))


def _fitted(frame: av.VideoFrame, own: FrameFormat, common: FrameFormat) -> av.VideoFrame:
    width, height = common.size
    if not own.has_shape_of(common):
        ratio = own.display_aspect / common.display_aspect
        width, height = (min(side, 2 * round(side * by / 2) or 2) for side, by in ((width, ratio), (height, 1 / ratio)))
    # These flags give the same samples on every processor.
    steps = [("scale", f"{width}:{height}:flags=bicubic+bitexact+accurate_rnd:interl=-1")]
    if (width, height) != common.size:  # `pad` rounds an odd size down.
        even = f"{common.width + common.width % 2}:{common.height + common.height % 2}"
        steps += [("pad", f"{even}:(ow-iw)/2:trunc((oh-ih)/8)*4"), ("crop", "{}:{}:0:0:exact=1".format(*common.size))]
    return filtered(frame, *steps, ("format", "rgba" if frame.format.has_palette else frame.format.name))


def _counts(parts: Sequence[FormatRun], frames: range) -> Counter[FrameFormat]:
    counts: Counter[FrameFormat] = Counter()
    for part, stop in zip(parts, [*(part.start for part in parts[1:]), frames.stop], strict=False):
        counts[part.form] += max(0, min(stop, frames.stop) - max(part.start, frames.start))
    return +counts


def _ratio(form: FrameFormat) -> str:
    ratio = form.display_aspect.limit_denominator(16)
    return f"{ratio.numerator}:{ratio.denominator}"
