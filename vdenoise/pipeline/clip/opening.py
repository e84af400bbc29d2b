"""Opening an input, and choosing its frames."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from vdenoise.errors import ConfigError, InputError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import READING_ONLY, MemoryCheck
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.series import series_of
from vdenoise.video import Source, open_source
from vdenoise.video.format.fields import order_named
from vdenoise.video.read.header import read_header
from vdenoise.video.read.images import ImageSequence
from vdenoise.video.read.stack import Stack

Name = str | os.PathLike[str]

_log = logging.getLogger("vdenoise")


@dataclass(frozen=True)
class InputOptions:
    """Which frames of an input to take, and how."""

    start: int | str | None = None
    end: int | str | None = None
    salvage: bool = False
    frame_rate: float | str | None = None
    field_order: str | None = None

    def __post_init__(self) -> None:
        order_named(self.field_order)


@contextmanager
def open_clip(
    name: Name, options: InputOptions, guide: Name | None = None, memory: MemoryCheck = READING_ONLY
) -> Iterator[Clip]:
    """Open an input with any guide, check that they match and fit in memory, and find the input's series."""
    with ExitStack() as stack:
        source = stack.enter_context(opened(name, options, memory))
        first = None if guide is None else stack.enter_context(opened(guide, options))
        frames = chosen_frames(source, options)
        source, first = source.for_range(frames), first and first.for_range(frames)
        if first is not None:
            _check_guide(first, source)
        if options.frame_rate is not None and not isinstance(source, ImageSequence | Stack):
            _log.warning("%s keeps its own frame rate: it is no image sequence", source.name)
        piped = source.growing
        memory.check(source.name, Raster.of(source), None if piped else len(frames))
        yield Clip(source, frames, series_of(source, frames, options.field_order), first, piped)


@contextmanager
def opened(name: Name, options: InputOptions, memory: MemoryCheck = READING_ONLY) -> Iterator[Source]:
    """Open a source and log its notices. One that is too large is refused from its header, before any decoding."""
    if header := read_header(name):
        is_whole = options.start is None and options.end is None
        memory.check(name, Raster(header.shapes, header.layout.family), header.frames if is_whole else 1)
    with closing(open_source(name, salvage=options.salvage, frame_rate=options.frame_rate)) as source:
        early = source.notices
        _announce(early)
        yield source
        _announce(source.notices[len(early) :])  # A pipe's damage shows only at its end.


def chosen_frames(source: Source, options: InputOptions) -> range:
    frames = source.frame_range(options.start, options.end)
    for option, place in (("--start", options.start), ("--end", options.end)):
        if place is not None and (reading := source.place(place, option)[1]):
            _log.info("%s", reading)
    source.release(frames.start)
    return frames


def _announce(notices: Iterable[str]) -> None:
    for notice in notices:
        _log.warning("%s", notice)


def _check_guide(guide: Source, source: Source) -> None:
    def picture(one: Source) -> str:
        return f"{one.width}x{one.height} {one.layout.name}"

    if guide.growing:
        raise ConfigError("the guide must be a file, not a pipe")
    if (tuple(guide.shapes), guide.layout.family) != (tuple(source.shapes), source.layout.family):
        raise InputError(f"{guide.name}: the guide is {picture(guide)} but the input is {picture(source)}; convert it")
    if not source.growing and guide.frames != source.frames:
        raise InputError(f"{guide.name}: the guide has {guide.frames} frames but the input has {source.frames}")
