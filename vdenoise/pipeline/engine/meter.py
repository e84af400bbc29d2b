"""Measuring where an engine's time goes, and how far a section has come."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from vdenoise.pipeline.config.chain import Chain

ANALYSIS_SHARE = 0.05  # Of a section's work.


class Stopwatch:
    """Seconds by activity, summed over threads. It also counts how many frames' worth of work each stage has done."""

    def __init__(self) -> None:
        self._seconds: Counter[str] = Counter()
        self._frames: Counter[str] = Counter()
        self._lock, self._thread = threading.Lock(), threading.local()

    @contextmanager
    def timing(self, activity: str, frames: float = 0.0) -> Iterator[None]:
        """Time a block. The time of an activity within another counts only for the inner one."""
        outer = getattr(self._thread, "activity", None)
        self._thread.activity, start = activity, time.perf_counter()
        try:
            yield
        finally:
            self._thread.activity, taken = outer, time.perf_counter() - start
        with self._lock:
            self._seconds.update({activity: taken, **({outer: -taken} if outer else {})})
            self._frames.update({activity: frames})

    def take(self) -> tuple[dict[str, float], dict[str, float]]:
        """Return the seconds and the frames of each activity since the last call."""
        with self._lock:
            taken = dict(self._seconds), dict(self._frames)
            self._seconds, self._frames = Counter(), Counter()
        return taken  # type: ignore[return-value]


class Meter:
    """Times the tasks of one section's graph, and reports the share that is done.

    `on_advance` is called from every thread, and may raise to stop the work. Stages are named by their place in the
    chain.
    """

    def __init__(self, chain: Chain, stopwatch: Stopwatch, on_advance: Callable[[float], None]) -> None:
        self.stopwatch = stopwatch
        self._stages, self._labels, self._on_advance = chain.stages, chain.labels, on_advance
        self._worth: dict[int, float] = {}
        self._share, self._lock = ANALYSIS_SHARE, threading.Lock()

    def expect(self, tasks: Mapping[int, int]) -> None:
        """Take the number of each stage's tasks. Frames are a poor measure, since a slow chain's first comes late."""
        total = (sum(self._stages[stage].cost for stage in tasks) or 1.0) / (1 - ANALYSIS_SHARE)
        self._worth = {stage: self._stages[stage].cost / total / count for stage, count in tasks.items()}

    @contextmanager
    def task(self, stage: int, frames: float) -> Iterator[None]:
        with self.stopwatch.timing(self._labels[stage], frames):
            yield
        with self._lock:
            self._share += self._worth[stage]
        self._on_advance(min(self._share, 1.0))
