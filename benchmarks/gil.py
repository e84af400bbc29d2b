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
from pathlib import Path

import vdenoise
from benchmarks.commands import FRAMES, H_KEYWORDS, HD, noisy_clip
from benchmarks.tables import print_table
from vdenoise.pipeline.runtime.allocator import share_freed_memory


def share_of(work: Callable[[], object]) -> dict[str, float]:
    held = ctypes.c_double.in_dll(ctypes.CDLL(None), "seconds_held")
    time.sleep(0)  # Time is counted when the GIL is dropped.
    held.value, before = 0, time.process_time()
    work()
    time.sleep(0)
    used = time.process_time() - before
    return {"CPU, s": used, "under the GIL, %": 100 * held.value / used}


def measure(source: Path) -> None:
    """The whole job counts, from opening to joining, but not the loading of libraries and kernels."""

    def denoise(end: int | None = None) -> None:
        vdenoise.denoise_file(source, source.with_stem("out"), preset="fast", end=end, **H_KEYWORDS)

    share_freed_memory(frugal=False)  # This and the freeze are as in the command.
    denoise(3)
    gc.freeze()
    checks = {"plain Python": lambda: sum(range(10**7)), "zlib": lambda: zlib.compress(os.urandom(10**7))}
    print_table(
        "The last two check the clock.", {name: share_of(one) for name, one in ({"fast": denoise} | checks).items()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="a clean video of 20 frames")
    clip = parser.parse_args().clip
    with tempfile.TemporaryDirectory() as folder:
        source, clock = noisy_clip(clip, Path(folder, "in.mp4"), HD, FRAMES), Path(folder, "clock.so")
        subprocess.run(
            ["cc", "-O2", "-shared", "-fPIC", Path(__file__).with_name("gil_clock.c"), "-o", clock], check=True
        )
        program = "import sys; from benchmarks.gil import Path, measure; measure(Path(sys.argv[1]))"
        subprocess.run([sys.executable, "-c", program, source], env=os.environ | {"LD_PRELOAD": str(clock)}, check=True)


if __name__ == "__main__":
    main()
