"""The share of `fast`'s CPU time at 1080p that is spent under the GIL: `python -m benchmarks.gil CLIP`.

It needs Linux, `ffmpeg` and a C compiler. A sampling profiler would also count a thread that it has itself stalled.
"""

import argparse
import ctypes
import gc
import os
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import vdenoise
from benchmarks.commands import FRAMES, H_KEYWORDS, HD, noisy_clip
from benchmarks.tables import print_table
from vdenoise.pipeline.runtime.allocator import share_freed_memory

_LONG_FRAMES = 400


def seconds_of(work: Callable[[], object]) -> np.ndarray:
    """Its CPU time, and the part of that under the GIL."""
    held = ctypes.c_double.in_dll(ctypes.CDLL(None), "seconds_held")
    time.sleep(0)  # Time is counted when the GIL is dropped.
    held.value, before = 0, time.process_time()
    work()
    time.sleep(0)
    return np.array([time.process_time() - before, held.value])


def measure(short: Path, long: Path) -> None:
    """A job counts from opening to joining, without the loading of libraries and kernels."""

    def denoise(source: Path, end: int | None = None) -> None:
        vdenoise.denoise_file(source, source.with_stem("out"), preset="fast", end=end, **H_KEYWORDS)

    share_freed_memory(frugal=False)  # This and the collector's settings are as in the command.
    gc.set_threshold(50_000)
    denoise(short, 3)
    gc.freeze()
    few, many = (seconds_of(partial(denoise, source)) for source in (short, long))
    rows = {f"{FRAMES} frames": few, f"{_LONG_FRAMES} frames": many, "steady: their difference": many - few}
    rows["plain Python"] = seconds_of(lambda: sum(range(10**7)))
    rows["zlib"] = seconds_of(lambda: zlib.compress(os.urandom(10**7)))
    table = {name: {"CPU, s": used, "under the GIL, %": 100 * held / used} for name, (used, held) in rows.items()}
    print_table("The last two check the clock.", table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="a clean video of 20 frames")
    clip = parser.parse_args().clip
    with tempfile.TemporaryDirectory() as folder:
        sources = [noisy_clip(clip, Path(folder, f"{count}.mp4"), HD, count) for count in (FRAMES, _LONG_FRAMES)]
        clock = Path(folder, "clock.so")
        subprocess.run(
            ["cc", "-O2", "-shared", "-fPIC", Path(__file__).with_name("gil_clock.c"), "-o", clock], check=True
        )
        program = "import sys; from benchmarks.gil import Path, measure; measure(*map(Path, sys.argv[1:]))"
        subprocess.run(
            [sys.executable, "-c", program, *sources], env=os.environ | {"LD_PRELOAD": str(clock)}, check=True
        )


if __name__ == "__main__":
    main()
