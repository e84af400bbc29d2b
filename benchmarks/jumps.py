"""Time and memory on transport streams with ever more clock jumps: python -m benchmarks.jumps

Each is made of the same two recordings of two seconds, joined in turn, so that its clock jumps ahead and back.
"""

import os
import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

JUMPS = (0, 12, 50, 200)
FRAMES, RATE, SAMPLE_RATE, SIZE = 50, 25, 48000, (320, 240)
RUN = (
    "-m",
    "vdenoise",
    "run",
    "--strength",
    "0",
    "--workers",
    "1",
    "--overwrite",
    "--encoder-option",
    "preset=ultrafast",
)


def recording(path: Path, start: int) -> bytes:
    generator = np.random.default_rng(start)
    with av.open(path, "w") as output:
        video = output.add_stream("libx264", RATE, {"preset": "veryfast", "g": "25"}, width=SIZE[0], height=SIZE[1])
        sound = output.add_stream("aac", SAMPLE_RATE, layout="mono")
        for index in range(start * RATE, start * RATE + FRAMES):
            picture = av.VideoFrame.from_ndarray(generator.integers(110, 140, SIZE[::-1], np.uint8), "gray")
            picture.pts, picture.time_base = index, Fraction(1, RATE)
            hiss = av.AudioFrame.from_ndarray(generator.random((1, SAMPLE_RATE // RATE), np.float32), "fltp", "mono")
            hiss.sample_rate, hiss.pts, hiss.time_base = SAMPLE_RATE, index * hiss.samples, Fraction(1, SAMPLE_RATE)
            output.mux([*video.encode(picture), *sound.encode(hiss)])
        output.mux([*video.encode(None), *sound.encode(None)])
    return path.read_bytes()


def measure(source: Path) -> tuple[float, float]:
    """Processor seconds and peak megabytes of a whole run."""
    process = subprocess.Popen([sys.executable, *RUN, source, source.with_suffix(".mp4")], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"the run on {source} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.ts")
        parts = [recording(source, start) for start in (10, 600)]
        print("| Jumps | Frames | Processor seconds | ms for each further frame | Peak MB |\n" + "| --- " * 5 + "|")
        for jumps in JUMPS:
            with source.open("wb") as file:
                file.writelines(parts[index % 2] for index in range(jumps + 1))
            seconds, megabytes = measure(source)
            if not jumps:
                least = seconds
            further = f"{1000 * (seconds - least) / (jumps * FRAMES):.2f}" if jumps else ""
            print(f"| {jumps} | {(jumps + 1) * FRAMES} | {seconds:.1f} | {further} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
