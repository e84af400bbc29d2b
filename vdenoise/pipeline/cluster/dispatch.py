"""Handing a job's segments to a cluster: one at a time to each worker, which puts all its threads on it.

A segment's working set is far too large for one in each of a worker's slots, as Dask would place them. So the client
places them, and it is the client that notices a lost worker and hands its segment to another. The segments
that wait here are shown to the scheduler by stand-ins.
"""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distributed import Client, Future, KilledWorker

from vdenoise.errors import ClusterError, VdenoiseError
from vdenoise.pipeline.cluster.remote import SealedCall
from vdenoise.pipeline.cluster.scheduler import SchedulerLink
from vdenoise.pipeline.cluster.worker import encode_segment, sees_inputs
from vdenoise.pipeline.engine.memory import gigabytes
from vdenoise.pipeline.engine.progress import ProgressTracker
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.runtime.compiling import announce_compiling
from vdenoise.pipeline.tasks.store import Store
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask

if TYPE_CHECKING:
    from vdenoise.pipeline.tasks.clip import Clip
    from vdenoise.pipeline.tasks.resources import Resources
    from vdenoise.video import OutputPlan

_MOST_DEATHS, _MOST_RETIREMENTS = 3, 20
_COPIES_HELD = 3  # Of what is sent to a worker: as it arrived, as Dask's task, and opened.
_PAUSE_SECONDS = 2.0
_ROLL_CALL_SECONDS = 0.5

_log = logging.getLogger("vdenoise")


@dataclass
class _Worker:
    """A worker is first probed; then it is idle or has one task."""

    address: str
    slots: int  # Its threads, as Dask counts them.
    memory: int  # 0 if it has no limit.
    founder: bool  # It was there when the job began, and has finished nothing yet.
    fit: bool = True
    paused_since: float | None = None
    sees_inputs: bool = False
    future: Future | None = None
    task: SegmentTask | None = None
    has_begun: bool = False
    fetch_seconds: float = 10.0

    @property
    def is_free(self) -> bool:
        return self.fit and not self.future and not self.paused_since


