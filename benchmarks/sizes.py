"""What the default encoding costs in bytes and in PSNR: `python -m benchmarks.sizes FOOTAGE`."""

import argparse
import tempfile
from pathlib import Path

import vdenoise
from benchmarks.method import psnr, read_samples
from benchmarks.tables import print_table

# Each of these has its clean picture beside it. A lossless one goes to H.264, and the others keep their codec.
CLIPS = {"camera/*.sensor.mp4": ".mp4", "camera/*.grain.mkv": ".mp4", "everyday/*.phone.mp4": ".mp4"}
CLIPS |= {"everyday/*.web.mp4": ".mp4", "everyday/*.dvd.mkv": ".mkv"}


def row(source: Path, suffix: str, preset: str) -> dict[str, float]:
    truth = read_samples(source.with_suffix(".truth.mkv"))
    with tempfile.TemporaryDirectory() as folder:
        exact, usual = Path(folder, "exact.y4m"), Path(folder, f"usual{suffix}")
        vdenoise.denoise_file(source, exact, preset=preset)
        vdenoise.denoise_file(source, usual, preset=preset)
        before, after = (psnr(read_samples(path), truth) for path in (exact, usual))
        size = usual.stat().st_size / source.stat().st_size
    return {"size against the source": size, "dB, lossless": before, "dB lost by encoding": before - after}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    parser.add_argument("--preset", default="balanced")
    arguments = parser.parse_args()
    clips = [(path, suffix) for pattern, suffix in CLIPS.items() for path in sorted(arguments.footage.glob(pattern))]
    print_table("The default encoding", {path.stem: row(path, suffix, arguments.preset) for path, suffix in clips})


if __name__ == "__main__":
    main()
