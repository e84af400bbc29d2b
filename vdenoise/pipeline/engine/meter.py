"""Watching some frames at work: where the time goes, how far it is, and whether it should stop."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext

from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.engine.repairs import Tally, summed

_SURVEY_SHARE = 0.05
_ANY_CORE = nullcontext()


class Meter:
    """Called from every thread. `on_advance(share done)` is called often, and may raise to stop the work.

    Timed work first waits for one of `cores`, a semaphore.
    """

    def __init__(
        self,
        chain: Chain,
        on_advance: Callable[[float], None] = lambda share: None,
        cores: AbstractContextManager[object] = _ANY_CORE,
    ) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._stages, self._labels = chain.stages, chain.labels
        self._on_advance, self._cores = on_advance, cores
        self._lock, self._thread = threading.Lock(), threading.local()
        self._worth: dict[int, float] = {}
        self._tallies: list[tuple[int, Tally]] = []
        self._share = 0.0

    def surveyed(self, share: float) -> None:
        self._share = _SURVEY_SHARE * share

    def expect(self, tasks: Mapping[int, int]) -> None:
        """Progress is counted in tasks: a slow chain finishes its first frame late, so frames are a poor measure."""
        total_cost = sum(self._stages[stage].cost for stage in tasks) or 1.0
        self._worth = {stage: self._stages[stage].cost / total_cost / count for stage, count in tasks.items()}

    @contextmanager
    def task(self, stage: int) -> Iterator[None]:
        with self.timing(self._labels[stage]):
            yield
            with self._lock:
                self._share += (1 - _SURVEY_SHARE) * self._worth[stage]

    def repaired(self, frame: int, tally: Tally) -> None:
        self._tallies.append((frame, tally))

    def repairs(self, frames: range | None = None) -> Tally:
        return summed(tally for frame, tally in self._tallies if frames is None or frame in frames)

    def take_seconds(self) -> dict[str, float]:
        """Those since the last call."""
        with self._lock:
            taken, self.seconds = dict(self.seconds), defaultdict(float)
        return taken

    def assist(self, activity: str) -> None:
        """From now on, what this thread does is within an activity that another one times."""
        self._thread.activity = activity

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """An activity within another uses that one's core, and its time is not counted twice."""
        outer = getattr(self._thread, "activity", None)
        with _ANY_CORE if outer else self._cores:
            self._thread.activity, start = activity, time.perf_counter()
            try:
                yield
            finally:
                self._thread.activity, taken = outer, time.perf_counter() - start
        with self._lock:
            self.seconds[activity] += taken
            if outer:
                self.seconds[outer] -= taken
        self._on_advance(min(self._share, 1.0))
