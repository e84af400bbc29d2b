"""Rendering a file's frames into an encoder for each segment, on this machine or on a cluster's worker."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from vdenoise.noise.report import summary
from vdenoise.pipeline.clip.cutting import Segment, overlap
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.defects import largest_counts, removed_by
from vdenoise.pipeline.engine.engine import Engine, Frame
from vdenoise.pipeline.engine.finishing import GrainRequest
from vdenoise.pipeline.engine.repairs import summed
from vdenoise.pipeline.runtime.threads import POLL_SECONDS
from vdenoise.pipeline.segments.grain import SceneGrain, joined
from vdenoise.pipeline.segments.store import Outcome, Store
from vdenoise.video import OutputPlan, Picture, SegmentEncoder
from vdenoise.video.format.colour import Coding
from vdenoise.video.format.layout import layout_of


@dataclass(frozen=True)
class SegmentWriter:
    """Saves segments into `store`, as `plan` encodes them."""

    engine: Engine
    settings: Settings
    plan: OutputPlan
    store: Store

    def write(
        self, work: Iterable[tuple[Section, Sequence[Segment]]], **callbacks: Callable[..., None]
    ) -> Generator[tuple[Segment, Outcome], None, None]:
        """Render each section into its segments, and yield those as they are saved, in any order.

        One encoder cannot keep up with many filtering threads. These then run ahead into the next segment, whose
        encoder starts beside it, and so on until the budget's backlog is full. `work` is read in the caller's thread,
        and only as far as sections are analysed ahead. `callbacks` are those of `RenderOptions`.
        """
        budget, work = self.engine.budget, iter(work)
        buffer = budget.backlog // (self.engine.clip.samples * -(-self.plan.encoding.info.layout.depth // 8))
        options = {"convert": self._stored, "buffer": buffer, "once": True, "grain": self._grain_request()}
        render = self.engine.render((), self.settings, **options, **callbacks)
        filtering: set[Future[Any]] = set()
        encoding: set[Future[Any]] = set()
        waiting: deque[Segment] = deque()
        while True:
            if item := next(work, None) if len(filtering) <= budget.lookahead else None:
                filtering.add(render.add(item[0]))
                waiting += item[1]
            while waiting and len(encoding) < budget.encoders:
                segment = waiting.popleft()
                encoding.add(self.engine.threads.spawn(self._encode, segment, render.take(segment.frames)))
            if not encoding and not filtering:
                return
            ended = wait(filtering | encoding, 0 if item else POLL_SECONDS, FIRST_COMPLETED).done
            render.check()  # Its own error, before an encoder that took it for one of writing.
            filtering, encoding = filtering - ended, encoding - ended
            yield from filter(None, (future.result() for future in ended))

    def _stored(self, picture: Picture) -> Picture:
        """Round a picture to the output's samples, in which it takes a quarter of the memory."""
        info = self.plan.encoding.info
        samples = picture.samples_for(info.coding, interlaced=info.interlaced)
        return Picture(picture.index, info.coding, samples, top_first=picture.top_first)

    def _grain_request(self) -> GrainRequest:
        source, written = self.engine.clip.source.info, self.plan.encoding.info.coding
        if written.layout.family == "rgb":  # On its way to an AV1 encoder it will be converted as usual.
            usual = layout_of("yuv420p")
            written = Coding(usual, written.colour.converted(written.layout, usual, source.shape))
        return GrainRequest(source.coding, written, bool(self.plan.grain_table), self.plan.encoding.synthesises_grain)

    def _encode(self, segment: Segment, frames: Iterator[Frame]) -> tuple[Segment, Outcome]:
        frames = chain([next(frames)], frames)  # The encoder takes its memory only once there is a frame for it.
        written, timing = [], self.engine.stopwatch.timing
        with self.store.temporary() as path:
            # It keeps its core while frames are ready, since the job's end waits for it alone.
            with self.engine.threads.core(), ExitStack() as stack:
                encoder = stack.enter_context(SegmentEncoder(self.plan.encoding, path))
                for frame in frames:
                    written.append(frame._replace(picture=None))
                    with timing("encode"):
                        encoder.write(frame.picture, frame.fresh)
                with timing("encode"):
                    stack.close()
            self.store.save(segment, path, outcome := self._outcome(segment, written))
        return segment, outcome

    def _outcome(self, segment: Segment, frames: Sequence[Frame]) -> Outcome:
        outcome = Outcome(0.0, "", self.engine.stopwatch.take()[0], summed(frame.repairs for frame in frames))
        if self.plan.grain_table:
            outcome = replace(outcome, grain=joined(map(self._scene_grain, segment.frames, frames)))
        for frame in {frame.section.frames: frame for frame in frames}.values():
            if analysis := frame.analysis:
                typical = sorted(analysis.noise, key=lambda noise: noise[0].sigma)[len(analysis.noise) // 2]
                own = analysis.part(overlap(segment.frames, frame.section.frames))
                defects = largest_counts(
                    [outcome.defects, removed_by(own.corrections, frame.settings.strengths(len(typical)))]
                )
                line = summary(frame.section.raster.profile_of(typical))
                outcome = replace(outcome, sigma=float(typical[0].sigma), noise=line, defects=defects)
        return outcome

    def _scene_grain(self, index: int, frame: Frame) -> SceneGrain:
        is_new = any(index in (zone.frames.start, zone.frames.stop) for zone in self.settings.zones)
        is_new |= bool(frame.analysis and frame.analysis.starts_scene(index))
        return SceneGrain(range(index, index + 1), is_new, frame.removed)
