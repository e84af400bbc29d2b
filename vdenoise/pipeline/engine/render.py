"""A render: sections that are filtered in the background, and the buffer where their frames wait to be taken."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import Generic, TypeVar

from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.runtime.threads import POLL_SECONDS, Threads

_Frame = TypeVar("_Frame")


class Render(Generic[_Frame]):
    """Frames on their way from the engine to whoever asked for them.

    Sections are filtered in the order in which they were added. Filtering pauses while the buffer is full, which
    bounds the memory. Iterate to get all frames in order, or `take` parts of them, each on a thread of its own.

    Args:
        produce: Filters a section, and `put`s its frames.
        prepare: Is given the sections that are queued, whenever those change, and may begin to analyse them.
        buffer: How many frames may wait.
    """

    def __init__(
        self,
        threads: Threads,
        produce: Callable[[Section], None],
        prepare: Callable[[Sequence[Section]], None],
        buffer: float,
    ) -> None:
        self._threads, self._produce, self._prepare, self._buffer = threads, produce, prepare, max(buffer, 1)
        self._changed = threading.Condition()
        self._queue: deque[tuple[Section, Future[None]]] = deque()
        self._added: list[range] = []
        self._ready: dict[int, _Frame] = {}
        self._failure: BaseException | None = None

    def add(self, section: Section) -> Future[None]:
        """Queue a section. The future ends once it is filtered, or with the error that ended the render."""
        filtered = self._threads.promise()
        with self._changed:
            self.check()
            self._queue.append((section, filtered))
            self._added.append(section.frames)
            self._prepare([queued for queued, _ in self._queue])
            if len(self._queue) == 1:
                self._threads.spawn(self._run)
        return filtered

    def __iter__(self) -> Iterator[_Frame]:
        try:
            for frames in self._added:
                yield from self.take(frames)
        finally:
            self.close()

    def take(self, frames: range) -> Iterator[_Frame]:
        """Yield these frames in order, as they become ready. One that was never added, or was taken, is a KeyError."""
        for index in frames:
            self._wait_until(lambda: index in self._ready or not self._queue)  # noqa: B023
            with self._changed:
                if index not in self._ready:
                    self.check()
                self._changed.notify_all()
                frame = self._ready.pop(index)
            yield frame

    @property
    def has_ended(self) -> bool:
        return self._failure is not None

    def is_ready(self, index: int) -> bool:
        return index in self._ready

    def put(self, index: int, frame: _Frame) -> None:
        self._wait_until(lambda: len(self._ready) < self._buffer)
        with self._changed:
            self._ready[index] = frame
            self._changed.notify_all()

    def check(self) -> None:
        """Raise the error that ended the render, or CancelledError if it was closed."""
        if self._failure:
            raise self._failure

    def close(self, failure: BaseException | None = None) -> None:
        """Stop the work after its present tasks, and wake all who wait for it."""
        with self._changed:
            self._failure = self._failure or failure or CancelledError()
            self._changed.notify_all()

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        if not condition():
            with self._threads.waiting(), self._changed:
                while not condition():
                    self.check()
                    self._changed.wait(POLL_SECONDS)

    def _run(self) -> None:
        """Work through the queue, and end when it is empty: a forgotten render must not keep a process alive."""
        is_last = False
        while not is_last:
            try:
                with self._changed:
                    self.check()
                    self._prepare(sections := [queued for queued, _ in self._queue])
                self._produce(sections[0])
            except BaseException as error:
                self.close(error)
            with self._changed:
                filtered, is_last = self._queue.popleft()[1], not self._queue
            if self._failure:
                filtered.set_exception(self._failure)
            else:
                filtered.set_result(None)
