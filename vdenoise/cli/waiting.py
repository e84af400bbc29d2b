"""Progress for the commands that have no --progress."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vdenoise.cli.display import Style, messages
from vdenoise.pipeline.engine.progress import Progress


@contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """Give a callback, for any thread, that shows progress: a bar on a terminal, else a line a minute."""
    lock = threading.Lock()

    def show(progress: Progress) -> None:
        with lock:
            messages.progress(progress)

    messages.choose(Style.AUTO)
    try:
        yield show
    finally:
        messages.end_progress()
