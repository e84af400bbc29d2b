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

from vdenoise.errors import OutputError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import Segment, context_frames, pipe_delay, zone_context
from vdenoise.pipeline.clip.opening import Name
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.defects import defects_notice, largest_counts
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.progress import Progress, ProgressTracker, Summary
from vdenoise.pipeline.engine.repairs import in_words, summed
from vdenoise.pipeline.jobs.cleanness import cleanness_notice
from vdenoise.pipeline.jobs.disk import DiskNeed, is_disk_full, shortfalls
from vdenoise.pipeline.jobs.grain import with_grain, write_grain_table
from vdenoise.pipeline.segments.encoding import SegmentWriter
from vdenoise.pipeline.segments.legacy import as_saved_by
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.pipeline.segments.state import existing_state, own_store, saved_state, sole_writer, temporary_state
from vdenoise.pipeline.segments.store import JobKey, Outcome, Store
from vdenoise.pipeline.segments.upgrading import take_over
from vdenoise.video import (
    OutputOptions,
    OutputPlan,
    Stitcher,
    files_named,
    growth_notice,
    plan_output,
    refuse_overwriting,
)
from vdenoise.video.write.disk_use import disk_use, most_disk_use

_log = logging.getLogger("vdenoise")


@dataclass(frozen=True)
class Job:
    """A clip, the settings to apply to it, and the output to write."""

    clip: Clip
    settings: Settings
    plan: OutputPlan

    @classmethod
    def planned(
        cls,
        clip: Clip,
        settings: Settings,
        destination: Name,
        options: OutputOptions,
        inputs: Iterable[object] = (),
        grain_table: Path | None = None,
        companions: frozenset[str] = frozenset(),
    ) -> Job:
        """Check the output, and say what will be lost, before any long work. `inputs` names all else that is read."""
        settings = clip.fitted(settings)
        raster = clip.raster(clip.series[0], settings.stated_sigma)
        segments = len(list(clip.segments(settings.chain))) if clip.length else 0
        plan = plan_output(
            clip.source, destination, options, clip.frames, denoised=True, segments=segments, companions=companions
        )
        others = [*(clip.guide.files() if clip.guide else ()), *files_named([*inputs, *settings.inputs])]
        refuse_overwriting(plan.target.files(clip.source, clip.frames), others)
        refuse_overwriting([grain_table], chain(clip.source.files(), others))
        plan = with_grain(plan, settings, grain_table)
        for notice in filter(
            None, (*plan.notices, _range_notice(clip, raster, plan), cleanness_notice(clip, settings))
        ):
            _log.warning("%s", notice)
        return cls(clip, settings, plan)

    def run(self, resources: Resources, progress: Callable[[Progress], None] | None = None) -> Summary:
        if (most := self.disk_need(resources.work_dir, at_most=True)) and any(shortfalls([most])):
            for warning in shortfalls([self.disk_need(resources.work_dir) or most]):
                _log.warning("%s", warning)
        try:
            return self._run(resources, progress)
        except OutputError as error:
            if not (self.resumable and is_disk_full(error)):
                raise
            advice = "finished segments are kept: free some space and repeat the command"
            raise OutputError(f"{error}; {advice}") from error

    def disk_need(self, work_dir: Path | None, *, at_most: bool = False) -> DiskNeed | None:
        """Forecast what the job has yet to write, or return None for a pipe. A bound, `at_most`, takes no time."""
        if not self.resumable:
            return None
        plan, source, looks = self.plan, self.clip.source, self.settings.variants
        if at_most:
            use = most_disk_use(plan, source)
        else:
            stays_noisy = any(x.grain or x.regrain or x.mask or not x.denoises(len(source.shapes)) for x in looks)
            use = disk_use(plan, source, len(list(self.segments())), stays_noisy=stays_noisy)
        saved = _bytes_in(own_store(plan.target, work_dir, self.key).folder.glob("*.segment")) or 0
        return DiskNeed(use.output, plan.target.folder, max(use.work - saved, 0), work_dir or plan.target.folder)

    def _run(self, resources: Resources, progress: Callable[[Progress], None] | None) -> Summary:
        tracker = ProgressTracker(self.clip.length, progress)
        with ExitStack() as stack:
            store = self._open_store(stack, resources.work_dir)
            saved = {one: outcome for one in self.segments() if (outcome := store.load(one))} if store.durable else {}
            execute = partial(self._execute, store=store, tracker=tracker, resources=resources)
            if self.clip.piped and self.plan.target.is_stream:
                _log.info(
                    "the output follows the input by up to %d frames",
                    pipe_delay(self.clip.samples, self.settings.chain) + zone_context(self.settings),
                )
            tracker.begin(_length(saved))
            redone = take_over(store, self.segments(), saved, execute)
            if resumed := _length(saved) - redone:
                _log.info("resuming: %d of %d frames are already done", resumed, self.clip.length)
            if store.other_release:
                tracker.begin(_length(saved))
            fresh = stack.enter_context(closing(execute(one for one in self.segments() if one not in saved)))
            outcomes = self._stitch(_in_order(saved, fresh), store)
            if self.plan.grain_table:
                write_grain_table(self.plan.grain_table, outcomes.values(), self.clip.source)
        frames = _length(outcomes)
        tracker.end(frames)
        for zone in self.settings.zones if self.clip.piped and not self.clip.source.growing else ():
            if zone.frames.start >= self.clip.source.frames:
                _log.warning("%s: the input ended before this zone began", zone.where)
        if removed := largest_counts(outcome.defects for outcome in outcomes.values()):
            _log.warning("%s", defects_notice(removed))
        timings: Counter[str] = Counter()
        for outcome in outcomes.values():
            timings.update(outcome.timings)
        measured = [outcome for outcome in outcomes.values() if outcome.noise] or list(outcomes.values())
        typical = sorted(measured, key=lambda outcome: outcome.sigma)[len(measured) // 2]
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

    def segments(self) -> Iterator[Segment]:
        return self.clip.segments(self.settings.chain)

    def saved_work(self, work_dir: Path | None) -> str:
        """Describe what earlier runs have left of this job. The text is empty if they have left nothing."""
        if not self.resumable:
            return ""
        store = existing_state(self.plan.target, work_dir, self.key)
        for each in filter(None, (store, store.other_release)):
            if frames := _length(filter(each.whole, self.segments())):
                then = "the run will resume" if each is store else f"the run will check this work of {each.release}"
                return f"{frames} of {self.clip.length} frames are in {store.folder.parent}; {then}"
        return ""

    def key(self, release: str) -> JobKey:
        """Return the key of this job's saved work, as that release of vdenoise writes it."""
        clip, sigma = self.clip, self.settings.stated_sigma
        key = {
            "recipe": self.settings.key(),
            "inputs": [source.identity for source in clip.sources],
            "frames": [clip.frames.start, clip.frames.stop],
            "series": [[each.frames.start, each.frames.stop, each.interlaced] for each in clip.series],
            "output": self.plan.identity + " with a grain table" * bool(self.plan.grain_table),
        }
        rasters = ((each.frames, clip.raster(each, sigma)) for each in clip.series)
        return as_saved_by(release, key, rasters, clip.source.interlaced)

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
            return stack.enter_context(temporary_state(work_dir))
        return stack.enter_context(saved_state(self.plan.target, work_dir, self.key))

    def _execute(
        self, segments: Iterable[Segment], store: Store, tracker: ProgressTracker, resources: Resources
    ) -> Generator[tuple[Segment, Outcome], None, None]:
        """Render and save these segments, here or on the cluster, and yield them in any order."""
        clip, settings = self.clip, self.settings
        if resources.client is None:
            with Engine(clip, resources.budget(clip, settings.dearest_chain), store.folder) as engine:
                work = ((clip.section_of(run, settings, engine.threads), run) for run in clip.runs(segments))
                yield from SegmentWriter(engine, settings, self.plan, store).write(work, on_advance=tracker.advance)
            return
        from vdenoise.pipeline.cluster.dispatch import Dispatcher  # Loading `distributed` would delay every local run.

        yield from Dispatcher(clip, settings, self.plan, resources, store).run(segments, tracker)

    def _stitch(self, finished: Iterable[tuple[Segment, Outcome]], store: Store) -> dict[Segment, Outcome]:
        # A pipe flows as segments finish. Otherwise no output is begun until the long work is safe on disk.
        finished = list(finished) if store.durable else finished
        outcomes = {}
        with Stitcher(self.plan, self.clip.source) as stitcher:
            for segment, outcome in finished:
                stitcher.add(store.path(segment), segment.frames, stays=store.durable)
                outcomes[segment] = outcome
                if not store.durable:
                    store.path(segment).unlink()
                    self.clip.source.release(
                        segment.frames.stop - context_frames(self.settings.chain) - zone_context(self.settings)
                    )
        return outcomes


def _range_notice(clip: Clip, raster: Raster, plan: OutputPlan) -> str:
    """Return a notice if counts go into a type that loses most of them. They are never rescaled to suit it."""
    stored, written, scaling = clip.source.layout, plan.encoding.info.layout, raster.scaling
    if not scaling.is_drastic or written.is_float or (written.depth >= stored.depth and not stored.is_float):
        return ""
    loss = "lie outside 0..1, where this output cuts them off" if scaling.gain < 1 else "are too small for this output"
    return f"the values {loss}; a .tif keeps them as they are"


def _bytes_in(files: Iterable[Path]) -> int | None:
    with suppress(OSError):  # The work is done, whatever has become of them.
        return sum(file.stat().st_size for file in files) or None
    return None


def _length(segments: Iterable[Segment]) -> int:
    return sum(len(segment.frames) for segment in segments)


def _in_order(
    saved: dict[Segment, Outcome], fresh: Iterable[tuple[Segment, Outcome]]
) -> Iterator[tuple[Segment, Outcome]]:
    waiting = {segment.index: (segment, outcome) for segment, outcome in saved.items()}
    following = 0
    for segment, outcome in fresh:
        waiting[segment.index] = segment, outcome
        while following in waiting:
            yield waiting.pop(following)
            following += 1
    yield from (waiting[index] for index in sorted(waiting))
