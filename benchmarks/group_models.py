"""Group filters on the same searches, docs/plugins.md's among them: `python -m benchmarks.group_models FOOTAGE`.

A first pass matches on the noisy frames. The second matches on `vnlb`'s first pass and is guided by it, whichever
filter is measured, so that all get the very same groups. Name further installed plugins after FOOTAGE.
"""

import argparse
import re
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

from benchmarks.method import psnr
from benchmarks.quality import denoised, white_case
from benchmarks.tables import print_table

MANUAL = Path(__file__).parents[1] / "docs" / "plugins.md"
CLIPS = ("snowboard", "city", "walk", "basketball")
SIGMA, FRAMES, SIDE = 20, 12, 192
SEARCHES = {
    "first": {"patch": [10, 10, 2], "window": [16, 16, 13], "group": 100, "cover": 4},
    "guided": {"patch": [8, 8, 2], "window": [16, 16, 13], "group": 60, "cover": 6},
}


def example(language: str) -> str:
    """All the manual's code in one language."""
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL))


def unpack_examples(folder: Path) -> None:
    """Lay the manual's package out as pip would."""
    stages = tomllib.loads(example("toml"))["project"]["entry-points"]["vdenoise.stages"]
    (folder / "vdenoise_extras.py").write_text(example("python"), encoding="utf-8")
    (info := folder / "vdenoise_extras-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: vdenoise-extras\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("\n".join(["[vdenoise.stages]", *map("=".join, stages.items())]))


def compare(footage: Path, models: list[str]) -> dict[str, dict[str, float]]:
    def run(model: str, step: str, noisy: np.ndarray, guide: np.ndarray | None) -> np.ndarray:
        config = {"stages": ["tvl1", {"search": SEARCHES[step]}, model]}
        return denoised(noisy, sigma=SIGMA, config=config, guide=guide if step == "guided" else None, workers=1)

    cases = [[_middle(clip) for clip in white_case(footage, name, SIGMA)] for name in CLIPS]
    guides = [run("vnlb", "first", noisy, None) / 255 for _, noisy in cases]
    rows: dict[str, dict[str, float]] = {}
    for model in models:
        run(model, "first", cases[0][1][:2, :16, :16], None)  # Compiles its kernels.
        start, rows[model] = time.process_time(), {}
        for step in SEARCHES:
            pairs = zip(cases, guides, strict=True)
            scores = [psnr(run(model, step, noisy, guide), clean) for (clean, noisy), guide in pairs]
            rows[model][f"{step} pass"] = float(np.mean(scores))
        rows[model]["CPU time"] = time.process_time() - start
    return {model: row | {"CPU time": row["CPU time"] / rows["vnlb"]["CPU time"]} for model, row in rows.items()}


def _middle(clip: np.ndarray) -> np.ndarray:
    top, left = ((size - SIDE) // 2 for size in clip.shape[1:])
    return clip[:FRAMES, top : top + SIDE, left : left + SIDE]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("footage", type=Path)
    parser.add_argument("plugins", nargs="*")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        unpack_examples(Path(folder))
        sys.path.insert(0, folder)
        rows = compare(arguments.footage, ["vnlb", "lowrank", "nldct", "bm4d", *arguments.plugins])
    print_table(f"PSNR in dB at sigma {SIGMA}; the time of both passes with their flow and search, over vnlb's", rows)


if __name__ == "__main__":
    main()
