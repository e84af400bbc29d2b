"""One pass through an input, file or pipe, in bounded memory."""

import time
from collections.abc import Callable, Iterator
from itertools import count

from vdenoise.pipeline.engine.progress import Progress
from vdenoise.video import Picture, Source

_PIPE_BATCH = 8


def pictures(source: Source, frames: range) -> Iterator[Picture]:
    """Yield those of `frames` that exist. A pipe's are released as they pass."""
    if not source.growing:
        yield from source.read(frames.start, frames.stop)
        return
    for start in count(frames.start, _PIPE_BATCH):
        source.release(start)
        stop = min(start + _PIPE_BATCH, frames.stop)
        stop = min(stop, source.extend(stop))
        if stop <= start:
            return
        yield from source.read(start, stop)


def reported(stream: Iterator[Picture], total: int | None, progress: Callable[[Progress], None]) -> Iterator[Picture]:
    began = time.monotonic()
    for done, picture in enumerate(stream, 1):
        yield picture
        elapsed = time.monotonic() - began
        remaining = None if total is None else elapsed * (total - done) / done
        progress(Progress(done=done, total=total, elapsed=elapsed, remaining=remaining))
