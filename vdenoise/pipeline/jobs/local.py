"""Running a job's segments on this machine's threads."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from itertools import cycle
from threading import Event

from vdenoise.pipeline.engine.memory import ThreadBudget
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.progress import ProgressTracker
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.runtime.scheduling import awaited
from vdenoise.pipeline.tasks.store import Store
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask, SurveyedSegment
from vdenoise.video import OutputPlan

# A stopped segment ends after its present tasks, and then closes its own files. One that is compiling takes too long
# to wait for.
_WIND_DOWN_SECONDS, _EXIT_SECONDS = 5.0, 0.5


def run_locally(
    tasks: Iterable[SegmentTask], plan: OutputPlan, store: Store, tracker: ProgressTracker, budget: ThreadBudget
) -> Generator[tuple[Segment, Outcome], None, None]:
    """Filter the segments of each lane in turn, on all of that lane's threads, and yield them as they are saved.

    A segment's survey and its last frames keep only one core busy, so they overlap the neighbours' filtering.
    """
    stopped = Event()

    def run(task: SegmentTask, threads: int, earlier: Event | None, waning: Event) -> tuple[Segment, Outcome]:
        def advance(share: float) -> None:
            if stopped.is_set():
                raise CancelledError
            tracker.advance(task.segment, share)

        surveyed = SurveyedSegment(task, Meter(task.recipe.chain, advance), threads)
        while earlier and not earlier.wait(0.1):
            advance(0.0)
        with store.temporary() as path:
            outcome = surveyed.encode(plan, path, waning.set)
            store.save(task.segment, path, outcome)
        return task.segment, outcome

    def oldest() -> tuple[Segment, Outcome]:
        finished = awaited(running[0])
        running.popleft()
        return finished

    at_once = min(budget.threads, 2 * budget.lanes)
    pool = ThreadPoolExecutor(at_once, "vdenoise-segment")
    running: deque[Future[tuple[Segment, Outcome]]] = deque()
    latest: dict[int, Event] = {}
    try:
        with serial_libraries(), on_compiling(announce_compiling):
            for lane, task in zip(cycle(range(budget.lanes)), tasks):
                earlier, latest[lane] = latest.get(lane), Event()
                running.append(pool.submit(run, task, (budget.threads + lane) // budget.lanes, earlier, latest[lane]))
                if len(running) == at_once:
                    yield oldest()
                    sweep()
            while running:
                yield oldest()
    except BaseException as error:
        stopped.set()
        started = [future for future in running if not future.cancel()]
        wait(started, _EXIT_SECONDS if isinstance(error, SystemExit | GeneratorExit) else _WIND_DOWN_SECONDS)
        raise
    finally:
        pool.shutdown(wait=False)
