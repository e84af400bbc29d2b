"""The full run's time, memory and size, from what a preview's own work has taken."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter, process_time
from typing import Any, cast

from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.engine.memory import ThreadBudget, gigabytes
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.progress import file_size
from vdenoise.pipeline.engine.survey import Survey
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.pipeline.tasks.clip import Clip
from vdenoise.preview.effort import frames_by_stage
from vdenoise.stages.protocol import Stage, Window
from vdenoise.video import OutputPlan, Picture, SegmentEncoder, Source, plan_output
from vdenoise.video.write.encoders import ENCODER_THREADS
from vdenoise.video.write.overhead import bytes_beside_picture
from vdenoise.video.write.sampling import picture_size

_START_SECONDS = 2.2
_BUSY = 0.92  # The share of the time that a run's threads have work.
_TRIAL_SAMPLES, _TRIAL_FRAMES = 12e6, (2, 12)
_FEWEST_DISTINCT = 0.5  # Doubled frames are usually doubled throughout. Longer freezes say little about the rest.


@dataclass(frozen=True)
class Forecast:
    seconds: float
    budget: ThreadBudget
    output_bytes: float

    def __str__(self) -> str:
        threads = f"{self.budget.threads} thread{'s' * (self.budget.threads != 1)}"
        work = f"about {_roughly(self.seconds)} and {gigabytes(self.budget.peak)} on {threads}"
        return f"{work}, for an output of about {file_size(self.output_bytes, 2)}"


class StageClock:
    """`chain` is the given one, but counts how many frames' worth of work each stage does."""

    def __init__(self, chain: Chain) -> None:
        self._shares: list[list[float]] = [[] for _ in chain.stages]
        counted = (
            _Counted(*pair, sum(one.cost for one in pair[0].passes))
            for pair in zip(chain.stages, self._shares, strict=True)
        )
        self.chain = replace(chain, stages=tuple(cast(Stage, stage) for stage in counted))

    def share_done(self, own: int, seen: int) -> float:
        rows = list(zip(self.chain.stages, self._shares, frames_by_stage(self.chain, own, seen), strict=True))
        done = sum(stage.cost * min(sum(shares), frames) for stage, shares, frames in rows)
        return done / (sum(stage.cost * frames for stage, _, frames in rows) or 1.0)

    def seconds_per_frame(self, meter: Meter) -> list[float]:
        """Few frames of the result take many frames of the early stages, so each stage has its own divisor."""
        pairs = zip(self.chain.labels, self._shares, strict=True)
        return [meter.seconds[label] / sum(shares) if shares else 0.0 for label, shares in pairs]


@dataclass(frozen=True)
class _Counted:
    """Stands in for a stage, or for one of its passes, which cost so much `in_all`."""

    stage: Stage
    shares: list[float]
    in_all: float

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stage, name)

    @property
    def passes(self) -> list[_Counted]:
        return [replace(self, stage=one) for one in self.stage.passes]

    def run(self, window: Window) -> Any:
        result = self.stage.run(window)
        self.shares.append(len(window.own) / window.band.count * self.stage.cost / (self.in_all or 1))
        return result


@dataclass
class Pace:
    """The time that whole frames take outside the stages."""

    _seeking: float = 0.0
    _reading: float = 0.0
    _frames: int = 0
    _distinct: int = 0
    _encoding: float = 0.0
    _encoder_cores: float = 1.0
    _trial: list[Picture] = field(default_factory=list)
    _plan: OutputPlan = field(init=False)

    def decoded(self, pictures: Iterator[Picture]) -> Iterator[Picture]:
        """Passes the pictures on, timing them and keeping a few for `try_encoder`."""
        began = perf_counter()
        for number, picture in enumerate(pictures):
            if not number:
                self._seeking += perf_counter() - began
            fewest, most = _TRIAL_FRAMES
            if len(self._trial) < min(max(_TRIAL_SAMPLES // sum(one.size for one in picture.samples), fewest), most):
                self._trial.append(picture)
            yield picture

    def surveyed(self, found: Survey, seconds: float) -> None:
        """`seconds` include the decoding."""
        self._reading += seconds
        self._frames += len(found.source)
        self._distinct += len(found.distinct)

    def try_encoder(self, source: Source, suffix: str) -> None:
        """Time the encoder that an output with this extension gets. Raises OutputError if there is none."""
        with tempfile.TemporaryDirectory(prefix="vdenoise-") as folder:
            self._plan = plan_output(source, Path(folder, f"trial{suffix}"), frames=range(1), denoised=True)
            with SegmentEncoder(self._plan.encoding, Path(folder, "segment")) as encoder:
                began, used = perf_counter(), process_time()
                for picture in self._trial:
                    encoder.write(picture.replaced(picture.planes()))
            taken = perf_counter() - began
        self._encoder_cores = min(max((process_time() - used) / (taken or 1), 1), ENCODER_THREADS)
        self._encoding = taken * self._encoder_cores / len(self._trial)

    def forecast(
        self, clip: Clip, denoised: Sequence[Picture], stage_seconds: Sequence[float], budget: ThreadBudget
    ) -> Forecast:
        reading = (self._reading - self._seeking) / self._frames
        distinct, segments = max(self._distinct / self._frames, _FEWEST_DISTINCT), list(clip.segments())
        filtering, seen = 0.0, 0
        for reel in clip.reels(segments):
            own, frames = sum(len(task.segment.own) for task in reel), len(reel[0].segment.seen)
            counts = frames_by_stage(clip.recipe.chain, own, frames)
            filtering += distinct * sum(seconds * count for seconds, count in zip(stage_seconds, counts, strict=True))
            seen += frames
        plan, source = self._plan, clip.source
        size = picture_size(plan.encoding, source, denoised, self._trial, len(segments))
        seconds = self._seconds(filtering + seen * reading, len(clip.frames), len(segments), budget)
        return Forecast(seconds, budget, size + bytes_beside_picture(source, plan.encoding, plan.mappings))

    def _seconds(self, ours: float, frames: int, segments: int, budget: ThreadBudget) -> float:
        """`ours` is the CPU time of all but the encoders."""
        encoding = frames * self._encoding
        # An encoder's own threads are beside the budget's.
        cores = min(budget.threads + self._encoder_cores - 1, max(thread_count(None), budget.threads))
        shared = max(ours / budget.threads, (ours + encoding) / cores) / (_BUSY if budget.threads > 1 else 1)
        serial = encoding / self._encoder_cores / min(budget.encoders, segments)
        return _START_SECONDS + max(shared, serial)


def _roughly(seconds: float) -> str:
    """No more digits than a forecast has."""
    value, unit = (seconds, "s") if seconds < 90 else (seconds / 60, "min") if seconds < 5400 else (seconds / 3600, "h")
    return f"{round(value) if unit == 's' else float(f'{value:.2g}'):g} {unit}"
