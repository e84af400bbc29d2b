"""What a new user meets must end in a line, and never in a traceback or in silence."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vdenoise as library
from tests.pipeline.clips import brightening, write_y4m
from tests.pipeline.processes import ROOT
from tests.systems import linux_only, posix_only
from tests.video.clips import write_clip

STILL = ("--strength", "0")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_y4m(tmp_path / "in.y4m", brightening(4))


@posix_only
@pytest.mark.parametrize("more", [(), ("--dry-run",), ("--codec", "\x1b[2J")])
def test_escape_characters_show_as_text(vdenoise, more):
    name = "\x1b]0;title\x07\u202e\x9b.mkv"
    write_clip(Path(name), count=2, prepare=lambda output, _: output.metadata.update({"a\x1b[31m": "red"}))
    _, out, said = vdenoise("run", name, "in.y4m", "out", "--container", "y4m", *STILL, *more)
    assert "\\x1b" in out + said and (out + said).replace("\n", "").isprintable()


def test_a_repeated_option_is_named(vdenoise):
    status, _, said = vdenoise("run", "in.y4m", "out.y4m", "--end", "1", "--end=2f", *STILL, "--progress", "json")
    first = json.loads(said.splitlines()[0])
    assert status == 0 and first["message"] == "--end takes one value, and is given 2 times; only the last counts"
    said = vdenoise("preview", "absent.y4m", "out.png", "--at", "1", "--at", "2", "--grain", "0", "--grain", "1")[2]
    assert "--at takes one value" in said and "--grain" not in said


def test_a_real_extension_is_not_taken_for_a_misspelling(vdenoise):
    assert "does not write .ivf files; use .mp4" in vdenoise("run", "in.y4m", "out.ivf")[2]
    assert "did you mean '.mkv'" in vdenoise("run", "in.y4m", "out.mkvv")[2]


def test_wrong_arguments_in_python():
    with pytest.raises(library.InputError, match="list of planes"):
        list(library.denoise_frames([[np.zeros((8, 8)), np.zeros((4, 4)), np.zeros((4, 4))]]))
    with pytest.raises(library.ConfigError, match="progress must be a function"):
        library.denoise(np.zeros((2, 8, 8)), progress=True)
    with pytest.raises(library.ConfigError, match="progress must be a function"):
        library.denoise_file("in.y4m", "out.y4m", progress=True)


def command(prelude, *arguments):
    """Run the program as its script does, after some lines of our own."""
    Path("bin").mkdir(exist_ok=True)
    lines = f"import sys\nsys.path[0] = {str(ROOT)!r}\n{prelude}\nfrom vdenoise.cli import main\nmain()"
    Path("bin/vdenoise").write_text(lines)
    done = subprocess.run([sys.executable, "bin/vdenoise", *arguments], capture_output=True, text=True)
    return done.returncode, done.stderr


@posix_only
@pytest.mark.parametrize("module", ["vdenoise.errors", "typer", "numpy._core._multiarray_umath"])
def test_ctrl_c_while_the_program_is_imported(module):
    interrupt = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, facts: event == "import" and facts[0] == {module!r} and signal.raise_signal(2))"""
    assert command(interrupt, "run", "in.y4m", "out.y4m") == (130, "vdenoise: stopped\n")


@linux_only
def test_too_low_a_limit_on_memory():
    status, said = command(
        "import resource\nresource.setrlimit(resource.RLIMIT_AS, (300_000_000, -1))", "run", "a", "b"
    )
    assert (
        status == 1 and said.startswith("vdenoise: out of memory: `ulimit -v` allows 300 MB") and said.count("\n") == 1
    )
