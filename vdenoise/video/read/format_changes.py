"""Video whose size, pixel format or aspect changes midway, and its conversion to one format."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import av

from vdenoise.video.format.colour import FULL, Coding
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.matrices import UNSPECIFIED, usual_matrix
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
    """The format of the frames from `start` up to the start of the next run."""

    start: int
    format: FrameFormat


class _DecodedFormat(NamedTuple):
    """A frame's format as its decoder states it, without the container's tags."""

    width: int
    height: int
    pixel_format: str
    range: int
    matrix: int
    aspect: Fraction


@dataclass
class FormatTracker:
    """A record of format changes. `add` it frames in order: all, or the first and those that may differ."""

    info: StreamInfo
    _seen: list[tuple[int, _DecodedFormat]] = field(default_factory=list)

    def add(self, index: int, frame: av.VideoFrame, aspect: Fraction | None) -> None:
        name = self.info.layout.name if frame.format.has_palette else frame.format.name
        if self.info.layout.alpha and name == self.info.layout.name.replace("yuva", "yuv"):
            name = self.info.layout.name  # WebM gives alpha to some frames only.
        colour = FULL if "yuvj" in name else int(frame.color_range), int(frame.colorspace)
        seen = _DecodedFormat(frame.width, frame.height, name, *colour, aspect or Fraction(1))
        if not self._seen or seen != self._seen[-1][1]:
            self._seen.append((index if self._seen else 0, seen))

    def runs(self) -> tuple[FormatRun, ...]:
        """Return the runs of frames that share a format, or none if it never changes."""
        runs: list[FormatRun] = []
        has_one_aspect = len({seen.aspect for _, seen in self._seen}) == 1
        for start, seen in self._seen:
            first, layout, colour = self._seen[0][1], layout_of(seen.pixel_format), self.info.coding.colour
            colour = replace(colour, range=seen.range) if seen.range not in (first.range, 0) else colour
            if seen.matrix != first.matrix and (seen.matrix != UNSPECIFIED or seen.height != first.height):
                colour = replace(colour, matrix=seen.matrix)
            aspect = self.info.aspect if has_one_aspect else seen.aspect
            fmt = FrameFormat(seen.width, seen.height, Coding(layout, colour), aspect)
            if not runs or fmt != runs[-1].format:
                runs.append(FormatRun(start, fmt))
        return tuple(runs) if runs[1:] else ()


def common_info(info: StreamInfo, runs: Sequence[FormatRun], frames: range) -> StreamInfo:
    """Return the format that loses least of these frames: the largest and deepest, and of equals the commonest."""
    if not runs:
        return info
    counts = _frame_counts(runs, frames)
    largest = max(counts, key=lambda fmt: (fmt.width * fmt.height, counts[fmt]))

    def richness(fmt: FrameFormat) -> tuple[object, ...]:
        layout = fmt.coding.layout
        colours = layout.family != "gray", layout.alpha, layout.depth, -math.prod(layout.subsampling)
        return *colours, fmt.size == largest.size, counts[fmt]

    coding = max(counts, key=richness).coding
    return replace(info, width=largest.width, height=largest.height, aspect=largest.aspect, coding=coding)


def change_notices(info: StreamInfo, runs: Sequence[FormatRun], frames: range) -> Iterator[str]:
    common, counts = FrameFormat.of(info), _frame_counts(runs, frames)
    where = f"first at frame {next((run.start for run in runs if run.start > frames.start), frames.start)}"
    if scaled := [fmt for fmt in counts if fmt.size != common.size]:
        sizes = list(dict.fromkeys(f"{fmt.width}x{fmt.height}" for fmt in scaled))
        listed = ", ".join(sizes[:4]) + " and more" * bool(sizes[4:])
        borders = ", with black borders where their shape differs" * any(not x.has_shape_of(common) for x in scaled)
        what = f"{sum(counts[fmt] for fmt in scaled)} frames of {listed} are scaled to {info.width}x{info.height}"
        yield f"the size changes, {where}: {what}{borders}"
    if others := [fmt for fmt in counts if fmt.size == common.size and not fmt.has_shape_of(common)]:
        what = f"{sum(counts[fmt] for fmt in others)} frames of {_ratio(others[0])} will be shown as {_ratio(common)}"
        yield f"the aspect ratio changes, {where}: {what}; a part cut out with --start and --end keeps its own"
    if others := [fmt for fmt in counts if fmt.coding != common.coding]:
        count = sum(counts[fmt] for fmt in others)
        yield f"the pixel format or colour tags change, {where}: {count} frames are converted to match the rest"


def conformed(index: int, frame: av.VideoFrame, stated: FrameFormat, info: StreamInfo) -> Picture:
    """Scale and convert a frame to the format of `info`. Where it has no alpha it is opaque."""
    layout, own = layout_of(frame.format.name), stated._replace(width=frame.width, height=frame.height)
    colour = own.coding.colour
    if own.size != (info.width, info.height):
        if colour.matrix == UNSPECIFIED and own.coding != info.coding:
            colour = replace(colour, matrix=usual_matrix((own.height, own.width)))
        frame = _scaled(frame, own, FrameFormat.of(info))
    picture = Picture(index, Coding(layout, colour), layout.unpack(frame))
    return Picture(index, info.coding, picture.samples_for(info.coding, interlaced=info.interlaced))


def _scaled(frame: av.VideoFrame, own: FrameFormat, common: FrameFormat) -> av.VideoFrame:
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


def _frame_counts(runs: Sequence[FormatRun], frames: range) -> Counter[FrameFormat]:
    counts: Counter[FrameFormat] = Counter()
    for run, stop in zip(runs, [*(run.start for run in runs[1:]), frames.stop], strict=False):
        counts[run.format] += max(0, min(stop, frames.stop) - max(run.start, frames.start))
    return +counts


def _ratio(fmt: FrameFormat) -> str:
    ratio = fmt.display_aspect.limit_denominator(16)
    return f"{ratio.numerator}:{ratio.denominator}"
