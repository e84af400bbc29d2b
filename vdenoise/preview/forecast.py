"""Forecasting the full run's time, memory and size from what a preview's own work has taken."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from time import perf_counter, process_time

from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget, gigabytes
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.engine.progress import file_size
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.preview.effort import frames_by_stage
from vdenoise.video import OutputOptions, OutputPlan, Picture, SegmentEncoder, Source, plan_output
from vdenoise.video.write.encoders import ENCODER_THREADS
from vdenoise.video.write.overhead import bytes_beside_picture
from vdenoise.video.write.sampling import picture_size

_START_SECONDS = 2.2
_BUSY = 0.92  # The share of the time that a run's threads have work.
_SAMPLE_VALUES, _FEWEST_SAMPLED, _MOST_SAMPLED = 12e6, 2, 12
_FEWEST_DISTINCT = 0.5  # Doubled frames are usually doubled throughout. Longer freezes say little about the rest.


@dataclass(frozen=True)
class Forecast:
    seconds: float
    budget: ThreadBudget
    output_bytes: float

    def __str__(self) -> str:
        threads = f"{self.budget.threads} thread{'s' * (self.budget.threads != 1)}"
        work = f"about {roughly(self.seconds)} and {gigabytes(self.budget.peak)} on {threads}"
        return f"{work}, for an output of about {file_size(self.output_bytes, 2)}"


@dataclass
class Timings:
    """The time that a whole frame takes outside the stages.

    Attributes:
        reading: Seconds to decode and analyse it.
        distinct: The share of the frames that do not repeat the one before.
    """

    reading: float
    distinct: float
    _encoding: float = 0.0
    _encoder_cores: float = 1.0
    _sample: list[Picture] = field(default_factory=list)
    _plan: OutputPlan = field(init=False)

    def keep_sample(self, pictures: Iterator[Picture]) -> None:
        """Keep the first few of these consecutive pictures, to try the encoder on."""
        self._sample = [next(pictures)]
        count = _SAMPLE_VALUES // sum(channel.size for channel in self._sample[0].samples)
        self._sample += islice(pictures, int(min(max(count, _FEWEST_SAMPLED), _MOST_SAMPLED)) - 1)

    def try_encoder(self, source: Source, suffix: str, options: OutputOptions | None = None) -> None:
        """Time the encoder that an output with this extension gets. Raises OutputError if there is none."""
        with tempfile.TemporaryDirectory(prefix="vdenoise-") as folder:
            self._plan = plan_output(source, Path(folder, f"trial{suffix}"), options, frames=range(1), denoised=True)
            with SegmentEncoder(self._plan.encoding, Path(folder, "segment")) as encoder:
                began, used = perf_counter(), process_time()
                for picture in self._sample:
                    encoder.write(picture.replaced(picture.planes()))
            taken = perf_counter() - began
        self._encoder_cores = min(max((process_time() - used) / (taken or 1), 1), ENCODER_THREADS)
        self._encoding = taken * self._encoder_cores / len(self._sample)

    def forecast(
        self,
        clip: Clip,
        chain: Chain,
        denoised: Sequence[Picture],
        stage_seconds: Sequence[float],
        budget: ThreadBudget,
    ) -> Forecast:
        distinct, segments = max(self.distinct, _FEWEST_DISTINCT), list(clip.segments(chain))
        filtering, read = 0.0, 0
        for run in clip.runs(segments):
            counts = frames_by_stage(chain, sum(len(segment.frames) for segment in run), len(run[0].span))
            filtering += distinct * sum(seconds * count for seconds, count in zip(stage_seconds, counts, strict=True))
            read += len(run[0].span)
        plan, source = self._plan, clip.source
        size = picture_size(plan.encoding, source, denoised, self._sample, len(segments))
        seconds = self._seconds(filtering + read * self.reading, len(clip.frames), len(segments), budget)
        return Forecast(seconds, budget, size + bytes_beside_picture(source, plan.encoding, plan.mappings))

    def _seconds(self, ours: float, frames: int, segments: int, budget: ThreadBudget) -> float:
        """Return the run's wall time. `ours` is the CPU time of all but the encoders."""
        encoding = frames * self._encoding
        # An encoder's own threads are beside the budget's.
        cores = min(budget.threads + self._encoder_cores - 1, max(thread_count(None), budget.threads))
        shared = max(ours / budget.threads, (ours + encoding) / cores) / (_BUSY if budget.threads > 1 else 1)
        serial = encoding / self._encoder_cores / min(budget.encoders, segments)
        return _START_SECONDS + max(shared, serial)


def roughly(seconds: float) -> str:
    """Write a duration with no more digits than a forecast has."""
    value, unit = (seconds, "s") if seconds < 90 else (seconds / 60, "min") if seconds < 5400 else (seconds / 3600, "h")
    return f"{round(value) if unit == 's' else float(f'{value:.2g}'):g} {unit}"
