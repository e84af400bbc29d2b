"""Running a command inside the test's own process."""

import io
import logging
import sys
from pathlib import Path

import pytest

from vdenoise import cli
from vdenoise.cli import exits


@pytest.fixture
def vdenoise(monkeypatch, capsys):
    """Runs a command in this process, and returns its status, stdout and stderr."""
    logger = logging.getLogger("vdenoise")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(logger, name, [] if name == "handlers" else getattr(logger, name))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setattr(exits, "_exit_now", sys.exit)
    for lasting in (
        "signal.signal",
        "gc.freeze",
        "gc.set_threshold",
        "vdenoise.pipeline.runtime.allocator._set_allocator",
    ):
        monkeypatch.setattr(lasting, lambda *_: None)

    def vdenoise(*arguments):
        monkeypatch.setattr(sys, "argv", ["vdenoise", *arguments])
        cli.display.messages.choose(cli.display.Style.LOG)
        cli.display.messages.input = None
        with pytest.raises(SystemExit) as caught:
            cli.main()
        return caught.value.code, *capsys.readouterr()

    return vdenoise


def pipe_in(monkeypatch, path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(path).read_bytes())))
