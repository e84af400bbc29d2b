"""Telling the user why the first run is slow to start."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from vdenoise import importing


@cache
def announce_compiling() -> None:
    """Tell the user, once in each process, that kernels are being compiled."""
    logging.getLogger("vdenoise").warning("compiling these stages for this processor, which only their first run needs")


@contextmanager
def on_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever Numba compiles a function rather than loading it from its cache."""
    with importing.one_at_a_time:
        from numba.core import event

        import vdenoise.kernels.compiler  # noqa: F401  # With its libraries, before the stages' threads want them.

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            if (started.data["dispatcher"].py_func.__module__ or "").startswith("vdenoise."):
                callback()

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
