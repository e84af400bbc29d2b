"""The public parts: `denoise_frames` beside `denoise`, and the flow's error. `python -m benchmarks.parts FOOTAGE`."""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np

import vdenoise
from benchmarks.method import add_noise, psnr, read_gray
from benchmarks.tables import print_table
from vdenoise.pipeline.clip.cutting import live_length
from vdenoise.pipeline.config.chain import load_chain

SIGMA = 20
CROP = np.s_[:, 64:192, 96:256]


def streaming(footage: Path, preset: str, sigma: int | None) -> dict[str, float]:
    """Three shots, each played to and fro. One cut comes two frames after a segment's border, one between borders."""
    length = live_length(load_chain(preset))
    counts = {"walk": 2 * length + 2, "snowboard": length + length // 2, "city": length}
    shots = ((read_gray(footage / "clean" / f"{name}.mkv")[CROP], count) for name, count in counts.items())
    clean = np.concatenate([np.pad(shot, [(0, count), (0, 0), (0, 0)], "reflect")[:count] for shot, count in shots])
    noisy = add_noise(clean, SIGMA) / 255
    vdenoise.denoise(noisy[:3, :32, :32], preset=preset)  # Compiles its kernels.
    start = time.process_time()
    whole = vdenoise.denoise(noisy, sigma=sigma, preset=preset, workers=1) * 255
    middle = time.process_time()
    streamed = np.stack(list(vdenoise.denoise_frames(noisy, sigma=sigma, preset=preset, workers=1))) * 255
    ratio = (time.process_time() - middle) / (middle - start)
    places = {"borders": np.arange(length, len(clean), length), "cuts": np.cumsum(list(counts.values()))[:-1]}
    chosen = {"all": slice(None)} | {name: np.add.outer(at, range(-2, 2)).ravel() for name, at in places.items()}
    row = {name: psnr(streamed[at], clean[at]) - psnr(whole[at], clean[at]) for name, at in chosen.items()}
    worst = min(
        psnr(ours, truth) - psnr(theirs, truth) for ours, theirs, truth in zip(streamed, whole, clean, strict=True)
    )
    return row | {"worst frame": worst, "CPU time": ratio}


def flow_error(footage: Path, method: str, settings: dict[str, int], sigma: int) -> float:
    """Pictures are turned, zoomed and shifted by up to about ten pixels, so the true flow is known."""
    errors = []
    for name in ("walk", "snowboard", "city"):
        later = read_gray(footage / "clean" / f"{name}.mkv")[0]
        move = cv2.getRotationMatrix2D((176, 128), 2, 1.03) + np.array([[0, 0, 3.3], [0, 0, -1.6]])
        earlier = cv2.warpAffine(later, move, later.shape[::-1], flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP)
        y, x = np.indices(later.shape)
        truth = np.stack([x, y, np.ones_like(x)], axis=-1) @ (move - np.eye(2, 3)).T
        frames = add_noise(np.stack([earlier, later])[CROP], sigma) / 255
        flow = vdenoise.optical_flow(frames, method=method, settings=settings)
        errors.append(np.linalg.norm(flow - truth[None][CROP], axis=-1)[:, 12:-12, 12:-12].mean())
    return float(np.mean(errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    parser.add_argument("--presets", nargs="*", default=["fast", "balanced"])
    arguments = parser.parse_args()
    flows = {
        f"{method} {settings or ''}": {
            f"sigma {sigma}": flow_error(arguments.footage, method, settings, sigma) for sigma in (0, 10, 20, 40)
        }
        for method in ("tvl1", "dis")
        for settings in ({}, {"shrink": 2})
    }
    print_table("The flow's mean error, in pixels", flows)
    for preset in arguments.presets:
        rows = {f"sigma={sigma}": streaming(arguments.footage, preset, sigma) for sigma in (SIGMA, None)}
        print_table(f"{preset}: dB of denoise_frames above denoise, and the ratio of their times", rows)


if __name__ == "__main__":
    main()
