"""Quality on simulated photon counts, and time and memory on ever longer stacks: python -m benchmarks.counts"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import vdenoise

PEAKS, PAGES, SIDE = (2, 30, 200, 1000), (250, 1000, 5000), 128
OFFSET, GAIN, READ_NOISE = 100, 2, 1.5  # Of the camera; the last in photons.
RUN = ("-m", "vdenoise", "run", "--preset", "fast", "--workers", "1", "--overwrite")


def cells(frames: int) -> np.ndarray:
    """Striped spots that drift, of brightnesses over two decades, on a background of 2% of the peak."""
    generator, (rows, columns) = np.random.default_rng(0), np.mgrid[:SIDE, :SIDE]
    time, clip = np.arange(frames)[:, None, None], np.zeros((frames, SIDE, SIDE))
    for _ in range(14):
        (top, left), (down, across) = generator.uniform(0, SIDE, 2), generator.normal(0, 0.5, 2)
        radius, brightness = generator.uniform(1.5, 7), 10 ** generator.uniform(-2, 0)
        x, y = columns - left - across * time, rows - top - down * time
        clip += brightness * np.exp(-(x**2 + y**2) / (2 * radius**2)) * (1 + 0.3 * np.sin(x / 1.3))
    return (clip / clip.max() + 0.02) / 1.02


def scores(stored: np.ndarray, clean: np.ndarray, gain: int, offset: int) -> list[str]:
    """PSNR against the peak: as stored, denoised as uint16, and denoised as floats in 0..1."""
    top = float(stored.max())
    results = (stored, vdenoise.denoise(stored, preset="fast"), vdenoise.denoise(stored / top, preset="fast") * top)
    errors = (np.mean(((result.astype(float) - offset) / gain - clean) ** 2) for result in results)
    return [f"{10 * np.log10(clean.max() ** 2 / error):.1f}" for error in errors]


def quality() -> None:
    generator = np.random.default_rng(1)
    print("| Peak, photons | Counts: in | uint16 | float | Camera: in | uint16 | float |\n" + "| --- " * 7 + "|")
    for peak in PEAKS:
        counts = generator.poisson(clean := peak * cells(10))
        camera = np.rint(OFFSET + GAIN * generator.normal(counts, READ_NOISE))
        row = scores(counts.astype(np.uint16), clean, 1, 0) + scores(camera.astype(np.uint16), clean, GAIN, OFFSET)
        print(f"| {peak} | {' | '.join(row)} |", flush=True)


def growth() -> None:
    generator, clean = np.random.default_rng(2), 200 * cells(1)[0, ::2, ::2]
    print("| Pages | Processor seconds | ms a page | Peak MB |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.tif"), Path(folder, "out.tif")
        for count in PAGES:
            pages = ((OFFSET + generator.poisson(clean)).astype(np.uint16) for _ in range(count))
            shape = (count, *clean.shape)
            tifffile.imwrite(source, pages, shape=shape, dtype=np.uint16, ome=True, metadata={"axes": "TYX"})
            process = subprocess.Popen([sys.executable, *RUN, source, output], stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit(f"the run on {count} pages failed")
            seconds = usage.ru_utime + usage.ru_stime
            print(
                f"| {count} | {seconds:.1f} | {1000 * seconds / count:.1f} | {usage.ru_maxrss / 1024:.0f} |", flush=True
            )


if __name__ == "__main__":
    growth()  # First, since a child's peak memory starts from its parent's.
    print()
    quality()
