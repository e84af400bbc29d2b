"""Splitting a clip into series: runs of frames that follow each other in time and reach the stages in one way."""

import logging
from dataclasses import dataclass
from itertools import pairwise, starmap

from vdenoise.pipeline.clip.cutting import overlap
from vdenoise.video import Source
from vdenoise.video.format.fields import order_named
from vdenoise.video.format.stream_info import PROGRESSIVE
from vdenoise.video.read.field_detection import detect_fields

_PIPE_FRAMES = 8  # Those that a pipe's values are judged on.


@dataclass(frozen=True)
class Series:
    """Most clips as a whole, a channel of a hyperstack, or an interlaced stretch. No section reads beyond its series.

    Attributes:
        fitted_on: The frames that decide its scaling. For a file, they do not depend on `--start` and `--end`.
    """

    frames: range
    fitted_on: range
    interlaced: bool = False


def series_of(source: Source, frames: range, field_order: str | None = None) -> tuple[Series, ...]:
    """Return the series that `frames` fall into. This settles the source's fields, and may read a pipe to its end."""
    piped = source.growing
    for notice in detect_fields(source, frames, order_named(field_order)):
        logging.getLogger("vdenoise").warning("%s", notice)
    assert source.fields is not None
    found: list[Series] = []
    borders = {0, *source.series_starts, *source.size_changes(), frames.stop if piped else source.frames}
    for whole in starmap(range, pairwise(sorted(borders))):
        if own := overlap(whole, frames):
            sample = range(own.start, source.extend(own.start + _PIPE_FRAMES))[:_PIPE_FRAMES] if piped else whole
            found += (Series(run, sample, order != PROGRESSIVE) for run, order in source.fields.runs(own))
    return tuple(found)
