"""What runs on a cluster's workers."""

import math
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

from distributed import get_worker

from vdenoise.errors import OutputError
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.runtime.allocator import keep_freed_memory, sweep
from vdenoise.pipeline.runtime.compiling import on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.task import Outcome, SegmentTask, SurveyedSegment
from vdenoise.video import OutputPlan, Source

_REPORT_INTERVAL = 0.5


def sees_inputs(_chain: Chain, sources: Sequence[Source]) -> bool:
    """Whether this worker reads the very same files. That the chain arrived shows that its stages are installed."""
    return all(source.visible() for source in sources)


def encode_segment(task: SegmentTask, plan: OutputPlan, topic: str, threads: int) -> tuple[bytes, Outcome]:
    keep_freed_memory()
    link = _Link(topic, task.segment.index)
    link.advance(0.0)
    try:
        with (
            serial_libraries(),
            on_compiling(link.compiling),
            tempfile.TemporaryDirectory(prefix="vdenoise-", dir=get_worker().local_directory) as folder,
        ):
            path = Path(folder, "segment")
            outcome = SurveyedSegment(task, Meter(task.recipe.chain, link.advance), threads).encode(plan, path)
            return path.read_bytes(), outcome
    except OSError as error:
        raise OutputError(f"cannot write in the worker's local directory: {error.strerror}") from error
    finally:
        sweep()


class _Link:
    """Reports to the client from any thread, and stops the work once no client waits for it."""

    def __init__(self, topic: str, segment: int) -> None:
        self._worker = get_worker()
        self._state = None
        with suppress(AttributeError, KeyError):  # Not public. Without it, an unwanted segment just runs to its end.
            self._state = self._worker.state.tasks[self._worker.get_current_task()]
        self._topic, self._segment = topic, segment
        self._reported = -math.inf
        self._compiled = False

    def advance(self, share: float) -> None:
        if getattr(self._state, "state", None) == "cancelled":
            raise CancelledError
        if time.monotonic() - self._reported >= _REPORT_INTERVAL:
            self._reported = time.monotonic()
            self._worker.log_event(self._topic, {"segment": self._segment, "share": share, "on": self._worker.address})

    def compiling(self) -> None:
        if not self._compiled:
            self._compiled = True
            self._worker.log_event(self._topic, {"compiling": True})
