"""The one owner of a job's threads."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import cv2
from threadpoolctl import ThreadpoolController

POLL_SECONDS = 0.1  # On Windows, Ctrl-C is not noticed until a wait ends.

_CLOSING_SECONDS, _EXITING_SECONDS = 5.0, 0.5  # A task that is compiling takes too long to wait for.
_PREFIX = "vdenoise"

_Value = TypeVar("_Value")


class Threads(Executor):
    """A thread pool in which at most `count` threads compute at once.

    A thread holds one of `count` cores while it computes, and lends it while it waits for a task or a frame. So
    analysis, filtering and encoding share the cores, and any task may wait for another without a deadlock.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        # Threads are made on demand. The C allocator keeps what each has freed, so computing stays on as few as it can.
        self._executors: list[ThreadPoolExecutor] = []
        self._idle_workers: list[int] = []
        self._idle_drivers: list[int] = []
        self._lock = threading.Lock()
        self._cores, self._local = threading.Semaphore(count), threading.local()
        self._unfinished: set[Future[Any]] = set()

    def submit(self, work: Callable[..., _Value], /, *arguments: Any, **options: Any) -> Future[_Value]:
        """Run `work` on a core, once one is free."""
        return self._start(self._idle_workers, self.core(), partial(work, *arguments, **options))

    def spawn(self, work: Callable[..., _Value], *arguments: Any) -> Future[_Value]:
        """Start `work` at once, without a core. It is meant to direct other tasks, or to take a `core` itself."""
        return self._start(self._idle_drivers, serial_libraries(), partial(work, *arguments))

    def promise(self) -> Future[Any]:
        """Return a future for the caller to complete, whose waiter lends its core to other threads."""
        return _Task(self)

    def map(self, work: Callable[..., _Value], *inputs: Iterable[Any]) -> Iterator[_Value]:  # type: ignore[override]
        """Yield the results in order, and submit only enough of the work to keep the cores busy."""
        running: deque[Future[_Value]] = deque()
        for arguments in zip(*inputs, strict=False):
            running.append(self.submit(work, *arguments))
            if len(running) >= self.count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def read_ahead(self, items: Iterator[_Value]) -> Iterator[_Value]:
        """Yield the same items, none of which may be None, while another thread makes the next one."""
        coming = self.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = self.submit(next, items, None)
            yield item

    def core(self) -> AbstractContextManager[None]:
        """Hold a core within the block, unless this thread has one already."""
        return self._holding(True)

    def waiting(self) -> AbstractContextManager[None]:
        """Lend this thread's core to others within the block, if it has one."""
        return self._holding(False)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Cancel what has not begun, and wait a while for the rest, so that the caller may close what it uses."""
        running = [future for future in self._unfinished.copy() if not future.cancel()]
        # The garbage collector may close a forgotten generator on one of the very threads that would be waited for.
        is_own = threading.current_thread().name.startswith(_PREFIX)
        seconds = 0 if is_own else _EXITING_SECONDS if kind and issubclass(kind, SystemExit) else _CLOSING_SECONDS
        has_ended = not wait(running, seconds).not_done
        for executor in self._executors:
            executor.shutdown(wait=has_ended and not is_own)

    @contextmanager
    def _holding(self, wanted: bool) -> Iterator[None]:
        if wanted == getattr(self._local, "has_core", False):
            yield
            return
        (self._cores.acquire if wanted else self._cores.release)()
        self._local.has_core = wanted
        try:
            yield
        finally:
            (self._cores.release if wanted else self._cores.acquire)()
            self._local.has_core = not wanted

    def _start(self, idle: list[int], context: AbstractContextManager[None], work: Callable[[], Any]) -> Future[Any]:
        """Hand work to the oldest of these idle threads, or to a new one."""

        def run() -> None:
            finish: Callable[[], object] = future.cancel
            try:
                with context:
                    if future.set_running_or_notify_cancel():
                        finish = partial(future.set_result, work())
            except BaseException as error:
                finish = partial(future.set_exception, error)
            idle.append(number)  # First, so that what its waiter submits next can come to this thread.
            finish()

        future = self.promise()
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        with self._lock:
            if not idle:
                idle.append(len(self._executors))
                self._executors.append(ThreadPoolExecutor(1, _PREFIX))
            idle.remove(number := min(idle))
        self._executors[number].submit(run)
        return future


class _Task(Future[_Value]):
    """A future whose waiter lends its core to other threads."""

    def __init__(self, threads: Threads) -> None:
        super().__init__()
        self._owner = threads

    def result(self, timeout: float | None = None) -> _Value:
        if not self.done():
            with self._owner.waiting():
                while not wait([self], timeout or POLL_SECONDS).done and timeout is None:
                    pass
        return super().result(0)


_lock, _users, _limits = threading.Lock(), 0, ExitStack()


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Hold OpenCV and BLAS to one thread. Both settings are global, so the last caller to leave restores them."""
    global _users
    with _lock:
        if not _users:
            _limits.callback(cv2.setNumThreads, cv2.getNumThreads())
            cv2.setNumThreads(1)
            _limits.enter_context(_library_pools().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


@cache
def _library_pools() -> ThreadpoolController:
    return ThreadpoolController()
