"""How a command ends: an exit status, one line for an expected failure, and promptly on Ctrl-C."""

import gc
import io
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import typer

from vdenoise.cli.display import messages
from vdenoise.errors import ConfigError, VdenoiseError
from vdenoise.last_resort import exhausted_limit

_CLEANUP_SECONDS = 1.0


class Interrupted(SystemExit):
    """Ctrl-C or SIGTERM. Typer would turn a KeyboardInterrupt into a silent exit."""


def run_and_exit(command: Callable[[], object]) -> NoReturn:
    signals = _Signals()
    messages.listen()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin on every core while we start.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name need not be text.
    gc.set_threshold(50_000)  # Importing makes many objects and no garbage, so collecting only delays the start.
    try:
        status = command()
    except BaseException as error:
        if signals.number:  # A library that is being imported turns the interruption into an error of its own.
            signals.leave()
        if not isinstance(error, VdenoiseError | typer.TyperException | MemoryError):
            raise
        _exit_now(report(error))
    gc.freeze()  # The same for the collections at exit.
    sys.exit(status if isinstance(status, int) else 0)


def report(error: Exception, subject: str = "") -> int:
    """Print an expected failure, and return its exit status."""
    text = error.format_message() if isinstance(error, typer.TyperException) else str(error)
    if isinstance(error, MemoryError):
        limit = exhausted_limit()
        text = f"out of memory{f': {limit}' if limit else ''}; use fewer --workers or a faster preset"
    if text.startswith("Usage:"):  # No arguments at all.
        print(text, file=sys.stderr)
    else:
        prefix = f"{subject}: " if subject not in text else ""
        logging.getLogger("vdenoise").error("%s%s", prefix, " ".join(text.splitlines()))
    return 2 if isinstance(error, ConfigError | typer.TyperException) else 1


class _Signals:
    """The handler of Ctrl-C and SIGTERM. It gives the command only a moment to tidy up: saved work is always safe."""

    def __init__(self) -> None:
        self.number = 0
        self._leaving = threading.Lock()
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # The last is Windows' Ctrl-Break.
            if number := getattr(signal, name, None):
                signal.signal(number, self._handle)

    def leave(self) -> NoReturn:
        with self._leaving:
            messages.end_progress()
            logging.getLogger("vdenoise").error("stopped%s", messages.advice_if_stopped)
            _exit_now(128 + self.number)

    def _handle(self, number: int, _frame: object) -> None:
        if not self.number:
            self.number = number
            sys.unraisablehook = lambda _: None  # Raised inside a finalizer, the interruption would only be printed.
            threading.Timer(_CLEANUP_SECONDS, self.leave).start()
            raise Interrupted


def _exit_now(status: int) -> NoReturn:
    """End the process at once. An orderly exit would wait for threads that are compiling or filtering."""
    for worker in multiprocessing.active_children():  # Those of a local cluster.
        worker.kill()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(status)
