"""How whole commands scale with length, frame size and workers: `python -m benchmarks.scaling CLIP [PART...]`.

The inputs are made from CLIP, played back and forth at the size needed, with added noise. Memory is the peak resident
size of the command and its children. Run it on an idle machine with at least two cores.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import av
import cv2
import numpy as np
import psutil

import vdenoise
from benchmarks.method import add_noise, psnr, read_gray, read_rgb
from vdenoise.pipeline.clip.cutting import file_segments, filtered_context
from vdenoise.pipeline.clip.memory import Footprint
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.chain import load_chain

HD, UHD = (1920, 1080), (3840, 2160)
# The command, with its stages timed by CPU time: wall time would also count a thread's wait for a core.
_MAIN = "import time; time.perf_counter = time.thread_time; from vdenoise.cli import main; main()"


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    peak: float
    timings: dict[str, float]


@dataclass(frozen=True)
class Bench:
    clip: Path
    folder: Path

    def video(self, size: tuple[int, int], count: int) -> Path:
        path = self.folder / f"{size[0]}x{size[1]}-{count}.mp4"
        pictures = [cv2.resize(frame, size).astype(np.uint8) for frame in read_rgb(self.clip)[:16]]
        planes = [cv2.cvtColor(picture, cv2.COLOR_RGB2YUV_I420) for picture in pictures]
        noise = np.empty(planes[0].shape, np.float32)
        cv2.setRNGSeed(0)
        with av.open(str(path), "w") as container:
            options = {"preset": "ultrafast", "crf": "20", "g": "50"}
            stream = container.add_stream("libx264", 25, options, width=size[0], height=size[1])
            packets = []
            for clean in planes + planes[-2:0:-1]:
                noisy = cv2.add(clean, cv2.randn(noise, 0, 6), dtype=cv2.CV_8U)
                packets += stream.encode(av.VideoFrame.from_ndarray(noisy, "yuv420p"))
            packets += stream.encode()
            for index, packet in enumerate(islice(cycle(packets), count)):
                copy = av.Packet(bytes(packet))
                copy.stream, copy.time_base, copy.is_keyframe = stream, Fraction(1, 25), packet.is_keyframe
                copy.pts, copy.dts, copy.duration = index, index, 1
                container.mux(copy)
        return path

    def run(self, source: Path, options: str, until: int | None = None) -> Run:
        """With `until`, the command is stopped once that many frames are done."""
        output, log = self.folder / "out.mp4", self.folder / "events"
        command = [sys.executable, "-c", _MAIN, "run", str(source), str(output), "--overwrite", "--progress", "json"]
        start, before, peak = time.perf_counter(), _children_seconds(), 0
        idle = psutil.cpu_times().idle
        with log.open("w") as events:
            process = psutil.Popen([*command, *options.split()], stderr=events)
            while process.poll() is None:
                with suppress(psutil.Error):
                    children = process.children(True) if "cluster" in options else []  # Listing them takes a while.
                    peak = max(peak, sum(one.memory_info().rss for one in [process, *children]))
                if until and _last_event(log).get("done", 0) >= until:
                    process.terminate()
                time.sleep(0.1)
        if process.returncode not in (0, 128 + signal.SIGTERM):
            raise subprocess.SubprocessError(log.read_text())
        seconds, used = time.perf_counter() - start, _children_seconds() - before
        others = psutil.cpu_count() - (used + psutil.cpu_times().idle - idle) / seconds
        if others > 0.15:
            print(f"({options}: other programs kept {others:.1f} cores busy, so its wall time is too long)")
        return Run(seconds, used, peak, _last_event(log).get("timings", {}))


def length(bench: Bench) -> None:
    short, long = (bench.run(bench.video((176, 144), count), "--preset fast --workers 2") for count in (400, 4000))
    print(f"176x144, fast, 400 and 4,000 frames: {short.peak / 1e6:.0f} and {long.peak / 1e6:.0f} MB", end="")
    print(f" ({long.peak / short.peak - 1:+.0%}); {short.seconds:.1f} and {long.seconds:.1f} s")


def memory(bench: Bench) -> None:
    """The start of a long job: a short one would be cut into segments too short to fill the memory."""
    for size, until in ((HD, 70), (UHD, 45)):
        run = bench.run(bench.video(size, 440), "--preset balanced --workers 2", until)
        foreseen = Footprint.of(load_chain("balanced"), _raster(size)).peak(2)
        print(f"{size[1]}p, balanced, 2 threads: {run.peak / 1e9:.2f} GB (foreseen: {foreseen / 1e9:.2f} GB)")


def workers(bench: Bench) -> None:
    """Whole commands, so the start of the cluster counts against it."""
    source = bench.video((640, 360), 240)
    ways = ("--workers 2", "--local-cluster 1 --workers 1", "--local-cluster 2 --workers 1")
    threads, one, two = (bench.run(source, f"--preset balanced {way}").seconds for way in ways)
    print(f"360p, balanced, 240 frames: two threads {threads:.1f} s, one worker {one:.1f} s, two workers {two:.1f} s")
    print(f"two workers against one: {one / two:.2f}x; a local cluster over threads: {two / threads - 1:+.0%}")


def overhead(bench: Bench) -> None:
    for count in (100, 400):
        _overhead(bench, count)


def _overhead(bench: Bench, count: int) -> None:
    source = bench.video(HD, count)
    run = bench.run(source, "--preset fast --workers 2 --encoder-option threads=1")  # So that its time is counted.
    busy = run.cpu_seconds / run.seconds / 2
    inside = sum(run.timings[name] for name in ("encode", *load_chain("fast").labels))
    print(f"1080p, fast, 2 threads, {count} frames: {count / run.seconds:.1f} frames/s, cores {busy:.0%} busy")
    print(f"outside the stages and encoder, with start-up and analysis: {1 - inside / run.cpu_seconds:.0%} of CPU time")
    print("CPU seconds:", f"{run.cpu_seconds:.1f} in all;", *(f"{k} {v:.1f}" for k, v in run.timings.items()))
    sizes = (path.stat().st_size / count / 1e3 for path in (source, bench.folder / "out.mp4"))
    print("KB a frame in and out: {:.0f} and {:.0f}".format(*sizes))


def pace(bench: Bench) -> None:
    for preset, count in (("balanced", 100), ("best", 16)):
        seconds = bench.run(bench.video(HD, count), f"--preset {preset} --workers 2").seconds
        print(f"1080p, {preset}, 2 threads, {count} frames: {count / seconds:.2g} frames/s")


def borders(bench: Bench) -> None:
    """What a cut costs: the frames that are filtered twice, and the PSNR of the two frames beside it."""
    gray = read_gray(bench.clip)[:, 96:192, 96:224]
    clean = np.stack(list(islice(cycle([*gray, *gray[-2:0:-1]]), 44)))
    noisy, cut = add_noise(clean, 20) / 255, 22
    for preset in ("fast", "balanced", "vnlb", "best"):
        chain = load_chain(preset)
        segments, context = file_segments(range(100_000), _raster(HD).samples, chain), filtered_context(chain)
        whole, before, after = (
            255 * vdenoise.denoise(frames, sigma=20, preset=preset)
            for frames in (noisy, noisy[: cut + context], noisy[cut - context :])
        )
        beside = slice(cut - 1, cut + 1)
        dip = psnr(whole[beside], clean[beside]) - psnr(np.stack([before[cut - 1], after[context]]), clean[beside])
        twice = 2 * context * (len(segments) - 1) / 100_000
        print(
            f"{preset}: sections of {len(segments[0].frames)}, under {twice:.1%} done twice, {dip:.3f} dB lost at a cut"
        )


def _raster(size: tuple[int, int]) -> Raster:
    chroma = size[1] // 2, size[0] // 2
    return Raster(((size[1], size[0]), chroma, chroma), "yuv")


def _last_event(log: Path) -> dict:
    lines = log.read_text().split("\n")[:-1]
    return json.loads(lines[-1]) if lines else {}


def _children_seconds() -> float:
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system


PARTS: dict[str, Callable[[Bench], None]] = {
    part.__name__: part for part in (length, memory, workers, overhead, pace, borders)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="a clean video")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.clip, Path(folder))
        for preset in ("fast", "balanced", "best"):  # Compile first.
            bench.run(bench.video((176, 144), 16), f"--preset {preset}")
        for name in arguments.parts or PARTS:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
