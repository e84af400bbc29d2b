"""An output's size, foretold from a few of its pictures."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from vdenoise.errors import OutputError
from vdenoise.video.format.picture import Picture
from vdenoise.video.read.source import Source
from vdenoise.video.write.fitting import packet_sizes
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.segments import SegmentEncoder

# Their rate follows from the size of the frame, and not from what it shows.
_FIXED_RATE = ("prores", "dnxhd", "dvvideo")
_PREDICTING = ("h264", "hevc", "av1", "vp9", "vp8", "mpeg2video", "mpeg4")
_USUAL_SHARE_OF_KEYFRAME = 0.35


def picture_size(
    plan: OutputPlan, source: Source, denoised: Sequence[Picture], noisy: Sequence[Picture], segments: int
) -> float:
    """In bytes, for all of `source`, before any size limit.

    `denoised` may be a part of the frame; `noisy` is whole, in case that won't do.
    """
    traits, sizes = plan.encoding.traits, None
    if plan.encoding.container.kind == "y4m":
        return source.frames * sum(channel.nbytes for channel in noisy[0].samples_for(traits.coding))
    if traits.codec not in _FIXED_RATE:
        with suppress(OutputError):
            sizes = _frame_sizes(plan, denoised)
    first, *others = sizes or _frame_sizes(plan, noisy[:2])
    later = fmean(others) if others else first * (_USUAL_SHARE_OF_KEYFRAME if traits.codec in _PREDICTING else 1)
    return segments * first + (source.frames - segments) * later


def _frame_sizes(plan: OutputPlan, pictures: Sequence[Picture]) -> list[float]:
    """As if each picture were a whole frame."""
    whole, (height, width) = plan.encoding.traits, pictures[0].samples[0].shape
    encoding = replace(plan.encoding, traits=replace(whole, width=width, height=height))
    with tempfile.TemporaryDirectory(prefix="vdenoise-") as folder:
        with SegmentEncoder(replace(plan, encoding=encoding), path := Path(folder, "segment")) as encoder:
            for picture in pictures:
                encoder.write(picture)
        is_movie = encoding.container.kind == "movie"
        sizes = packet_sizes(path) if is_movie else [path.stat().st_size // len(pictures)] * len(pictures)
    return [size * whole.width * whole.height / (width * height) for size in sizes]
