"""A simulation of many cores on few: `python -m benchmarks.many_cores CLIP [--presets ...] [--lengths ...]`.

Every step that works on whole frames is timed in a real run at 1080p. Then the real scheduler runs a tiny clip as if it
were 1080p, and each step sleeps until it has taken its measured length. The Python around the steps runs for real,
under the GIL. Memory bandwidth, caches and disks are not simulated. Memory is measured apart, in a real run at
1080p whose many threads take turns on the cores at hand.
"""

import argparse
import gc
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from unittest.mock import patch

import vdenoise
from benchmarks.commands import H_KEYWORDS, H_OPTIONS, HD, noisy_clip, ours, seconds_and_gigabytes
from benchmarks.tables import print_table
from vdenoise.pipeline.clip import memory
from vdenoise.pipeline.jobs.files import Job
from vdenoise.pipeline.runtime.allocator import share_freed_memory
from vdenoise.stages.search import Search
from vdenoise.video import open_source
from vdenoise.video.read.decoding import Decoder
from vdenoise.video.write.encoders import ENCODER_THREADS

TINY, SAMPLES, RATE = (128, 96), HD[0] * HD[1] * 3 // 2, 25
OPTIONS = H_KEYWORDS | {"encoder_options": H_KEYWORDS["encoder_options"] | {"threads": "1"}}  # So that it is timed.
FURTHER_THREAD = 0.6  # What each further thread of a codec is assumed to add to its speed.
STEPS = [
    "stages.optical_flow.Tvl1.run",
    "stages.temporal._PyramidPass.run",
    "stages.temporal.Temporal.run",
    *(f"stages.pyramid._{name}Pass.run" for name in ("Mean", "Link", "Plate", "Pair", "Merge")),
    "stages.verify.Verify.run",
    "stages.search.Search.run",
    "stages.group_filters.Vnlb.run",
    "pipeline.engine.graph.added",
    "pipeline.engine.graph.divided",
    "pipeline.engine.defects.corrected",
    "noise.defects.finder.DefectFinder.add",
    "noise.defects.finder.DefectFinder.finish",
    "flow.cuts._thumbnail",
    "flow.cuts._is_cut",
    "noise.tracker.take_sample",
    "noise.measure.plane_statistics",
    "noise.measure._plane_noise",
    "pipeline.clip.spool.Spool.keep",
    "pipeline.clip.spool.Spool.get",
    "video.format.picture.Picture.planes",
    "video.format.picture.Picture.samples_for",
    "video.write.segments.SegmentEncoder._start",
]
ENCODING = ["video.write.segments.SegmentEncoder.write", "video.write.segments.SegmentEncoder._finish"]
BY_THE_FRAME = ["pipeline.segments.store.Store.save", "video.write.stitcher.Stitcher.add"]
_TIMED_FRAMES = 60
_LONGEST_NAP = 0.1

_running = threading.Event()  # Set once a job has been planned.


@contextmanager
def around_steps(after: Callable[[str, float, int], None]) -> Iterator[None]:
    """Call `after(step, its own CPU seconds, units of work)` after each step of a job that has begun."""
    local = threading.local()

    def wrapped(name: str, function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **named: object) -> object:
            outer, local.inner, start = getattr(local, "inner", 0.0), 0.0, time.thread_time()
            result = function(*arguments, **named)
            own = time.thread_time() - start - local.inner
            if name in BY_THE_FRAME:
                after(name, own, len(getattr(arguments[1], "frames", arguments[-1])))
            elif _running.is_set():  # The start-up is timed as a whole.
                after(name, own, 1)
            local.inner = outer + time.thread_time() - start
            return result

        return call

    with ExitStack() as stack:
        stack.enter_context(patch.object(Job, "run", lambda *given, run=Job.run: _running.set() or run(*given)))
        stack.callback(_running.clear)
        for name in STEPS + ENCODING + BY_THE_FRAME:
            patcher = patch(f"vdenoise.{name}")
            original = getattr(patcher.getter(), patcher.attribute)
            stack.enter_context(patch(f"vdenoise.{name}", wrapped(name, original)))
        yield


