"""One segment of a file, from compressed input to compressed output. The same task runs here and on a worker."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from vdenoise.noise.report import summary
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import Result, filter_footage, survey_footage
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Footage, Raster
from vdenoise.pipeline.engine.repairs import Tally
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.pipeline.tasks.pictures import SegmentDecoder
from vdenoise.video import OutputPlan, Picture, Source, segment_encoder


@dataclass(frozen=True)
class Outcome:
    """What a finished segment leaves beside its frames: its typical noise, seconds by activity, and its repairs."""

    sigma: float
    noise: str
    timings: dict[str, float] = field(default_factory=dict)
    repairs: Tally = field(default_factory=dict)


@dataclass(frozen=True)
class SegmentTask:
    recipe: Recipe
    segment: Segment
    raster: Raster
    source: Source
    guide: Source | None = None

    def self_contained(self) -> Self:
        """The same task carrying its compressed frames, for a worker that cannot see the files."""
        span = self.segment.seen.start, self.segment.seen.stop
        return replace(self, source=self.source.piece(*span), guide=self.guide.piece(*span) if self.guide else None)


class SurveyedSegment:
    """A segment after its first reading, ready to be filtered."""

    def __init__(self, task: SegmentTask, meter: Meter, threads: int) -> None:
        self._task, self._meter, self._threads = task, meter, threads
        seen = task.segment.seen
        self._decoder = SegmentDecoder(task.source, seen, task.raster, meter)
        guide = None if task.guide is None else SegmentDecoder(task.guide, seen, task.raster, meter).read
        self._footage = Footage(task.raster, len(seen), self._decoder.read, guide)
        self.survey = survey_footage(task.recipe, self._footage, meter, threads)
        sweep()

    def _denoise(self, emit: Callable[[Picture], None]) -> None:
        """Emit the segment's own frames, in order."""
        wanted = self._task.segment.local(self._task.segment.own)
        self._decoder.hold(wanted, self._footage.count - len(self.survey.distinct) if self.survey else 0)

        def restore(index: int, result: Result) -> None:
            noisy = self._decoder.take(index)
            with self._meter.timing("convert"):
                denoised = noisy.replaced(list(result))
            emit(denoised)

        filter_footage(self._task.recipe, self._footage, self.survey, wanted, restore, self._meter, self._threads)

    def encode(self, plan: OutputPlan, path: Path, on_waning: Callable[[], None] = lambda: None) -> Outcome:
        """Denoise the whole segment into `path`. After `on_waning`, too little is left to keep the threads busy."""
        own = self._task.segment.own

        def write(denoised: Picture) -> None:
            if denoised.index >= own[-1] - self._threads:
                on_waning()
            with self._meter.timing("encode"):
                encoder.write(denoised)

        with ExitStack() as stack:
            encoder = segment_encoder(plan, path)
            stack.enter_context(encoder)
            self._denoise(write)
            with self._meter.timing("encode"):
                stack.close()
        if self.survey is None:
            return Outcome(0.0, "", dict(self._meter.seconds))
        typical = sorted(self.survey.noise, key=lambda noise: noise[0].sigma)[len(self.survey.noise) // 2]
        line = summary(self._task.raster.profile_of(typical))
        return Outcome(float(typical[0].sigma), line, dict(self._meter.seconds), self._meter.repairs)
