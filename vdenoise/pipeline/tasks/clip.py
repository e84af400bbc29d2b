"""An open input with the recipe to apply to it: all of a job but its output."""

import logging
from bisect import bisect
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import count, groupby
from typing import Self

from vdenoise.errors import ConfigError, InputError
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import known_noise
from vdenoise.pipeline.engine.memory import ROOM_TO_READ, Footprint, Room
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.segments import Segment, context_frames, file_segments, segment_within, stream_length
from vdenoise.pipeline.tasks.inputs import InputOptions, Name, chosen_frames, opened
from vdenoise.pipeline.tasks.series import Series, raster_of, series_of
from vdenoise.pipeline.tasks.task import SegmentTask
from vdenoise.video import Source
from vdenoise.video.read.images import ImageSequence
from vdenoise.video.read.quantiser import compression_sigmas
from vdenoise.video.read.stack import Stack


@dataclass(frozen=True)
class Clip:
    """`frames` of `source` are to be denoised. For a pipe, that range may end beyond the last frame."""

    recipe: Recipe
    source: Source
    frames: range
    piped: bool
    series: tuple[Series, ...]
    guide: Source | None = None

    @property
    def raster(self) -> Raster:
        """That of its first series. The others' have the same planes."""
        return self.series[0].raster

    @property
    def length(self) -> int | None:
        return None if self.piped else len(self.frames)

    @property
    def sources(self) -> list[Source]:
        return [self.source] if self.guide is None else [self.source, self.guide]

    @property
    def footprint(self) -> Footprint:
        return Footprint.of(self.recipe.chain, self.raster, self.length)

    def segments(self) -> Iterator[Segment]:
        if self.piped:
            return self._arriving_segments()
        cut = (
            one for each in self.series for one in file_segments(each.frames, self.raster.samples, self.recipe.chain)
        )
        return (replace(segment, index=index) for index, segment in enumerate(cut))

    def around(self, frame: int) -> Self:
        """Only the series that has this frame. Its segments are cut as before."""
        series = self._series_at(frame)
        return replace(self, frames=series.frames, series=(series,))

    def task(self, segment: Segment) -> SegmentTask:
        return SegmentTask(self.recipe, segment, self._series_at(segment.own.start).raster, self.source, self.guide)

    def reels(self, segments: Iterable[Segment]) -> Iterator[list[SegmentTask]]:
        """Their tasks, in runs that follow each other and see the same frames. A pipe is not read ahead for that."""
        if self.piped:
            return ([self.task(segment)] for segment in segments)
        runs = groupby(enumerate(segments), lambda pair: (pair[1].seen, pair[1].index - pair[0]))
        return ([self.task(segment) for _, segment in run] for _, run in runs)

    def release(self, stitched: Segment) -> None:
        """Let a pipe forget what no later segment reads."""
        self.source.release(stitched.own.stop - context_frames(self.recipe.chain))

    def _series_at(self, frame: int) -> Series:
        return self.series[bisect(self.series, frame, key=lambda series: series.frames.start) - 1]

    def _arriving_segments(self) -> Iterator[Segment]:
        chain = self.recipe.chain
        length = stream_length(self.raster.samples, chain)
        for index, start in enumerate(count(self.frames.start, length)):
            known = self.source.extend(min(start + length + context_frames(chain), self.frames.stop))
            arrived = range(self.frames.start, min(known, self.frames.stop))
            if not arrived:
                raise InputError(f"{self.source.name}: it ends after {known} frames, before the start that was given")
            if start not in arrived:
                return
            if self.guide and self.guide.frames < arrived.stop:
                raise InputError(
                    f"{self.guide.name}: the guide ends after {self.guide.frames} frames; the input goes on"
                )
            yield segment_within(index, range(start, min(start + length, arrived.stop)), arrived, chain)


@contextmanager
def open_clip(
    recipe: Recipe, name: Name, input_options: InputOptions, guide: Name | None = None, room: Room = ROOM_TO_READ
) -> Iterator[Clip]:
    with ExitStack() as stack:
        source = stack.enter_context(opened(name, input_options, room))
        first = None if guide is None else stack.enter_context(opened(guide, input_options))
        frames = chosen_frames(source, input_options)
        source, first = source.for_range(frames), first and first.for_range(frames)
        if first is not None:
            _check_guide(first, source)
        if input_options.frame_rate is not None and not isinstance(source, ImageSequence | Stack):
            logging.getLogger("vdenoise").warning("%s keeps its own frame rate: it is no image sequence", source.name)
        known_noise(recipe, raster_of(source))
        piped = source.growing
        room.check(source.name, raster_of(source), None if piped else len(frames))
        series = series_of(source, frames, input_options.field_order, sigma=recipe.stated_sigma)
        if recipe.stated_sigma is None and recipe.profile is None:
            sigmas = compression_sigmas(source)
            series = [replace(each, raster=replace(each.raster, compression=sigmas)) for each in series]
        yield Clip(recipe, source, frames, piped, tuple(series), first)


def _check_guide(guide: Source, source: Source) -> None:
    def picture(one: Source) -> str:
        return f"{one.width}x{one.height} {one.layout.name}"

    if guide.growing:
        raise ConfigError("the guide must be a file, not a pipe")
    if (tuple(guide.shapes), guide.layout.family) != (tuple(source.shapes), source.layout.family):
        raise InputError(f"{guide.name}: the guide is {picture(guide)} but the input is {picture(source)}; convert it")
    if not source.growing and guide.frames != source.frames:
        raise InputError(f"{guide.name}: the guide has {guide.frames} frames but the input has {source.frames}")
