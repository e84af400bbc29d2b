"""Opening a clip in full. A large one gets a process of its own, since that work would hold Python's lock for long."""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import ExitStack
from typing import NamedTuple

from vdenoise.errors import InputError, VdenoiseError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.tune.background import collected_notices

# Without -P, Python would import from the folder that the user happens to be in.
PYTHON = sys.executable, "-P"


class Indexed(NamedTuple):
    clip: Clip
    notices: list[str]


def indexed(name: str, options: InputOptions, guide: str | None) -> Indexed:
    """Open a file's clip, which needs no closing."""
    with collected_notices() as notices, open_clip(name, options, guide) as clip:
        # Both read all over the file and cannot be cancelled, so no picture is to wait for them.
        clip.raster(clip.series[0])
        _ = clip.compression
    return Indexed(clip, notices)


def indexed_apart(name: str, options: InputOptions, guide: str | None, stack: ExitStack) -> Indexed:
    """Do the same in another process, which ends with the stack at the latest."""
    process = subprocess.Popen([*PYTHON, "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    stack.callback(process.kill)
    answer, _ = process.communicate(pickle.dumps((name, options, guide)))
    if process.returncode:
        raise InputError(f"cannot index {name}: the process that read it ended with status {process.returncode}")
    if isinstance(result := pickle.loads(answer), VdenoiseError):
        raise result
    return Indexed(*result)


def _answer() -> object:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches this process too.
    if sys.platform != "win32":
        os.nice(10)  # The pictures come first.
    try:
        return tuple(indexed(*pickle.load(sys.stdin.buffer)))
    except VdenoiseError as error:
        return error


if __name__ == "__main__":
    pickle.dump(_answer(), sys.stdout.buffer)
