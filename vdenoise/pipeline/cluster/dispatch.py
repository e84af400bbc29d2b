"""Running a job's segments as Dask futures.

Dask places the tasks, runs those of a lost worker again, and grows an adaptive cluster for those that wait. The client
only checks each worker, sends frames to one that cannot read the input, and saves the results.
"""

import logging
import math
import pickle
import time
import uuid
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker

from vdenoise.errors import ClusterError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import Segment, equal_parts, frame_seconds
from vdenoise.pipeline.clip.memory import gigabytes
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.cluster import remote, worker
from vdenoise.pipeline.cluster.remote import RemoteCall
from vdenoise.pipeline.cluster.roster import Roster
from vdenoise.pipeline.cluster.worker import News
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.progress import ProgressTracker
from vdenoise.pipeline.runtime.compiling import announce_compiling
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.pipeline.segments.store import Outcome, Store
from vdenoise.video import OutputPlan

_ROLL_CALL_SECONDS = 0.5
_TASK_SECONDS = 60.0  # Segments are joined into one task only up to this much nominal work, which a worker can lose.
_MOST_STARTS = 20
_FETCH_SECONDS = 10.0
_NO_NEWS = News("", -1, "")

_log = logging.getLogger("vdenoise")


@dataclass
class _Task:
    """Consecutive segments of one section. `address` is the worker that has begun them."""

    section: Section
    segments: Sequence[Segment]
    future: Future | None = None
    address: str | None = None
    starts: int = 0

    @property
    def number(self) -> int:
        return self.segments[0].index

    def __str__(self) -> str:
        return f"frames {self.section.frames[0]} to {self.section.frames[-1]}"