class Dispatcher:
    def __init__(
        self, client: Client, clip: Clip, plan: OutputPlan, resources: Resources, store: Store, tracker: ProgressTracker
    ) -> None:
        self._client, self._clip, self._plan = client, clip, plan
        self._resources, self._store, self._tracker = resources, store, tracker
        advice = "; the same command will go on from the finished segments" if store.durable else ""
        self._link = SchedulerLink(client, advice)
        self._topic = f"vdenoise-{uuid.uuid4().hex}"
        self._workers: dict[str, _Worker] = {}
        self._waiting: deque[SegmentTask] = deque()
        self._assigned: dict[int, Segment] = {}
        self._losses: Counter[tuple[int, bool]] = Counter()  # By segment, and by whether the worker died.
        self._reports: deque[dict[str, Any]] = deque()
        self._news = threading.Event()
        self._next_roll_call = 0.0
        self._deserted_since: float | None = None
        self._begun = False

    def run(self, tasks: Iterable[SegmentTask]) -> Generator[tuple[Segment, Outcome], None, None]:
        """Yield the segments as they are saved, in any order."""
        upcoming = iter(tasks)
        if not self._clip.piped:
            self._waiting.extend(upcoming)
        try:
            self._link.check()
            with self._link.connection():
                self._client.subscribe_topic(self._topic, self._on_event)
            while self._refill(upcoming) or any(worker.task for worker in self._workers.values()):
                self._news.clear()
                self._pass_on_reports()
                self._roll_call()
                finished = [done for worker in self._workers.values() if (done := self._collect(worker))]
                for worker in self._workers.values():
                    if worker.is_free and self._refill(upcoming):
                        self._assign(worker, self._waiting.popleft())
                self._show_demand()
                yield from finished
                if not finished:
                    self._news.wait(_ROLL_CALL_SECONDS)
        except Exception:
            self._link.check()  # A closed client raises errors of several kinds.
            raise
        finally:
            self._withdraw()

    def _refill(self, upcoming: Iterator[SegmentTask]) -> bool:
        if not self._waiting and (task := next(upcoming, None)):
            self._waiting.append(task)
        return bool(self._waiting)

    def _show_demand(self) -> None:
        """Dask counts a task as one thread, but a segment takes a whole worker."""
        slots = max((worker.slots for worker in self._workers.values()), default=1)
        running = sum(worker.task is not None for worker in self._workers.values())
        self._link.show_demand("segment", (len(self._waiting) + running) * slots - running)

    def _roll_call(self) -> None:
        self._link.check()
        if time.monotonic() < self._next_roll_call:
            return
        present = self._link.workers()
        self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
        for address in self._workers.keys() - present.keys():
            gone = self._workers.pop(address)
            self._take_back(gone, died=gone.task is not None and not self._link.has_retired(address))
        for address, facts in present.items():
            if address not in self._workers:
                self._admit(address, facts)
            self._note_status(self._workers[address], facts.get("status", "running"))
        self._begun = self._begun or bool(present)
        self._check_patience()

    def _note_status(self, worker: _Worker, status: str) -> None:
        """A paused worker finishes what it has begun, but begins nothing, and may never go on."""
        worker.paused_since = None if status == "running" else worker.paused_since or time.monotonic()
        is_stuck = worker.paused_since and time.monotonic() - worker.paused_since >= _PAUSE_SECONDS
        if is_stuck and worker.task and not worker.has_begun:
            _log.warning("worker %s is paused; %s go to another", worker.address, _frames(worker.task))
            self._requeue(worker)

    def _admit(self, address: str, facts: dict[str, Any]) -> None:
        limits = filter(None, (facts.get("memory_limit"), self._resources.memory))
        worker = self._workers[address] = _Worker(address, facts["nthreads"], min(limits, default=0), not self._begun)
        if self._fitting_threads(worker, 0):
            files = [] if self._clip.piped else self._clip.sources
            self._start(worker, "probe", SealedCall(sees_inputs, self._clip.recipe.chain, files).task())

    def _assign(self, worker: _Worker, task: SegmentTask) -> None:
        worker.task, worker.has_begun = task, False
        self._assigned[task.segment.index] = task.segment
        call = SealedCall(
            encode_segment, task if worker.sees_inputs else task.self_contained(), self._plan, self._topic
        )
        if threads := self._fitting_threads(worker, len(call.payload)):
            self._start(worker, "segment", call.task(threads))

    def _fitting_threads(self, worker: _Worker, sent: int) -> int:
        """For a segment that comes with `sent` bytes. A worker without room for one thread is dismissed."""
        footprint, threads = self._clip.footprint, min(self._resources.workers or worker.slots, worker.slots)
        if worker.memory:
            threads = min(threads, footprint.threads_within(worker.memory - _COPIES_HELD * sent))
        if not threads:
            need, remedy = gigabytes(footprint.peak(1) + _COPIES_HELD * sent), "raise its --memory-limit"
            if footprint.threads_within(worker.memory):
                need, remedy = (
                    f"{need} with the frames sent to it",
                    f"{remedy}, or let it see the input at the same path",
                )
            self._dismiss(
                worker, f"has {gigabytes(worker.memory)} of memory, but a segment needs about {need}; {remedy}"
            )
        return threads

    def _start(self, worker: _Worker, name: str, task: tuple[Any, ...]) -> None:
        worker.future = self._link.submit(worker.address, name, task)
        worker.future.add_done_callback(lambda _: self._news.set())

    def _collect(self, worker: _Worker) -> tuple[Segment, Outcome] | None:
        if worker.future is None or not worker.future.done():
            return None
        try:
            result = (self._link.fetch if worker.task else self._link.fetch_small)(worker.future, worker.fetch_seconds)
        except TimeoutError:
            worker.fetch_seconds *= 2  # A slow link, or a worker that has just died: the next roll call tells.
        except (OSError, CancelledError) as error:
            raise self._link.lost() from error
        except KilledWorker:
            self._take_back(worker, died=True)
        except ImportError as error:
            self._dismiss(worker, str(error))
        except MemoryError:
            raise self._too_big(f"worker {worker.address} ran out of memory") from None
        except VdenoiseError as error:
            raise type(error)(f"{error} (on worker {worker.address})") from error
        else:
            return self._accept(worker, result)
        return None

    def _accept(self, worker: _Worker, result: Any) -> tuple[Segment, Outcome] | None:
        task = self._relieve(worker)
        if task is None:
            worker.sees_inputs = result and not self._clip.piped
            return None
        content, outcome = result
        with self._store.temporary() as path:
            path.write_bytes(content)
            self._store.save(task.segment, path, outcome)
        worker.founder = False
        return task.segment, outcome

    def _relieve(self, worker: _Worker) -> SegmentTask | None:
        if worker.future:
            worker.future.release()
        task, worker.task, worker.future = worker.task, None, None
        return task

    def _requeue(self, worker: _Worker) -> SegmentTask | None:
        if task := self._relieve(worker):
            self._waiting.appendleft(task)
        return task

    def _take_back(self, worker: _Worker, *, died: bool) -> None:
        if (task := self._requeue(worker)) is None:
            return
        frames = _frames(task)
        self._losses[task.segment.index, died] += 1
        if self._losses[task.segment.index, True] >= _MOST_DEATHS:
            raise self._too_big(f"{_MOST_DEATHS} workers died on {frames}, most likely out of memory")
        if self._losses[task.segment.index, False] >= _MOST_RETIREMENTS:
            raise ClusterError(f"{_MOST_RETIREMENTS} workers retired before finishing {frames}; let them live longer")
        if died:
            _log.warning("lost worker %s; %s go to another", worker.address, frames)
        else:
            _log.info("worker %s has retired; %s go to another", worker.address, frames)

    def _dismiss(self, worker: _Worker, problem: str) -> None:
        """An unfit worker stops a job at its start, when that costs nothing. Hours in, it is only left out."""
        if worker.founder:
            raise ClusterError(f"worker {worker.address} {problem}")
        _log.warning("not using worker %s: it %s", worker.address, problem)
        worker.fit = False
        self._requeue(worker)

    def _check_patience(self) -> None:
        if any(worker.task or (worker.fit and not worker.paused_since) for worker in self._workers.values()):
            self._deserted_since = None
            return
        address, wait = self._client.scheduler.address, self._resources.wait
        if self._deserted_since is None:
            self._deserted_since = time.monotonic()
            _log.info("waiting up to %g s for a worker", wait)
        if time.monotonic() - self._deserted_since >= wait:
            state = "only paused or unfit workers" if self._workers else "no workers"
            raise ClusterError(
                f"the cluster at {address} has {state} after {wait:g} s; start one with 'dask worker {address}'"
            )

    def _too_big(self, event: str) -> ClusterError:
        need = gigabytes(self._clip.footprint.peak(1))
        return ClusterError(f"{event}; a segment needs about {need}: give workers more memory or fewer threads")

    def _on_event(self, event: tuple[float, dict[str, Any]]) -> None:
        self._reports.append(event[1])
        self._news.set()

    def _pass_on_reports(self) -> None:
        """In the job's own thread, so that an exception from the caller's callback stops the job."""
        while self._reports:
            if "compiling" in (report := self._reports.popleft()):
                announce_compiling()
                continue
            segment, worker = self._assigned[report["segment"]], self._workers.get(report["on"])
            if worker and worker.task and worker.task.segment == segment:
                worker.has_begun = True
            self._tracker.advance(segment, report["share"])

    def _withdraw(self) -> None:
        for worker in self._workers.values():
            self._relieve(worker)
        self._link.show_demand("segment", 0)
        if self._client.status == "running":
            with suppress(OSError, ValueError):
                self._client.unsubscribe_topic(self._topic)


def _frames(task: SegmentTask) -> str:
    return f"frames {task.segment.own[0]} to {task.segment.own[-1]}"