@dataclass
class Lengths:
    """Seconds at 1080p."""

    start: float
    decoding: float
    steps: dict[str, float]

    @classmethod
    def of(cls, source: Path, preset: str) -> "Lengths":
        output, seconds, units = source.with_stem("out"), Counter(), Counter()

        def note(step: str, taken: float, count: int) -> None:
            seconds[step] += taken
            units[step] += count

        vdenoise.denoise_file(source, output, preset=preset, end=3, **OPTIONS)  # It loads the kernels.
        share_freed_memory(frugal=preset != "fast")  # This and the freeze are as in the command.
        gc.freeze()
        with around_steps(note):
            vdenoise.denoise_file(source, output, preset=preset, workers=2, **OPTIONS)
        start = time.perf_counter()
        command = [sys.executable, "-m", "vdenoise", "run", source, output, "--preset", preset, *H_OPTIONS]
        subprocess.run([*command, "--dry-run"], check=True, capture_output=True)
        planned = time.perf_counter()
        frames = sum(1 for _ in open_source(source).read(0, _TIMED_FRAMES))
        steps = {step: seconds[step] / units[step] for step in seconds}
        return cls(planned - start, (time.perf_counter() - planned) / frames, steps)


@dataclass
class Machine:
    """With more work at once than it has cores, all of it slows alike."""

    cores: int
    load: float = 0.0
    worked: float = 0.0
    lock: threading.Lock = field(default_factory=threading.Lock)

    def work(self, seconds: float, threads: int) -> None:
        width = 1 + FURTHER_THREAD * (threads - 1)
        with self.lock:
            self.load, self.worked = self.load + width, self.worked + seconds
        while seconds > 0:
            nap = min(seconds / width, _LONGEST_NAP)
            time.sleep(nap * max(self.load / self.cores, 1))
            seconds -= nap * width + 1e-9
        with self.lock:
            self.load -= width


def simulated(source: Path, preset: str, lengths: Lengths, threads: int) -> dict[str, float]:
    """One thread would do the same work in turn, so its time is the sum of the sleeps and of the real CPU time."""
    machine, decode, bands = Machine(threads), Decoder.decode, Search.bands

    def slowly(decoder: Decoder, *arguments: object) -> Iterator[object]:
        """As a real decoder does, it works on a frame for each thread while its caller gets on."""
        seconds = lengths.decoding * _running.is_set()
        begun = deque()
        with ThreadPoolExecutor(1) as pool:
            for frame in chain(decode(decoder, *arguments), [None]):
                if frame:
                    begun.append((frame, pool.submit(machine.work, seconds, decoder.threads)))
                while len(begun) >= (decoder.threads if frame else 1):
                    begun[0][1].result()
                    yield begun.popleft()[0]

    def sleep(step: str, taken: float, count: int) -> None:
        machine.work(max(count * lengths.steps.get(step, 0) - taken, 0), ENCODER_THREADS if step in ENCODING else 1)

    with (
        around_steps(sleep),
        patch.object(Decoder, "decode", slowly),
        patch.object(Search, "bands", lambda search, _: bands(search, HD[::-1])),
        patch.object(memory, "process_memory", lambda: 16e9),
        patch("vdenoise.pipeline.clip.raster.Raster.samples", SAMPLES),
        patch("vdenoise.noise.tracker._LARGE_AREA", 0),
    ):
        used = time.process_time()
        done = vdenoise.denoise_file(source, source.with_stem("out"), preset=preset, workers=threads, **OPTIONS)
        used = time.process_time() - used
    alone, together = lengths.start + machine.worked + used, lengths.start + done.seconds
    return {
        "one thread, s": alone,
        f"{threads} threads, s": together,
        "times as fast": alone / together,
        "frames/s": done.frames / together,
        "cores for real time": RATE * threads * together / done.frames,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clip", type=Path, help="a clean video")
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced"])
    parser.add_argument("--lengths", nargs="+", type=int, default=[10, 600], help="in seconds")
    parser.add_argument("--threads", type=int, default=16)
    parser.add_argument("--frames", type=int, default=250, help="of the run that measures memory; 0 for none")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        timed = noisy_clip(arguments.clip, Path(folder, "timed.mp4"), HD, _TIMED_FRAMES)
        all_lengths = {preset: Lengths.of(timed, preset) for preset in arguments.presets}
        long = noisy_clip(arguments.clip, Path(folder, "long.mp4"), HD, arguments.frames) if arguments.frames else None
        for preset in arguments.presets if long else ():
            peak = seconds_and_gigabytes(ours(long, preset, "--workers", str(arguments.threads)))[1]
            print_table(f"Measured on {arguments.frames} frames", {preset: {"peak memory, GB": peak}})
        print("The steps are timed. The rest mostly sleeps.", flush=True)
        for preset, lengths in all_lengths.items():
            for seconds in arguments.lengths:
                tiny = noisy_clip(arguments.clip, Path(folder, "tiny.mp4"), TINY, seconds * RATE)
                row = simulated(tiny, preset, lengths, arguments.threads)
                print_table("Simulated", {f"{preset}, {seconds} s": row})


if __name__ == "__main__":
    main()
