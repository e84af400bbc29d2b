"""Segments that see the same frames: surveyed once, and filtered in one go."""

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeAlias

from vdenoise.frames import Planes
from vdenoise.noise.report import summary
from vdenoise.pipeline.engine.filtering import Result, filter_footage, survey_footage
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Footage
from vdenoise.pipeline.engine.segments import Segment, context_frames
from vdenoise.pipeline.engine.sensor import removed_by
from vdenoise.pipeline.engine.survey import Survey
from vdenoise.pipeline.tasks.pictures import Pictures
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask
from vdenoise.video import Picture
from vdenoise.video.format.stream_info import StreamInfo

Surveys: TypeAlias = dict[range, Survey | None]  # Of one job, by the frames seen.


class Reel:
    """Consecutive `tasks`. `inputs` are the source's pictures, and then any guide's."""

    def __init__(
        self,
        tasks: Sequence[SegmentTask],
        inputs: Sequence[Pictures],
        cores: AbstractContextManager[object],
        on_advance: Callable[[Segment, float], None],
    ) -> None:
        self._task, self._inputs, self._on_advance = tasks[0], inputs, on_advance
        self._segments, self._seen = [task.segment for task in tasks], tasks[0].segment.seen
        self._own = range(self._segments[0].own.start, self._segments[-1].own.stop)
        self.meter = Meter(self._task.recipe.chain, self._advance, cores)
        readers = (partial(self._read, one) for one in inputs)
        self._footage = Footage(self._task.raster, len(self._seen), *readers, first=self._seen.start)
        self._survey: Survey | None = None

    def survey(self, threads: int, known: Surveys) -> None:
        """It is taken from the `known` ones, or else becomes the only one of them."""
        try:
            self._survey = known[self._seen]
        except KeyError:
            self._survey = survey_footage(self._task.recipe, self._footage, self.meter, threads)
            known.clear()
            known[self._seen] = self._survey

    def denoise(self, info: StreamInfo, threads: int, emit: Callable[[Segment, Picture], None]) -> None:
        """Emit each frame in order, as an output with this format stores it."""
        recipe, seen = self._task.recipe, self._seen
        next_context = seen.stop - 2 * context_frames(recipe.chain)

        def restore(place: int, result: Result) -> None:
            with self.meter.timing("decode"):
                noisy = self._inputs[0][seen[place]]
            with self.meter.timing("convert"):
                samples = noisy.replaced(list(result)).samples_for(info.coding, interlaced=info.interlaced)
            for pictures in self._inputs:
                pictures.release(min(noisy.index, next_context))
            emit(self._segment_of(noisy.index), Picture(noisy.index, info.coding, samples, top_first=noisy.top_first))

        wanted = range(self._own.start - seen.start, self._own.stop - seen.start)
        filter_footage(recipe, self._footage, self._survey, wanted, restore, self.meter, threads)

    def outcome(self, segment: Segment) -> Outcome:
        """Once it is encoded. It gets the reel's time since the outcome before."""
        if self._survey is None:
            return Outcome(0.0, "", self.meter.take_seconds())
        typical = sorted(self._survey.noise, key=lambda noise: noise[0].sigma)[len(self._survey.noise) // 2]
        line, repairs = summary(self._task.raster.profile_of(typical)), self.meter.repairs(segment.local(segment.own))
        corrections = self._survey.part(segment.local(segment.own)).corrections
        defects = removed_by(corrections, self._task.recipe.strengths(len(typical)))
        return Outcome(float(typical[0].sigma), line, self.meter.take_seconds(), repairs, defects)

    def _read(self, pictures: Pictures, places: Sequence[int]) -> Iterator[Planes]:
        for place in places:
            with self.meter.timing("decode"):
                picture = pictures[self._seen[place]]
            with self.meter.timing("convert"):
                planes = picture.planes()
            yield planes

    def _segment_of(self, frame: int) -> Segment:
        return self._segments[bisect(self._segments, frame, key=lambda segment: segment.own.start) - 1]

    def _advance(self, share: float) -> None:
        reached = self._own.start + share * len(self._own)
        for segment in self._segments:
            if reached >= segment.own.start:
                self._on_advance(segment, min((reached - segment.own.start) / len(segment.own), 1.0))
