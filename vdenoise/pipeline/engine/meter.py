"""Watching one segment at work: where its time goes, how far it is, and whether it should stop."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.engine.repairs import Tally, summed

_SURVEY_SHARE = 0.05


class Meter:
    """Called from every thread. `on_advance(share done)` is called often, and may raise to stop the work."""

    def __init__(self, chain: Chain, on_advance: Callable[[float], None] = lambda share: None) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.repairs: Tally = {}
        self._stages, self._labels = chain.stages, chain.labels
        self._on_advance = on_advance
        self._lock = threading.Lock()
        self._worth: dict[int, float] = {}
        self._share = 0.0

    def surveyed(self, share: float) -> None:
        self._share = _SURVEY_SHARE * share

    def expect(self, tasks: Mapping[int, int]) -> None:
        """Progress is counted in tasks: a slow chain finishes its first frame late, so frames are a poor measure."""
        total_cost = sum(self._stages[stage].cost for stage in tasks) or 1.0
        self._worth = {stage: self._stages[stage].cost / total_cost / count for stage, count in tasks.items()}

    def task_done(self, stage: int, seconds: float) -> None:
        with self._lock:
            self.seconds[self._labels[stage]] += seconds
            self._share += (1 - _SURVEY_SHARE) * self._worth[stage]
        self._poll()

    def repaired(self, tally: Tally, copies: int) -> None:
        """A frame that is shown `copies` times has been repaired."""
        self.repairs = summed([self.repairs, *[tally] * copies])

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        with self._lock:
            self.seconds[activity] += time.perf_counter() - start
        self._poll()

    def _poll(self) -> None:
        self._on_advance(min(self._share, 1.0))
