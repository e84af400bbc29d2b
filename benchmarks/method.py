"""How quality and time are measured; docs/benchmarks.md explains it."""

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import av
import cv2
import numpy as np

WHITE_CASES = (
    ("snowboard", 20),
    ("city", 20),
    ("walk", 20),
    ("basketball", 20),
    ("snowboard", 40),
    ("walk", 40),
    ("city", 10),
    ("basketball", 10),
)


def read_rgb(path: Path | str) -> np.ndarray:
    """(frames, rows, columns, 3) float32 in 0..255."""
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]).astype(np.float32)


def read_gray(path: Path) -> np.ndarray:
    return read_rgb(path).mean(axis=-1, dtype=np.float32)


def read_samples(path: Path) -> np.ndarray:
    """Every Y, U and V sample of an 8-bit 4:2:0 file."""
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray() for frame in container.decode(video=0)]).astype(np.float32)


def add_noise(clean: np.ndarray, sigma: int) -> np.ndarray:
    """White noise, neither clipped nor rounded."""
    return clean + sigma * np.random.default_rng(sigma).standard_normal(clean.shape, dtype=np.float32)


def psnr(result: np.ndarray, clean: np.ndarray) -> float:
    """From one mean squared error over all samples, the result clipped to 0..255."""
    error = np.mean(np.square(np.clip(result, 0, 255) - clean), dtype=np.float64)
    return float(10 * np.log10(255**2 / max(error, 1e-10)))


def ssim(result: np.ndarray, clean: np.ndarray) -> float:
    """The mean over gray frames, with the usual 11x11 Gaussian window."""

    def local(values: np.ndarray) -> np.ndarray:
        return np.stack([cv2.GaussianBlur(frame, (11, 11), 1.5)[5:-5, 5:-5] for frame in values])

    a, b = np.clip(result, 0, 255).astype(np.float64), clean.astype(np.float64)
    product, squares = local(a) * local(b), local(a) ** 2 + local(b) ** 2
    brightness = (2 * product + 2.55**2) / (squares + 2.55**2)
    return float(
        np.mean(brightness * (2 * (local(a * b) - product) + 7.65**2) / (local(a * a + b * b) - squares + 7.65**2))
    )


def temporal_error(result: np.ndarray, clean: np.ndarray) -> float:
    """The RMS error of the differences between consecutive frames, in 8-bit levels. Flicker raises it."""
    return float(np.sqrt(np.mean(np.square(np.diff(np.clip(result, 0, 255) - clean, axis=0)), dtype=np.float64)))


def median_times(calls: Mapping[str, Callable[[], object]], repeats: int = 3) -> dict[str, float]:
    """Warm wall times in seconds. The calls take turns, so that drift in the machine's speed hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}
