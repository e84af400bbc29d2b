"""Running reels on this machine's threads, for a local job or for a cluster.

The reels are filtered in turn, each on all threads. Later ones are decoded and surveyed meanwhile, and earlier
segments encoded. All that work takes turns on as many cores as the budget has threads.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Semaphore
from typing import Any

from vdenoise.pipeline.engine.memory import ThreadBudget
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.pipeline.runtime.compiling import on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.encoding import Backlog, encode
from vdenoise.pipeline.tasks.pictures import Pictures
from vdenoise.pipeline.tasks.reel import Reel, Surveys
from vdenoise.pipeline.tasks.store import Store
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask
from vdenoise.video import OutputPlan, Picture

# Stopped work ends after its present tasks, and then closes its own files. One that is compiling takes too long to
# wait for.
_WIND_DOWN_SECONDS, _EXIT_SECONDS = 5.0, 0.5
_PATIENCE_SECONDS = 0.1  # On Windows, Ctrl-C is not noticed until a wait ends.


class Runner:
    """For one `run`, whose reels lie within `frames`. `on_advance` is called from every thread, and may raise."""

    def __init__(
        self,
        frames: range,
        plan: OutputPlan,
        store: Store,
        budget: ThreadBudget,
        on_advance: Callable[[Segment, float], None],
        compiling: Callable[[], None],
        surveys: Surveys | None = None,
    ) -> None:
        self._frames, self._plan, self._store, self._budget, self._on_advance = frames, plan, store, budget, on_advance
        self._compiling = compiling
        self._surveys: Surveys = {} if surveys is None else surveys
        self._cores, self._backlog, self._stopped = Semaphore(budget.threads), Backlog(budget.backlog), Event()
        self._surveying = ThreadPoolExecutor(max(budget.surveys, 1), "vdenoise-survey")
        self._filtering = ThreadPoolExecutor(1, "vdenoise-filter")
        self._encoding = ThreadPoolExecutor(budget.encoders, "vdenoise-encode")
        self._inputs: list[Pictures] = []
        self._pending: set[Future[Any]] = set()
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()

    def run(self, reels: Iterable[Sequence[SegmentTask]]) -> Generator[tuple[Segment, Outcome], None, None]:
        """Yield the segments as they are saved, in any order."""
        unfiltered: list[Future[None]] = []
        try:
            with serial_libraries():
                for tasks in reels:
                    unfiltered.append(self._begin(tasks))
                    while len(unfiltered) > self._budget.surveys:
                        yield from self._collect()
                        unfiltered = [future for future in unfiltered if future in self._pending]
                self._submit(self._filtering, self._close_inputs)  # It takes a while, and the encoders go on meanwhile.
                while self._pending:
                    yield from self._collect()
        except BaseException as error:
            self._stop()
            started = [future for future in list(self._pending) if not future.cancel()]
            wait(started, _EXIT_SECONDS if isinstance(error, SystemExit | GeneratorExit) else _WIND_DOWN_SECONDS)
            raise
        finally:
            for pool in (self._surveying, self._filtering, self._encoding):
                pool.shutdown(wait=False)
            self._close_inputs()

    def _close_inputs(self) -> None:
        for pictures in self._inputs:
            pictures.close()

    def _begin(self, tasks: Sequence[SegmentTask]) -> Future[None]:
        first, threads = tasks[0], self._budget.threads
        if not self._inputs:
            frames = range(first.segment.seen.start, self._frames.stop)
            sources = [first.source, *([first.guide] if first.guide else [])]
            self._inputs = [Pictures(source, frames, self._store.folder, threads) for source in sources]
        reel = Reel(tasks, self._inputs, self._cores, self._advance)
        surveyed = self._submit(self._surveying, reel.survey, threads, self._surveys)
        return self._submit(self._filtering, self._filter, reel, surveyed)

    def _filter(self, reel: Reel, surveyed: Future[None]) -> None:
        def emit(segment: Segment, picture: Picture) -> None:
            if picture.index == segment.own.start:
                self._submit(self._encoding, self._encode, reel, segment)
            self._backlog.put(segment.index, picture)

        with on_compiling(self._compiling):  # It loads Numba, which the survey need not wait for.
            surveyed.result()
            sweep()
            reel.denoise(self._plan.encoding.info, self._budget.threads, emit)
        sweep()

    def _encode(self, reel: Reel, segment: Segment) -> tuple[Segment, Outcome]:
        with self._store.temporary() as path:
            encode(self._plan, path, len(segment.own), partial(self._backlog.take, segment.index), reel.meter)
            self._store.save(segment, path, outcome := reel.outcome(segment))
        return segment, outcome

    def _submit(self, pool: ThreadPoolExecutor, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future = pool.submit(work, *arguments)
        self._pending.add(future)
        future.add_done_callback(self._on_end)
        return future

    def _on_end(self, future: Future[Any]) -> None:
        """A failure is queued before the cancellations that it causes."""
        self._ended.put(future)
        if not future.cancelled() and future.exception():
            self._stop()

    def _collect(self) -> Iterator[tuple[Segment, Outcome]]:
        try:
            future = self._ended.get(timeout=_PATIENCE_SECONDS)
        except Empty:
            return
        self._pending.remove(future)
        if saved := future.result():
            yield saved

    def _advance(self, segment: Segment, share: float) -> None:
        if self._stopped.is_set():
            raise CancelledError
        self._on_advance(segment, share)

    def _stop(self) -> None:
        self._stopped.set()
        self._backlog.close()
