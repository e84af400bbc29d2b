"""The film presets: `python -m benchmarks.film FOOTAGE`. docs/internals/film-repairs.md explains each table.

FOOTAGE holds clean/NAME.mkv, and film/NAME.film.mkv beside NAME.film.truth.mkv and NAME.film.undamaged.mkv.
"""

import argparse
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import vdenoise
from benchmarks import method
from benchmarks.tables import print_table
from tests.synthetic.damage import damaged, grainy
from tests.synthetic.lookalikes import THINGS, drawn_clip

ACTION = ("snowboard", "motorbike", "tennis")
UNTUNED = ("walk", "city", "basketball", "snowboard")
GRAIN = 7
Table = dict[str, dict[str, float]]


def restored(clip: np.ndarray, **options: object) -> np.ndarray:
    """The clip is rounded to bytes first, as a file would hold it."""
    frames = np.rint(clip if clip.shape[3] == 3 else clip[..., 0]).astype(np.uint8)
    return vdenoise.denoise(frames, workers=1, **options).reshape(clip.shape).astype(np.float32)


def clean_clip(footage: Path, name: str) -> np.ndarray:
    return method.read_rgb(footage / "clean" / f"{name}.mkv")


def files(footage: Path) -> Table:
    """Damaged film, file to file with no settings: PSNR over all Y, U and V samples."""
    runs = {"balanced": ("", "balanced"), "film": ("", "film"), "balanced, no damage": (".undamaged", "balanced")}
    rows: Table = {"input": {}} | {label: {} for label in runs}
    for path in sorted((footage / "film").glob("*.film.mkv")):
        name, truth = path.name.partition(".")[0], method.read_samples(path.with_suffix(".truth.mkv"))
        rows["input"][name] = method.psnr(method.read_samples(path), truth)
        for label, (kind, preset) in runs.items():
            with tempfile.TemporaryDirectory() as folder:
                source, result = path.with_suffix(f"{kind}.mkv"), Path(folder, "out.mkv")
                vdenoise.denoise_file(source, result, preset=preset, codec="ffv1", lossless=True, workers=1)
                rows[label][name] = method.psnr(method.read_samples(result), truth)
    return {label: row | {"mean": float(np.mean(list(row.values())))} for label, row in rows.items()}


def action(footage: Path) -> Table:
    """Fast motion with grain, without and with generated damage: PSNR over RGB."""
    rows: Table = {}
    for seed, name in enumerate(ACTION):
        clean = clean_clip(footage, name)
        grain = grainy(clean, seed, GRAIN)
        for kind, clip in (("no damage", grain), ("damaged", damaged(grain, seed).frames)):
            for preset in ("balanced", "film"):
                rows.setdefault(f"{preset}, {kind}", {})[name] = method.psnr(restored(clip, preset=preset), clean)
    return rows


def spots(footage: Path) -> Table:
    """Generated dirt on gray clips, through `dust`: percentages."""
    rows = {}
    for index, name in enumerate(UNTUNED):
        clean = clean_clip(footage, name).mean(axis=3, keepdims=True)
        found, errors, wrong = [], np.zeros(2), []
        for seed in range(3 * index, 3 * index + 3):
            grain = np.rint(grainy(clean, seed, GRAIN))
            dirty = damaged(grain, seed, flicker=False, scratches=False)
            frames, result = np.rint(dirty.frames), restored(dirty.frames, preset="dust")
            before, after = (np.square(clip - grain)[..., 0] for clip in (frames, result))
            for numbers, *squares in zip(dirty.spots, before, after, strict=True):
                sizes, was, left = (np.bincount(numbers.ravel(), one)[1:] for one in (None, *map(np.ravel, squares)))
                found += list((left < was / 2)[was > sizes * (3 * GRAIN) ** 2])
            near = np.stack([cv2.dilate(mask.astype(np.uint8), np.ones((3, 3))) for mask in dirty.touched])
            wrong.append(np.mean((result != frames)[near == 0]))
            errors += before.sum(), after.sum()
        rows[name] = {
            "spots": len(found),
            "found": 100 * np.mean(found),
            "squared error left": 100 * errors[1] / errors[0],
            "clean samples changed": 100 * np.mean(wrong),
            "the same with no dirt": 100 * np.mean(restored(grain, preset="dust") != grain),
        }
    return rows


def lookalikes(_: Path) -> Table:
    """Undamaged drawn clips of things that look like damage, six of each, through `dust`."""
    rows = {}
    for thing in THINGS:
        clips = [np.rint(grainy(drawn_clip(thing, seed), seed)) for seed in range(500, 506)]
        changes = np.array([restored(clip, preset="dust") - clip for clip in clips])
        rows[thing] = {
            "clips untouched": sum(not change.any() for change in changes),
            "samples changed by over 8 levels, %": 100 * np.mean(np.abs(changes) > 8),
            "mean squared change": np.mean(np.square(changes)),
        }
    return rows


def speed(footage: Path) -> Table:
    """Warm CPU time of damaged RGB clips on one worker, relative to `balanced`."""
    rows = {}
    for name in ("walk", "snowboard-540p"):
        clip = damaged(grainy(clean_clip(footage, name), 0, GRAIN), 0).frames
        seconds: dict[str, list[float]] = {"balanced": [], "film": [], "dust": []}
        for _ in range(3):
            for preset, taken in seconds.items():
                start = time.process_time()
                restored(clip, preset=preset)
                taken.append(time.process_time() - start)
        rows[name] = {preset: min(taken) / min(seconds["balanced"]) for preset, taken in seconds.items()}
    return rows


def main() -> None:
    parts = {part.__name__: part for part in (files, action, spots, lookalikes, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        print_table(parts[name].__doc__, parts[name](arguments.footage))


if __name__ == "__main__":
    main()
