"""What a job tells its caller: progress while it runs, and a summary at the end."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from vdenoise.errors import ConfigError

_INTERVAL = 0.2


@dataclass(frozen=True, kw_only=True)
class Progress:
    """How far a job is.

    Attributes:
        done: Frames' worth of work that is done, including what an earlier run left. It never falls.
        total: Frames in all; None while a pipe has not ended.
        elapsed: Seconds since this run began.
        remaining: Estimated seconds left; None until there is enough to go by.
    """

    done: int
    total: int | None
    elapsed: float
    remaining: float | None


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A finished job.

    Attributes:
        output: Where the result is; None for standard output.
        frames: Frames in the result.
        resumed: How many of them an earlier run had finished.
        seconds: This run's wall time.
        noise: One line on the noise that was measured or given; empty if nothing was filtered.
        timings: Seconds by stage, and for decoding, the analysis ("survey") and encoding, summed over all threads.
        input_bytes: The size of the input, or of the part that was denoised. None for a pipe.
        output_bytes: The output's size. None for a pipe.
        repairs: One line on the flicker, scratches and spots that were repaired; empty if the chain repairs nothing.
    """

    output: Path | None
    frames: int
    resumed: int
    seconds: float
    noise: str
    timings: Mapping[str, float]
    input_bytes: int | None = None
    output_bytes: int | None = None
    repairs: str = ""


def file_size(size: float, digits: int = 3) -> str:
    """Write a size in words, such as "1.07 MB"."""
    rounded = float(f"{size:.{digits}g}")
    power = min(4, (len(f"{rounded:.0f}") - 1) // 3)
    return f"{rounded / 1000**power:g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


class ProgressTracker:
    """Adds up the work that is done, from any thread, and calls back a few times a second, never twice at once."""

    def __init__(self, total: int | None, callback: Callable[[Progress], None] | None) -> None:
        if callback and not callable(callback):
            raise ConfigError(f"progress must be a function that takes a Progress, such as print, not {callback!r}")
        self._total, self._callback = total, callback
        self._lock = threading.Lock()
        self._start = time.monotonic()
        self._shares: dict[range, float] = {}
        self._done = 0.0
        self._history: deque[tuple[float, float]] = deque()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def begin(self, resumed: int = 0) -> None:
        with self._lock:
            self._done = resumed
            self._history.clear()
            self._report()

    def advance(self, frames: range, share: float) -> None:
        """Note that this share of some frames is done. Work that starts over counts again once it has caught up."""
        with self._lock:
            before = self._shares.get(frames, 0.0)
            self._shares[frames] = max(before, share)
            self._done += max(0.0, share - before) * len(frames)
            if self._history and self.elapsed - self._history[-1][0] >= _INTERVAL:
                self._report()

    def end(self, frames: int) -> None:
        with self._lock:
            if self._callback:
                self._callback(Progress(done=frames, total=frames, elapsed=self.elapsed, remaining=0.0))

    def _report(self) -> None:
        now = self.elapsed
        self._history.append((now, self._done))
        # The pace of the later half of the run: compiling and starting workers soon drop out of it.
        while len(self._history) > 2 and self._history[1][0] <= now / 2:
            self._history.popleft()
        then, before = self._history[0]
        remaining = None
        if self._total is not None and self._done > before and now >= 1:
            remaining = max(0.0, self._total - self._done) * (now - then) / (self._done - before)
        if self._callback:
            self._callback(Progress(done=int(self._done), total=self._total, elapsed=now, remaining=remaining))