class Dispatcher:
    """The client's side of a job on a cluster. Workers' reports and futures' ends reach it as `News`, in one queue."""

    def __init__(self, clip: Clip, settings: Settings, plan: OutputPlan, resources: Resources, store: Store) -> None:
        assert resources.client
        self._client: Client = resources.client
        self._clip, self._settings, self._store = clip, settings, store
        self._name, self._footprint = f"vdenoise-{uuid.uuid4().hex}", clip.footprint(settings.dearest_chain)
        self._sources = [*clip.sources, *settings.mask_videos]
        sources = [] if clip.piped else self._sources
        job = worker.WorkerJob(
            self._name, settings, plan, self._footprint, sources, resources.workers, resources.memory
        )
        self._roster = Roster(self._client, RemoteCall(worker.join, job), resources.wait)
        self._tasks: dict[int, _Task] = {}
        self._news: SimpleQueue[News] = SimpleQueue()
        self._allowed: set[str] | None = None  # The workers that may get tasks. None stands for all.
        self._next_roll_call = 0.0
        self._is_direct, self._fetch_seconds = self._client.direct_to_workers is not False, _FETCH_SECONDS

    def run(
        self, segments: Iterable[Segment], tracker: ProgressTracker
    ) -> Generator[tuple[Segment, Outcome], None, None]:
        """Yield the segments as they are saved, in any order."""
        with Threads(1) as threads, ExitStack() as stack:
            stack.callback(self._withdraw)
            with self._connection():
                self._client.subscribe_topic(self._name, lambda event: self._news.put(News(*event[1])))
                self._roll_call()
            upcoming, coming, has_more = self._tasks_for(segments), None, True
            while has_more or self._tasks:
                # A pipe is read only far enough ahead to fill the cluster, and to make an adaptive one grow.
                has_room = not self._clip.piped or len(self._tasks) <= sum(self._roster.present.values())
                if has_more and has_room and not coming:  # On another thread, since workers must not wait for a pipe.
                    coming = threads.spawn(next, upcoming, None)
                    coming.add_done_callback(lambda _: self._news.put(_NO_NEWS))
                yield from self._handle(self._next_news(), tracker)
                if coming and coming.done():
                    if task := coming.result():
                        self._submit(task)
                    coming, has_more = None, task is not None

    def _next_news(self) -> News:
        if time.monotonic() >= self._next_roll_call:
            with self._connection():
                self._roll_call()
        with suppress(Empty):
            return self._news.get(timeout=_ROLL_CALL_SECONDS)
        return _NO_NEWS

    def _tasks_for(self, segments: Iterable[Segment]) -> Iterator[_Task]:
        """Join a short clip's segments into one task for each worker, since every task filters its context again."""
        for run in self._clip.runs(segments):
            workers = len(self._roster.usable) or len(run)
            seconds = sum(len(one.frames) for one in run) * frame_seconds(self._clip.samples, self._settings.chain)
            for part in equal_parts(
                range(len(run)), min(math.ceil(seconds / _TASK_SECONDS / workers) * workers, len(run))
            ):
                chosen = run[part.start : part.stop]
                yield _Task(self._clip.section_of(chosen, self._settings), chosen)

    def _submit(self, task: _Task) -> None:
        """Give a task to Dask, in place of any earlier future of it. While no worker is allowed, it is held back."""
        if task.future:
            task.future.release()
        self._tasks[task.number], task.future, task.address = task, None, None
        if self._allowed == set():
            return
        call = RemoteCall(worker.render, self._name, task.section, task.segments)
        key, workers = f"vdenoise_segment-{uuid.uuid4().hex}", self._allowed and list(self._allowed)
        with self._connection():
            task.future = self._client.submit(*call.task(), key=key, priority=-task.number, workers=workers)
        self._watch(task.future, task.number)

    def _watch(self, future: Future, number: int) -> None:
        future.add_done_callback(lambda ended: self._news.put(News("ended", number, str(ended.key))))

    def _roll_call(self) -> None:
        """Note who has come and gone. While some workers are unfit or paused, keep the waiting tasks from them."""
        roster = self._roster
        roster.update()
        self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
        if not (roster.usable or any(task.address in roster.fit for task in self._tasks.values())):
            roster.note_deserted()
        allowed = roster.usable if roster.usable != roster.present.keys() else None
        has_changed, self._allowed = allowed != self._allowed, allowed
        for task in self._tasks.values():
            if task.address and task.address not in roster.present:
                _log.warning("worker %s has left; %s go to another", task.address, task)
                task.address = None
            if task.future is None or (has_changed and not task.future.done() and task.address not in roster.fit):
                self._submit(task)

    def _handle(self, news: News, tracker: ProgressTracker) -> Iterator[tuple[Segment, Outcome]]:
        """Act on a worker's report or a future's end. This is the job's own thread, so a callback's error stops it."""
        task = self._tasks.get(news.number)
        if task is None or task.future is None or task.future.key != news.key:  # It has been submitted anew since.
            return
        match news.kind:
            case "share":
                tracker.advance(task.section.frames, news.share)
            case "compiling":
                announce_compiling()
            case "needs job":
                with self._connection():
                    self._roster.update(news.address)
            case "begun" | "needs frames":
                self._begin(task, news)
            case "ended":
                for segment, content, outcome in self._results(task, task.future):
                    with self._store.temporary() as path:
                        path.write_bytes(content)
                        self._store.save(segment, path, outcome)
                    tracker.advance(task.section.frames, 1.0)
                    yield segment, outcome

    def _begin(self, task: _Task, news: News) -> None:
        """Note where a task runs, and send it its frames if that worker cannot read them."""
        task.address, task.starts = news.address, task.starts + 1
        if task.starts > _MOST_STARTS:
            raise ClusterError(f"{_MOST_STARTS} workers retired before finishing {task}; let them live longer")
        if news.kind == "needs frames":
            span = task.section.reads
            pieces = [one.piece(min(span.start, one.frames - 1), min(span.stop, one.frames)) for one in self._sources]
            call = RemoteCall(worker.receive, self._name, news.key, pieces, len(pickle.dumps(pieces)))
            with self._connection():
                if not self._roster.call(call, [news.address]):
                    self._roll_call()
                    self._submit(task)

    def _results(self, task: _Task, future: Future) -> list[tuple[Segment, bytes, Outcome]]:
        """Fetch what a task has returned. If there is nothing to fetch yet, it stays among the tasks."""
        with self._connection():
            error = future.exception() if future.status == "error" else None
            results = [] if error else self._fetch(future)
        if error:
            self._explain(task, error)
        elif results:
            future.release()
            self._roster.has_results = True
            del self._tasks[task.number]
        else:
            self._watch(future, task.number)
        return results

    def _explain(self, task: _Task, error: BaseException) -> None:
        """Raise a task's error in the user's terms. If it only met an unfit worker, submit it again instead."""
        need = f"a segment needs about {gigabytes(self._footprint.peak(1))}: give workers more memory or fewer threads"
        if isinstance(error, KilledWorker):
            deaths = error.allowed_failures + 1
            raise ClusterError(f"{deaths} workers died on {task}, most likely out of memory; {need}")
        if isinstance(error, MemoryError):
            raise ClusterError(f"worker {task.address} ran out of memory; {need}")
        with self._connection():
            self._roll_call()
        # A worker with another vdenoise, or with none, fails to look up our function, so the task has not begun.
        if task.address or not isinstance(error, ImportError | AttributeError) or task.starts > _MOST_STARTS:
            raise error
        task.starts += 1
        self._submit(task)

    def _fetch(self, future: Future) -> Any:
        """Fetch a result from the worker itself if possible, since the scheduler would have to relay the whole film."""

        async def gather() -> Any:
            return await self._client.gather(future, direct=self._is_direct, asynchronous=True)

        try:
            return self._client.sync(gather, callback_timeout=self._fetch_seconds)
        except TimeoutError:  # A firewall hides the workers, the link is slow, or the result was lost with its worker.
            self._is_direct = not self._is_direct and self._client.direct_to_workers is not False
            self._fetch_seconds *= 2
            return []

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """Turn the errors of a client that has lost its scheduler, which are of several kinds, into one."""
        advice = "; the same command will go on from the finished segments" * self._store.durable
        lost = ClusterError(f"lost the connection to the scheduler{advice}")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise lost from error
            raise

    def _withdraw(self) -> None:
        for task in self._tasks.values():
            if task.future:
                task.future.release()
        with suppress(ClusterError, ValueError), self._connection():
            self._client.unsubscribe_topic(self._name)
            self._client.run(remote.call, *RemoteCall(worker.leave, self._name).arguments, on_error="ignore")
