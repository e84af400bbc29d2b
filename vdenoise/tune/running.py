"""The full run, as the very command that the page shows, in a process of its own."""

import json
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress

from vdenoise.tune.background import Message, Precedence, started
from vdenoise.tune.indexing import PYTHON

_MOST_NOTICES = 20
_ENDING_SECONDS = 0.8


class Run:
    """A `vdenoise run` whose progress is sent to the page.

    Attributes:
        state: The latest message. Its `phase` is running, done, failed or cancelled.
    """

    def __init__(
        self, arguments: Sequence[str], output: str, precedence: Precedence, send: Callable[[Message], object]
    ) -> None:
        self._send, self._is_cancelled = send, False
        command = [*PYTHON, "-m", "vdenoise", *arguments, "--progress", "json"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        self.state: Message = {"type": "run", "phase": "running", "output": output, "notices": []}
        self._update()
        started(self._follow, precedence)

    @property
    def is_running(self) -> bool:
        return bool(self.state["phase"] == "running")

    def cancel(self) -> None:
        """Stop the run. What it has saved stays, so that the same command goes on from there."""
        self._is_cancelled = True
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_ENDING_SECONDS)

    def _follow(self, precedence: Precedence) -> None:
        assert self._process.stderr
        summary, last_words = None, ""
        with precedence.claimed(), self._process:
            for line in self._process.stderr:
                event = _event(line)
                if event["event"] == "progress":
                    self._update(progress=event)
                elif event["event"] == "notice":
                    self._update(notices=[*self.state["notices"], event["message"]][:_MOST_NOTICES])
                elif event["event"] == "done":
                    summary = event
                else:
                    last_words = event["message"] or last_words
        if (status := self._process.returncode) == 0 or summary:
            self._update(phase="done", summary=summary)
        elif self._is_cancelled:
            self._update(phase="cancelled")
        else:
            ended = f"the system ended it with signal {-status}, perhaps for lack of memory"
            self._update(phase="failed", error=ended if status < 0 else last_words or f"it ended with status {status}")

    def _update(self, **changes: object) -> None:
        self.state = self.state | changes
        self._send(self.state)


def _event(line: bytes) -> Message:
    """Read a line of `--progress json`. Any other, as from a traceback, counts as an error."""
    with suppress(ValueError):
        if isinstance(event := json.loads(line), dict) and "event" in event:
            return event
    return {"event": "error", "message": line.decode(errors="replace").strip()}
