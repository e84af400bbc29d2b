"""Running a Dask graph of ours inside a program that may use Dask, and threads, in its own way."""

import threading
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from dask.local import get_sync
from dask.threaded import get as get_threaded

_Value = TypeVar("_Value")

# Left unsaid, each of these would be taken from the caller's Dask configuration.
_OWN_WAYS: dict[str, Any] = {"callbacks": (), "chunksize": 1, "rerun_exceptions_locally": False}


def compute(graph: Mapping[Any, Any], key: Hashable, threads: int) -> None:
    """If it fails, no task is still running afterwards, so the caller may close what they use.

    Only Ctrl-C in the main thread does not wait, since a task that is compiling can take half a minute.
    """
    if threads == 1:
        get_sync(graph, key, **_OWN_WAYS)  # type: ignore[arg-type]
        return
    pool, patient = ThreadPoolExecutor(threads, "vdenoise-task"), True
    try:
        get_threaded(graph, key, pool=pool, **_OWN_WAYS)  # type: ignore[arg-type]
    except (KeyboardInterrupt, SystemExit):
        patient = threading.current_thread() is not threading.main_thread()
        raise
    finally:
        pool.shutdown(wait=patient, cancel_futures=True)


def awaited(future: Future[_Value]) -> _Value:
    """Its result. On Windows, Ctrl-C is not noticed until a wait ends."""
    while not wait([future], 0.1).done:
        pass
    return future.result()


def read_ahead(items: Iterator[_Value], one_thread: ThreadPoolExecutor) -> Iterator[_Value]:
    """The same items, none of which is None. The next two are made on that thread meanwhile."""
    coming = deque(one_thread.submit(next, items, None) for _ in range(2))
    while (item := coming.popleft().result()) is not None:
        coming.append(one_thread.submit(next, items, None))
        yield item
