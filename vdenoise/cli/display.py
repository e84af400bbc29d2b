"""Everything that goes to stderr: notices, progress and the closing summary, for a person, a log or a program."""

from __future__ import annotations

import json
import logging
import sys
from dataclasses import asdict
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from vdenoise.errors import printable
from vdenoise.pipeline.engine.progress import Progress, Summary, file_size

if TYPE_CHECKING:
    import rich.progress

_LOG_INTERVAL = 60.0
_JSON_INTERVAL = 0.5


class Style(StrEnum):
    AUTO = "auto"
    BAR = "bar"
    LOG = "log"
    JSON = "json"
    NONE = "none"


class Messages(logging.Handler):
    """The printer of progress, summaries and the "vdenoise" logger's records. There is one, as there is one stderr."""

    def __init__(self) -> None:
        super().__init__()
        self.advice_if_stopped = ""
        self.input: str | None = None  # The one being worked on.
        self._place = ""  # Of that input in a batch.
        self._style = Style.LOG
        self._bar: rich.progress.Progress | None = None
        self._shown_at: float | None = None

    def listen(self) -> None:
        logger = logging.getLogger("vdenoise")
        logger.addHandler(self)
        logger.setLevel(logging.INFO)
        logger.propagate = False

    def choose(self, style: Style) -> None:
        self._style = (Style.BAR if sys.stderr.isatty() else Style.LOG) if style is Style.AUTO else style

    def begin_input(self, name: str, number: int, count: int) -> None:
        self.input, self._place = name, f"file {number} of {count}: " if count > 1 else ""
        if self._place and self._style in (Style.BAR, Style.LOG):
            say(f"{self._place}{name}")

    def emit(self, record: logging.LogRecord) -> None:
        kind = "error" if record.levelno >= logging.ERROR else "notice"
        if self._style is Style.JSON:
            self._event(kind, message=record.getMessage())
        elif self._style is not Style.NONE or record.levelno > logging.INFO:
            say(f"vdenoise: {record.getMessage()}")

    def progress(self, progress: Progress) -> None:
        if self._style is Style.BAR:
            self._draw(progress)
        elif self._style is Style.JSON and self._is_due(progress, _JSON_INTERVAL, ends=True):
            self._event("progress", **asdict(progress))
        elif self._style is Style.LOG and self._is_due(progress, _LOG_INTERVAL, ends=False):
            say(f"vdenoise: {self._place}{_position(progress)}")

    def end_progress(self) -> None:
        bar, self._bar, self._shown_at = self._bar, None, None
        if bar:
            bar.stop()

    def summary(self, summary: Summary, stats: bool) -> None:
        if self._style is Style.JSON:
            self._event("done", **asdict(summary))
            return
        if self._style is not Style.NONE:
            fresh = summary.frames - summary.resumed
            resumed = f", after {summary.resumed} from an earlier run" if summary.resumed else ""
            say(f"noise:  {summary.noise or 'left as it is'}")
            if summary.repairs:
                say(f"repair: {summary.repairs}")
            speed = f"{fresh / summary.seconds:.3g} frames/s"
            say(f"speed:  {counted(fresh, 'frame')} in {duration(summary.seconds)} ({speed}){resumed}")
            if sizes := _sizes(summary.input_bytes, summary.output_bytes):
                say(f"size:   {sizes}")
            say(f"output: {summary.output or 'standard output'}")
        if stats:
            total = sum(summary.timings.values()) or 1.0
            say("time by stage, summed over threads:")
            for name, seconds in summary.timings.items():
                say(f"  {name:<14}{seconds:9.2f} s {seconds / total:6.1%}")

    def _event(self, kind: str, **facts: Any) -> None:
        say(json.dumps({"event": kind, "input": self.input, **facts}, default=str))

    def _is_due(self, progress: Progress, interval: float, ends: bool) -> bool:
        """Tell whether `interval` has passed. With `ends`, the first and last reports are due as well."""
        at_end = self._shown_at is None or progress.done == progress.total
        if (ends and at_end) or progress.elapsed - (self._shown_at or 0.0) >= interval:
            self._shown_at = progress.elapsed
            return True
        return False

    def _draw(self, progress: Progress) -> None:
        import rich.console
        import rich.progress

        if self._bar is None:
            columns = rich.progress.BarColumn(), rich.progress.TextColumn("{task.description}")
            console = rich.console.Console(stderr=True, force_terminal=True)
            self._bar = rich.progress.Progress(
                *columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4
            )
            self._bar.add_task("", total=progress.total)
            self._bar.start()
        task = self._bar.task_ids[0]
        description = self._place + _position(progress)
        self._bar.update(task, completed=progress.done, total=progress.total, description=description)


messages = Messages()


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _sizes(before: int | None, after: int | None) -> str:
    parts = [f"{file_size(size)} {word}" for size, word in ((before, "in"), (after, "out")) if size]
    return ", ".join(parts) + (f" ({after / before:.0%})" if before and after else "")


def _position(progress: Progress) -> str:
    if progress.total is None:
        return f"{counted(progress.done, 'frame')} in {duration(progress.elapsed)}"
    left = "" if progress.remaining is None else f", {duration(progress.remaining)} left"
    return f"{progress.done / progress.total:.0%}, {progress.done} of {counted(progress.total, 'frame')}{left}"


def show(line: str) -> None:
    """Print a line of a command's result, which may quote names and tags."""
    print(printable(line))


def say(line: str) -> None:
    sys.stderr.write(f"{printable(line)}\n")  # One write, so that lines from two threads do not mix.
    sys.stderr.flush()
