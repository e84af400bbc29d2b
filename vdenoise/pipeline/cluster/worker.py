"""What runs on a cluster's workers."""

import math
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from distributed import get_worker

from vdenoise.errors import OutputError
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.engine.memory import Footprint
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.runtime.allocator import keep_freed_memory, sweep
from vdenoise.pipeline.tasks.reel import Surveys
from vdenoise.pipeline.tasks.running import Runner
from vdenoise.pipeline.tasks.store import Store
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask
from vdenoise.video import OutputPlan, Source

_REPORT_INTERVAL = 0.5


def sees_inputs(_chain: Chain, sources: Sequence[Source]) -> bool:
    """Whether this worker reads the very same files. That the chain arrived shows that its stages are installed."""
    return all(source.visible() for source in sources)


def encode_segment(task: SegmentTask, plan: OutputPlan, topic: str, threads: int) -> tuple[bytes, Outcome]:
    keep_freed_memory()
    link = _Link(topic)
    link.advance(task.segment, 0.0)
    try:
        with tempfile.TemporaryDirectory(prefix="vdenoise-", dir=get_worker().local_directory) as folder:
            store, budget = Store(Path(folder)), Footprint.of(task.recipe.chain, task.raster).budget(threads)
            runner = Runner(task.segment.seen, plan, store, budget, link.advance, link.compiling, _surveys(topic))
            [(_, outcome)] = runner.run([[task]])
            return store.path(task.segment).read_bytes(), outcome
    except OSError as error:
        raise OutputError(f"cannot write in the worker's local directory: {error.strerror}") from error
    finally:
        sweep()


@lru_cache(maxsize=1)
def _surveys(_job: str) -> Surveys:
    """A worker that gets several segments of one reel surveys it once."""
    return {}


class _Link:
    """Reports to the client from any thread, and stops the work once no client waits for it."""

    def __init__(self, topic: str) -> None:
        self._worker = get_worker()
        self._state = None
        with suppress(AttributeError, KeyError):  # Not public. Without it, an unwanted segment just runs to its end.
            self._state = self._worker.state.tasks[self._worker.get_current_task()]
        self._topic = topic
        self._reported = -math.inf
        self._compiled = False

    def advance(self, segment: Segment, share: float) -> None:
        if getattr(self._state, "state", None) == "cancelled":
            raise CancelledError
        if time.monotonic() - self._reported >= _REPORT_INTERVAL:
            self._reported = time.monotonic()
            self._worker.log_event(self._topic, {"segment": segment.index, "share": share, "on": self._worker.address})

    def compiling(self) -> None:
        if not self._compiled:
            self._compiled = True
            self._worker.log_event(self._topic, {"compiling": True})
