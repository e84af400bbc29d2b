"""Handing a job's segments to a cluster: one at a time to each worker, which puts all its threads on it.

A segment's working set is far too large for one in each of a worker's slots, as Dask would place them. So the client
places them, and it is the client that notices a lost worker and hands its segment to another.
"""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distributed import Client, Future, KilledWorker

from vdenoise.errors import ClusterError, VdenoiseError
from vdenoise.pipeline.cluster.remote import submit
from vdenoise.pipeline.cluster.worker import encode_segment, sees_inputs
from vdenoise.pipeline.engine.memory import gigabytes
from vdenoise.pipeline.engine.progress import ProgressTracker
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.runtime.compiling import announce_compiling
from vdenoise.pipeline.tasks.state import Store
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask

if TYPE_CHECKING:
    from vdenoise.pipeline.tasks.clip import Clip
    from vdenoise.pipeline.tasks.resources import Resources
    from vdenoise.video import OutputPlan

_MOST_DEATHS = 3
_ROLL_CALL_SECONDS = 0.5

_log = logging.getLogger("vdenoise")


@dataclass
class _Worker:
    """A worker is first probed; then it is idle or has one task. One that is unfit has no threads."""

    address: str
    threads: int
    founder: bool  # It was there when the job began.
    paused: bool = False
    sees_inputs: bool = False
    future: Future | None = None
    task: SegmentTask | None = None
    fetch_seconds: float = 10.0


class Dispatcher:
    def __init__(
        self, client: Client, clip: Clip, plan: OutputPlan, resources: Resources, store: Store, tracker: ProgressTracker
    ) -> None:
        self._client, self._clip, self._plan = client, clip, plan
        self._resources, self._store, self._tracker = resources, store, tracker
        self._topic = f"vdenoise-{uuid.uuid4().hex}"
        self._workers: dict[str, _Worker] = {}
        self._waiting: deque[SegmentTask] = deque()
        self._assigned: dict[int, Segment] = {}
        self._deaths: Counter[int] = Counter()
        self._reports: deque[dict[str, Any]] = deque()
        self._news = threading.Event()
        self._next_roll_call = 0.0
        self._deserted_since: float | None = None
        self._begun = False

    def run(self, tasks: Iterable[SegmentTask]) -> Generator[tuple[Segment, Outcome], None, None]:
        """Yield the segments as they are saved, in any order."""
        upcoming = iter(tasks)
        try:
            self._check_scheduler()
            with self._connection():
                self._client.subscribe_topic(self._topic, self._on_event)
            while self._refill(upcoming) or any(worker.task for worker in self._workers.values()):
                self._news.clear()
                self._roll_call()
                self._pass_on_reports()
                finished = [done for worker in self._workers.values() if (done := self._collect(worker))]
                for worker in self._workers.values():
                    if worker.threads and not worker.future and not worker.paused and self._refill(upcoming):
                        self._assign(worker, self._waiting.popleft())
                yield from finished
                if not finished:
                    self._news.wait(_ROLL_CALL_SECONDS)
        except Exception:
            self._check_scheduler()  # A closed client raises errors of several kinds.
            raise
        finally:
            self._withdraw()

    def _refill(self, upcoming: Iterator[SegmentTask]) -> bool:
        if not self._waiting and (task := next(upcoming, None)):
            self._waiting.append(task)
        return bool(self._waiting)

    def _roll_call(self) -> None:
        self._check_scheduler()
        if time.monotonic() < self._next_roll_call:
            return
        with self._connection():  # `scheduler_info` would answer a failed call from a cache that lists no workers.
            present = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
        for address in self._workers.keys() - present.keys():
            self._bury(self._workers.pop(address))
        for address, facts in present.items():
            if address not in self._workers:
                self._admit(address, facts)
            self._workers[address].paused = facts.get("status", "running") != "running"
        self._begun = self._begun or bool(present)
        self._check_patience()

    def _admit(self, address: str, facts: dict[str, Any]) -> None:
        worker = self._workers[address] = _Worker(
            address, self._resources.workers or facts["nthreads"], not self._begun
        )
        worker.threads = min(worker.threads, facts["nthreads"])
        clip = self._clip
        if limit := min(filter(None, (facts.get("memory_limit"), self._resources.memory)), default=0):
            worker.threads = min(worker.threads, clip.footprint.threads_within(limit))
        if worker.threads:
            files = [] if clip.piped else clip.sources
            self._start(worker, sees_inputs, clip.recipe.chain, files)
            return
        need = gigabytes(clip.footprint.peak(1))
        problem = f"has {gigabytes(limit)} of memory, but a segment needs about {need}; raise its --memory-limit"
        self._dismiss(worker, problem)

    def _assign(self, worker: _Worker, task: SegmentTask) -> None:
        worker.task = task
        self._assigned[task.segment.index] = task.segment
        sent = task if worker.sees_inputs else task.self_contained()
        self._start(worker, encode_segment, sent, self._plan, worker.threads, self._topic)

    def _start(self, worker: _Worker, function: Callable[..., Any], *arguments: Any) -> None:
        with self._connection():
            worker.future = submit(self._client, worker.address, function, *arguments)
        worker.future.add_done_callback(lambda _: self._news.set())

    def _collect(self, worker: _Worker) -> tuple[Segment, Outcome] | None:
        if worker.future is None or not worker.future.done():
            return None
        try:
            result = worker.future.result(timeout=worker.fetch_seconds)
        except TimeoutError:
            worker.fetch_seconds *= 2  # A slow link, or a worker that has just died: the next roll call tells.
        except (OSError, CancelledError) as error:
            raise self._lost_scheduler() from error
        except KilledWorker:
            self._bury(worker)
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
        return task.segment, outcome

    def _relieve(self, worker: _Worker) -> SegmentTask | None:
        if worker.future:
            worker.future.release()
        task, worker.task, worker.future = worker.task, None, None
        return task

    def _bury(self, worker: _Worker) -> None:
        if (task := self._relieve(worker)) is None:
            return
        frames = f"frames {task.segment.own[0]} to {task.segment.own[-1]}"
        self._deaths[task.segment.index] += 1
        if self._deaths[task.segment.index] >= _MOST_DEATHS:
            raise self._too_big(f"{_MOST_DEATHS} workers died on {frames}, most likely out of memory")
        _log.warning("lost worker %s; %s go to another", worker.address, frames)
        self._waiting.appendleft(task)

    def _dismiss(self, worker: _Worker, problem: str) -> None:
        """An unfit worker stops a job at its start, when that costs nothing. Hours in, it is only left out."""
        if worker.founder:
            raise ClusterError(f"worker {worker.address} {problem}")
        _log.warning("not using worker %s: it %s", worker.address, problem)
        worker.threads = 0
        if task := self._relieve(worker):
            self._waiting.appendleft(task)

    def _check_patience(self) -> None:
        if any(worker.task or (worker.threads and not worker.paused) for worker in self._workers.values()):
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

    @contextmanager
    def _connection(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError) as error:
            raise self._lost_scheduler() from error

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost_scheduler()

    def _lost_scheduler(self) -> ClusterError:
        advice = "; the same command will go on from the finished segments" if self._store.durable else ""
        return ClusterError(f"lost the connection to the scheduler{advice}")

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
            else:
                self._tracker.advance(self._assigned[report["segment"]], report["share"])

    def _withdraw(self) -> None:
        for worker in self._workers.values():
            self._relieve(worker)
        if self._client.status == "running":
            with suppress(OSError, ValueError):
                self._client.unsubscribe_topic(self._topic)
