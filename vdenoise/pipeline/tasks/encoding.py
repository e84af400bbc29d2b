"""Encoding segments on threads of their own, so that filtering goes on meanwhile."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from pathlib import Path
from queue import SimpleQueue

from vdenoise.pipeline.engine.meter import Meter
from vdenoise.video import OutputPlan, Picture, SegmentEncoder


class Backlog:
    """Denoised pictures that wait for their segments' encoders: up to `limit` bytes of them, and at least one.

    One encoder cannot keep up with many filtering threads. These then run ahead into the next segment, whose encoder
    starts beside it, and so on until the backlog is full.
    """

    def __init__(self, limit: float) -> None:
        self._limit, self._bytes, self._closed = limit, 0, False
        self._changed = threading.Condition()
        self._queues: dict[int, SimpleQueue[Picture | None]] = {}

    def put(self, segment: int, picture: Picture) -> None:
        size = _size(picture)
        with self._changed:
            self._changed.wait_for(lambda: self._closed or not self._bytes or self._bytes + size <= self._limit)
            self._bytes += size
            self._queue(segment).put(picture)

    def take(self, segment: int) -> Iterator[Picture]:
        """Wait for a picture of this segment. Then give it, and further ones for as long as there are any."""
        with self._changed:
            queue = self._queue(segment)
        return self._taken(queue.get(), queue)

    def close(self) -> None:
        """Whoever waits for it, now or later, is cancelled."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            for queue in self._queues.values():
                queue.put(None)

    def _taken(self, picture: Picture | None, queue: SimpleQueue[Picture | None]) -> Iterator[Picture]:
        while picture:
            with self._changed:
                self._bytes -= _size(picture)
                self._changed.notify()
            yield picture
            if queue.empty():
                return
            picture = queue.get()
        raise CancelledError

    def _queue(self, segment: int) -> SimpleQueue[Picture | None]:
        if self._closed:
            raise CancelledError
        return self._queues.setdefault(segment, SimpleQueue())


def encode(plan: OutputPlan, path: Path, count: int, take: Callable[[], Iterator[Picture]], meter: Meter) -> None:
    with ExitStack() as stack:
        encoder = SegmentEncoder(plan.encoding, path)
        stack.enter_context(encoder)
        while count:
            pictures = take()
            with meter.timing("encode"):  # It keeps its core while it can, since the job's end waits for it alone.
                for picture in pictures:
                    with meter.timing("encode"):
                        encoder.write(picture)
                    count -= 1
        with meter.timing("encode"):
            stack.close()


def _size(picture: Picture) -> int:
    return sum(channel.nbytes for channel in picture.samples)
