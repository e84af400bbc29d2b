"""Watching one segment at work: where its time goes, how far it is, and whether it should stop."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vdenoise.frames import Shape
from vdenoise.pipeline.chain import Chain

_SURVEY_SHARE = 0.05


class Meter:
    """Called from every thread. `on_advance(share done)` is called often, and may raise to stop the work."""

    def __init__(self, chain: Chain, on_advance: Callable[[float], None] = lambda share: None) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._stages, self._labels = chain.stages, chain.labels
        self._on_advance = on_advance
        self._lock = threading.Lock()
        self._tasks: Counter[int] = Counter()
        self._worth: list[float] = []
        self._expected: list[int] = []
        self._share = 0.0

    def surveyed(self, share: float) -> None:
        self._share = _SURVEY_SHARE * share

    def expect(self, frames: int, shape: Shape) -> None:
        """Count the tasks to come. A slow chain finishes its first frame late, so frames are a poor measure."""
        total_cost = sum(stage.cost for stage in self._stages) or 1.0
        search = self._stages[0]
        for stage in self._stages:
            search = stage if stage.gives == "groups" else search
            layouts = [(search if "groups" in one.needs else one, one.gives == "estimate") for one in stage.passes]
            calls = sum(-(-frames // one.chunk) * one.bands(shape) + frames * merges for one, merges in layouts)
            self._expected.append(calls)
            self._worth.append((1 - _SURVEY_SHARE) * stage.cost / total_cost / calls)

    def task_done(self, stage: int, seconds: float) -> None:
        with self._lock:
            self.seconds[self._labels[stage]] += seconds
            self._tasks[stage] += 1
            if self._tasks[stage] <= self._expected[stage]:
                self._share += self._worth[stage]
        self._poll()

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        with self._lock:
            self.seconds[activity] += time.perf_counter() - start
        self._poll()

    def _poll(self) -> None:
        self._on_advance(min(self._share, 1.0))
