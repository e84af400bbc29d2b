"""The side of a job that runs on a cluster's workers."""

import math
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from distributed import Reschedule, Worker, get_worker

from vdenoise.errors import VdenoiseError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import Segment
from vdenoise.pipeline.clip.memory import Footprint, gigabytes
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import CachedAnalysis, Engine
from vdenoise.pipeline.runtime.allocator import keep_freed_memory, sweep
from vdenoise.pipeline.runtime.threads import POLL_SECONDS
from vdenoise.pipeline.segments.encoding import SegmentWriter
from vdenoise.pipeline.segments.store import Outcome, Store, writing_in
from vdenoise.video import OutputPlan, Source

_REPORT_SECONDS = 0.5
_TURN_SECONDS = 1.0  # How long a task waits for a busy worker, before it asks the scheduler for another.
_COPIES_HELD = 3  # Of the frames that are sent to a worker: as they arrived, as Dask's message, and opened.


class News(NamedTuple):
    """A message to the client about a task.

    Attributes:
        kind: "needs job", "begun", "needs frames" (which has begun too), "share" (of its work), "compiling" or "ended".
        number: The index of its first segment.
        key: That of its future.
    """

    kind: str
    number: int
    key: str
    address: str = ""
    share: float = 0.0


@dataclass
class WorkerJob:
    """What a worker keeps of a job between its tasks.

    Attributes:
        sources: The input, any guide, and masks' videos. Empty if the worker cannot read them, and must ask for frames.
        threads: The most threads to use, if fewer than the worker has. `memory` is likewise a cap in bytes.
        sent: The parts of the sources that the client has sent, with their size, by the key of the task.
    """

    name: str
    settings: Settings
    plan: OutputPlan
    footprint: Footprint
    sources: Sequence[Source]
    threads: int | None
    memory: int | None
    sent: dict[str, tuple[Sequence[Source], int]] = field(default_factory=dict)
    analyses: list[CachedAnalysis] = field(default_factory=list)

    def fitting_threads(self, worker: Worker, sent: int = 0) -> int:
        """Return the threads that fit beside `sent` bytes of frames. If none does, the worker is unfit: ImportError."""
        threads = min(self.threads or worker.state.nthreads, worker.state.nthreads)
        if not (memory := min(filter(None, (worker.memory_manager.memory_limit, self.memory)), default=0)):
            return threads
        if fitting := self.footprint.threads_within(memory - _COPIES_HELD * sent):
            return min(threads, fitting)
        need = gigabytes(self.footprint.peak(1) + _COPIES_HELD * sent) + " with the frames sent to it" * bool(sent)
        remedy = "raise its --memory-limit" + ", or let it see the input at the same path" * bool(sent)
        raise ImportError(f"has {gigabytes(memory)} of memory, but a segment needs about {need}; {remedy}")


# Both are keyed on the worker's address, since several workers may share a process.
_jobs: dict[tuple[str, str], WorkerJob] = {}
_turns: dict[str, threading.Lock] = defaultdict(threading.Lock)


def join(job: WorkerJob, worker: Worker) -> None:
    """Keep a job on this worker for its tasks. An ImportError says why the worker is unfit."""
    job.fitting_threads(worker)
    if not all(source.visible() for source in job.sources):
        job.sources = []
    _jobs.setdefault((worker.address, job.name), job)


def receive(name: str, key: str, sources: Sequence[Source], size: int, worker: Worker) -> None:
    job = _jobs[worker.address, name]
    job.fitting_threads(worker, size)
    job.sent[key] = sources, size


def leave(name: str, worker: Worker) -> None:
    _jobs.pop((worker.address, name), None)


def render(name: str, section: Section, segments: Sequence[Segment]) -> list[tuple[Segment, bytes, Outcome]]:
    """Render a section's segments on all of this worker's threads, and return them encoded.

    Dask starts a task on each thread, but there is memory for only one of ours. The others go back to the scheduler.
    """
    worker = get_worker()
    reporter = _Reporter(worker, name, segments[0].index)
    if (worker.address, name) not in _jobs:
        reporter.send("needs job")
    while (job := _jobs.get((worker.address, name))) is None:
        reporter.pause()
    if not _turns[worker.address].acquire(timeout=_TURN_SECONDS):
        raise Reschedule
    try:
        reporter.send("begun" if job.sources else "needs frames")
        while not (job.sources or reporter.key in job.sent):
            reporter.pause()
        return _encoded(job, section, segments, worker, reporter)
    except VdenoiseError as error:
        raise type(error)(f"{error} (on worker {worker.address})") from error
    finally:
        job.sent.clear()
        _turns[worker.address].release()


def _encoded(
    job: WorkerJob, section: Section, segments: Sequence[Segment], worker: Worker, reporter: "_Reporter"
) -> list[tuple[Segment, bytes, Outcome]]:
    keep_freed_memory()
    (source, *others), size = job.sent.get(reporter.key, (job.sources, 0))
    guides = others[: len(others) - len(job.settings.mask_videos)]
    settings = job.settings.with_mask_videos({mask.identity: mask for mask in others[len(guides) :]})
    clip = Clip(source, section.reads, (), guides[0] if guides else None)
    budget = job.footprint.budget(job.fitting_threads(worker, size))
    with writing_in(Path(worker.local_directory)):
        holder = tempfile.TemporaryDirectory(prefix="vdenoise-", dir=worker.local_directory)
    with holder as folder:
        store = Store(Path(folder))
        with Engine(clip, budget, store.folder, job.analyses) as engine:
            writer = SegmentWriter(engine, settings, job.plan, store)
            done = list(writer.write([(section, segments)], on_advance=reporter.advance, on_compiling=reporter.compile))
        sweep()
        return [(segment, store.path(segment).read_bytes(), outcome) for segment, outcome in done]


class _Reporter:
    """Sends a task's news to the client from any thread, and stops the task once no client waits for it."""

    def __init__(self, worker: Worker, topic: str, number: int) -> None:
        self._worker, self._topic, self._number, self.key = worker, topic, number, str(worker.get_current_task())
        self._state = None
        with suppress(AttributeError, KeyError):  # Not public. Without it, an unwanted task just runs to its end.
            self._state = worker.state.tasks[self.key]
        self._reported, self._has_compiled = -math.inf, False

    def send(self, kind: str, share: float = 0.0) -> None:
        self._worker.log_event(self._topic, [*News(kind, self._number, self.key, self._worker.address, share)])

    def advance(self, _frames: range, share: float) -> None:
        self._check()
        if time.monotonic() - self._reported >= _REPORT_SECONDS:
            self._reported = time.monotonic()
            self.send("share", share)

    def compile(self) -> None:
        if not self._has_compiled:
            self._has_compiled = True
            self.send("compiling")

    def pause(self) -> None:
        self._check()
        time.sleep(POLL_SECONDS / 5)

    def _check(self) -> None:
        if getattr(self._state, "state", None) == "cancelled" or self._worker.status.name in ("closing", "closed"):
            raise Reschedule  # The scheduler drops a task that was cancelled.
