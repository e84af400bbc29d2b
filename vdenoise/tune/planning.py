"""Checking the full run before it starts, and forecasting what it will take."""

import threading
from collections import Counter
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path

from vdenoise.pipeline.clip.cutting import overlap
from vdenoise.pipeline.clip.memory import ThreadBudget, gigabytes
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.progress import file_size
from vdenoise.pipeline.jobs.files import Job
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.preview.effort import affordable_part, rendered_part
from vdenoise.preview.excerpt import Excerpt
from vdenoise.preview.forecast import Forecast, roughly
from vdenoise.preview.view import whole_frame
from vdenoise.tune.background import Message, collected_notices, started
from vdenoise.tune.export import Exporter, Order
from vdenoise.tune.looks import settings_of

_TIMED_FRAMES, _TIMED_SIZE = 4, (640, 360)
_MOST_TIMED = 4  # Kinds of settings. Rarer ones are left out.


class Planner:
    """Makes one plan at a time. A later one cancels the one before."""

    def __init__(self, exporter: Exporter) -> None:
        self._exporter, self._lock = exporter, threading.Lock()
        self._latest: Order | None = None
        self._engine: Engine | None = None

    def plan(self, order: Order) -> Message:
        self.cancel()
        self._latest, exporter = order, self._exporter
        with self._lock, collected_notices() as notices:
            clip, settings = exporter.clips.fitted(settings_of(order.look, exporter.assets))
            self._check(order)
            exists = exporter.check_output(order, clip)
            job = Job.planned(clip, settings, exporter.output(order), order.options)
            with Engine(clip, ThreadBudget(thread_count(exporter.workers))) as self._engine:
                self._check(order)
                expected = _forecast(self._engine, settings, order, exporter.workers)
            notices += filter(None, [job.saved_work(None)])
        words = (
            f"The run will take about {roughly(expected.seconds)} and {gigabytes(expected.budget.peak)} of memory. "
            f"The output will be about {file_size(expected.output_bytes, 2)} ({job.plan.summary})."
        )
        return {"forecast": words, "notices": notices, "exists": exists}

    def cancel(self) -> None:
        self._latest = None
        if self._engine:
            started(self._engine.__exit__, None)

    def _check(self, order: Order) -> None:
        if self._latest is not order:
            raise CancelledError


def _forecast(engine: Engine, settings: Settings, order: Order, workers: int | None) -> Forecast:
    """Forecast the full run from a few frames in its middle, under each kind of settings by its share of the clip."""
    clip, shares, kinds = engine.clip, Counter[object](), dict[object, Settings]()
    for run, own in settings.runs(clip.frames):
        kind = own.chain.origin, own.changes(3), own.denoises(3), bool(own.sharpen), bool(own.regrain)
        kinds.setdefault(kind, replace(own, zones=()))
        shares[kind] += len(run)
    timed = shares.most_common(_MOST_TIMED)
    tried, whole = [kinds[kind] for kind, _ in timed], whole_frame(clip.source)
    middle, chains = clip.frames[max(len(clip.frames) - _TIMED_FRAMES, 0) // 2], [one.chain for one in tried]
    frames = overlap(range(middle, middle + _TIMED_FRAMES), clip.series_at(middle).frames)
    shown = affordable_part(whole, clip, chains, len(frames), _TIMED_SIZE)
    excerpt = Excerpt(engine, tried, frames, rendered_part(shown, whole, clip, chains, len(frames)))
    excerpt.timings.try_encoder(clip.source, Path(order.output).suffix * (order.output[-1] not in "/\\"), order.options)
    budget, seconds, size = Resources(workers).budget(clip, settings.dearest_chain), 0.0, 0.0
    for own, (_, count) in zip(tried, timed, strict=True):
        alone = excerpt.timings.forecast(clip, own.chain, *excerpt.denoised(own, lambda *_: None), budget)
        share = count / sum(count for _, count in timed)
        seconds, size = seconds + share * alone.seconds, size + share * alone.output_bytes
    return Forecast(seconds, budget, size)
