"""The harm that the plain command does to clean and lightly noisy clips: `python -m benchmarks.harm [FOOTAGE]`.

Each clip is encoded as a source, and goes through `vdenoise run source.mp4 out.mp4`. Figures are the dB that the
delivered luma gains on the source, against the truth: over the clip, in its worst frame, and in the worst square of any
frame. An error of 45 dB is added on both sides, so that what nobody could see does not count.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import method
from benchmarks.tables import print_table
from tests.synthetic.simulator import codecs, situations
from tests.synthetic.simulator.fields import field

SHAPE = (24, 192, 320)
SOURCES = {"clean": (0, 14), "lightly noisy": (4, 16), "crushed": (2, 30)}  # The noise's sigma, and x264's CRF.
INVISIBLE = 255**2 / 10**4.5
SQUARE = 32


def clips(footage: Path | None, sigma: float, seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for number, (name, draw) in enumerate(situations.KINDS.items()):
        yield name.replace("_", " "), *draw(np.random.default_rng([seed, number]), SHAPE, sigma)
    for path in sorted((footage / "clean").glob("*.mkv")) if footage else ():
        truth = method.read_rgb(path)[:, :288, :352]
        yield path.stem, truth + sigma * field(np.random.default_rng(seed), (*truth.shape[:3], 1)), truth


def gains(source: np.ndarray, result: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    frames, rows, columns = len(truth), truth.shape[1] // SQUARE, truth.shape[2] // SQUARE
    before, after = (
        np.square(clip - truth)[:, : rows * SQUARE, : columns * SQUARE]
        .reshape(frames, rows, SQUARE, columns, SQUARE)
        .mean(axis=(2, 4))
        + INVISIBLE
        for clip in (source, result)
    )
    over = {"mean": (0, 1, 2), "worst frame": (1, 2), "worst region": ()}
    return {name: float(np.min(10 * np.log10(before.mean(axes) / after.mean(axes)))) for name, axes in over.items()}


def judge(noisy: np.ndarray, truth: np.ndarray, crf: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "source.mp4"), Path(folder, "out.mp4")
        codecs.encode(codecs.to_yuv(noisy), str(source), "libx264", {"crf": str(crf)})
        subprocess.run([sys.executable, "-m", "vdenoise", "run", source, result], check=True, capture_output=True)
        lumas = [method.read_samples(path)[:, : truth.shape[1]] for path in (source, result)]
        size = result.stat().st_size / source.stat().st_size
    return gains(*lumas, np.array([planes[0] for planes in codecs.to_yuv(truth)])) | {"size": size}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path, nargs="?", help="Its clean clips are added to the drawn ones.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=list(SOURCES))
    arguments = parser.parse_args()
    for kind in arguments.sources:
        sigma, crf = SOURCES[kind]
        rows = {name: judge(*pair, crf) for name, *pair in clips(arguments.footage, sigma, arguments.seed)}
        print_table(f"Sources that are {kind}: the gain in dB, and the size over the source's.", rows)


if __name__ == "__main__":
    main()
