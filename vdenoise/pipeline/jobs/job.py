"""Denoising a file: planning, resuming, running the segments, and stitching them."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from vdenoise.pipeline.engine.progress import Progress, ProgressTracker, Summary
from vdenoise.pipeline.engine.repairs import in_words, summed
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.engine.sensor import defects_notice, most_of
from vdenoise.pipeline.jobs.cleanness import cleanness_notice
from vdenoise.pipeline.jobs.upgrading import take_over
from vdenoise.pipeline.runtime.compiling import announce_compiling
from vdenoise.pipeline.tasks.clip import Clip
from vdenoise.pipeline.tasks.inputs import Name
from vdenoise.pipeline.tasks.legacy import as_saved_by
from vdenoise.pipeline.tasks.resources import Resources
from vdenoise.pipeline.tasks.running import Runner
from vdenoise.pipeline.tasks.series import range_notice
from vdenoise.pipeline.tasks.state import existing_state, passing_state, saved_state, sole_writer
from vdenoise.pipeline.tasks.store import Identity, Store
from vdenoise.pipeline.tasks.task import Outcome
from vdenoise.video import (
    OutputOptions,
    OutputPlan,
    Stitcher,
    files_named,
    growth_notice,
    plan_output,
    refuse_overwriting,
)

_log = logging.getLogger("vdenoise")


@dataclass(frozen=True)
class Job:
    clip: Clip
    plan: OutputPlan

    @classmethod
    def planned(cls, clip: Clip, destination: Name, options: OutputOptions, inputs: Iterable[object] = ()) -> Job:
        """Check the output, and say what will be lost, before any long work. `inputs` names all else that is read."""
        segments = len(list(clip.segments())) if clip.length else 0
        plan = plan_output(clip.source, destination, options, clip.frames, denoised=True, segments=segments)
        others = chain(clip.guide.files() if clip.guide else (), files_named(inputs))
        refuse_overwriting(plan.target.files(clip.source, clip.frames), others)
        for notice in plan.notices:
            _log.warning("%s", notice)
        if notice := range_notice(clip.series[0], clip.source.layout, plan.encoding.info.layout):
            _log.warning("%s", notice)
        if notice := cleanness_notice(clip):
            _log.warning("%s", notice)
        return cls(clip, plan)

    def run(self, resources: Resources, progress: Callable[[Progress], None] | None = None) -> Summary:
        tracker = ProgressTracker(self.clip.length, progress)
        with ExitStack() as stack:
            store = self._open_store(stack, resources.work_dir)
            saved = self._saved(store)
            execute = partial(self._execute, store=store, tracker=tracker, resources=resources)
            tracker.begin(_length(saved))
            redone = take_over(store, self.clip.segments(), saved, execute)
            if resumed := _length(saved) - redone:
                _log.info("resuming: %d of %d frames are already done", resumed, self.clip.length)
            if store.other_release:
                tracker.begin(_length(saved))
            fresh = stack.enter_context(closing(execute(one for one in self.clip.segments() if one not in saved)))
            outcomes = self._stitch(_in_order(saved, fresh, tracker), store)
        frames = _length(outcomes)
        tracker.end(frames)
        if removed := most_of(outcome.defects for outcome in outcomes.values()):
            _log.warning("%s", defects_notice(removed))
        timings: Counter[str] = Counter()
        for outcome in outcomes.values():
            timings.update(outcome.timings)
        typical = sorted(outcomes.values(), key=lambda outcome: outcome.sigma)[len(outcomes) // 2]
        input_bytes, output_bytes = self._sizes(frames)
        return Summary(
            output=self.plan.destination,
            frames=frames,
            resumed=resumed,
            seconds=tracker.elapsed,
            noise=typical.noise,
            timings=dict(timings),
            input_bytes=input_bytes,
            output_bytes=output_bytes,
            repairs=in_words(summed(outcome.repairs for outcome in outcomes.values())),
        )

    @property
    def resumable(self) -> bool:
        return not (self.plan.target.is_stream or self.clip.piped)

    def saved_work(self, work_dir: Path | None) -> str:
        """What earlier runs have left of this job, in words. Empty if nothing."""
        if not self.resumable:
            return ""
        store = existing_state(self.plan.target, work_dir, self._identity)
        for each in filter(None, (store, store.other_release)):
            if frames := _length(filter(each.whole, self.clip.segments())):
                then = "the run will resume" if each is store else f"the run will check this work of {each.release}"
                return f"{frames} of {self.clip.length} frames are in {store.folder.parent}; {then}"
        return ""

    def _sizes(self, frames: int) -> tuple[int | None, int | None]:
        source, written = self.clip.source, self.clip.frames[:frames]
        before = _bytes_in(source.files())
        after = _bytes_in(self.plan.target.files(source, written))
        before = before and round(before * source.share_of_size(written))
        if before and after and (notice := growth_notice(self.plan, before, after)):
            _log.warning("%s", notice)
        return before, after

    def _open_store(self, stack: ExitStack, work_dir: Path | None) -> Store:
        if not self.plan.target.is_stream:
            stack.enter_context(sole_writer(self.plan.target))
        if not self.resumable:
            return stack.enter_context(passing_state(work_dir))
        return stack.enter_context(saved_state(self.plan.target, work_dir, self._identity))

    def _saved(self, store: Store) -> dict[Segment, Outcome]:
        segments = self.clip.segments() if store.durable else ()
        return {segment: outcome for segment in segments if (outcome := store.load(segment))}

    def _identity(self, release: str) -> Identity:
        """Return the key of this job's saved work, as that release of vdenoise writes it."""
        clip = self.clip
        key = {
            "recipe": clip.recipe.identity(),
            "inputs": [source.identity for source in clip.sources],
            "frames": [clip.frames.start, clip.frames.stop],
            "series": [[each.frames.start, each.frames.stop, each.raster.interlaced] for each in clip.series],
            "output": self.plan.identity,
        }
        return as_saved_by(release, key, [(each.frames, each.raster) for each in clip.series], clip.source.interlaced)

    def _execute(
        self, segments: Iterable[Segment], store: Store, tracker: ProgressTracker, resources: Resources
    ) -> Generator[tuple[Segment, Outcome], None, None]:
        clip = self.clip
        if resources.client is None:
            runner = Runner(clip.frames, self.plan, store, resources.budget(clip), tracker.advance, announce_compiling)
            return runner.run(clip.reels(segments))
        from vdenoise.pipeline.cluster.dispatch import Dispatcher  # Loading `distributed` would delay every local run.

        return Dispatcher(resources.client, clip, self.plan, resources, store, tracker).run(map(clip.task, segments))

    def _stitch(self, finished: Iterable[tuple[Segment, Outcome]], store: Store) -> dict[Segment, Outcome]:
        # A pipe flows as segments finish. Otherwise no output is begun until the long work is safe on disk.
        finished = list(finished) if store.durable else finished
        outcomes = {}
        with Stitcher(self.plan, self.clip.source) as stitcher:
            for segment, outcome in finished:
                stitcher.add(store.path(segment), segment.own, stays=store.durable)
                outcomes[segment] = outcome
                if not store.durable:
                    store.path(segment).unlink()
                    self.clip.release(segment)
        return outcomes


def _bytes_in(files: Iterable[Path]) -> int | None:
    with suppress(OSError):  # The work is done, whatever has become of them.
        return sum(file.stat().st_size for file in files) or None
    return None


def _length(segments: Iterable[Segment]) -> int:
    return sum(len(segment.own) for segment in segments)


def _in_order(
    saved: dict[Segment, Outcome], fresh: Iterable[tuple[Segment, Outcome]], tracker: ProgressTracker
) -> Iterator[tuple[Segment, Outcome]]:
    waiting = {segment.index: (segment, outcome) for segment, outcome in saved.items()}
    following = 0
    for segment, outcome in fresh:
        tracker.advance(segment, 1.0)
        waiting[segment.index] = segment, outcome
        while following in waiting:
            yield waiting.pop(following)
            following += 1
    yield from (waiting[index] for index in sorted(waiting))
