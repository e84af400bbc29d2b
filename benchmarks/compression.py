"""What treating a codec's error as noise gains: `python -m benchmarks.compression [FOOTAGE]`.

Clean and lightly noisy scenes are compressed hard by each codec, and denoised at several strengths. Where another
strength than 1 does clearly better, the codec's figure in `vdenoise/video/read/quantiser.py` wants changing by as much.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import vdenoise
from benchmarks import method
from benchmarks.tables import print_table
from tests.synthetic.simulator import VIDEO_SHAPE, cameras, codecs, scenes, tuning_sources

CODECS = ("libx264", "libx265", "libvpx-vp9", "libsvtav1", "mpeg2video")
STRENGTHS = (0.6, 1, 1.5)


def gains(codec: str, seed: int, sources: list[Path]) -> list[float]:
    """In dB over all samples, at each strength."""
    random = np.random.default_rng([seed, CODECS.index(codec)])
    scene = scenes.scene(random, VIDEO_SHAPE, sources)[1]
    filmed = cameras.sensor(random, scene, gain=0.35)[0] if seed % 2 else scene
    truth = np.array([codecs.stacked(planes) for planes in codecs.to_yuv(scene)], np.float32)
    with tempfile.TemporaryDirectory() as folder:
        source, result, scores = Path(folder, "source.mkv"), Path(folder, "out.mkv"), []
        codecs.encode(codecs.to_yuv(filmed), str(source), codec, codecs.options_at(codec, int(random.integers(24, 37))))
        for strength in STRENGTHS:
            vdenoise.denoise_file(source, result, strength=strength, codec="ffv1", lossless=True, overwrite=True)
            scores.append(method.psnr(method.read_samples(result), truth))
        return list(np.subtract(scores, method.psnr(method.read_samples(source), truth)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path, nargs="?", help="Without it, all scenes are generated.")
    parser.add_argument("--cases", type=int, default=8, help="For each codec.")
    arguments, rows = parser.parse_args(), {}
    sources = tuning_sources(arguments.footage) if arguments.footage else []
    for codec in CODECS:
        table = np.array([gains(codec, seed, sources) for seed in range(arguments.cases)])
        rows[codec] = {f"strength {one}": mean for one, mean in zip(STRENGTHS, table.mean(axis=0), strict=True)}
        rows[codec]["worst at 1"] = table[:, STRENGTHS.index(1)].min()
    print_table("The mean gain in dB.", rows)


if __name__ == "__main__":
    main()
