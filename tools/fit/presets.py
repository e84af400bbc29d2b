"""Try values of a preset's settings on the tuning clips, one setting at a time, at each noise level.

    python -m tools.fit.presets FOOTAGE balanced 'vnlb.threshold=[0.2, 0.4, 0.8]' 'search.group=[24, 36, 48]'

A setting whose best value moves with sigma should become a function of it.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.method import psnr
from benchmarks.quality import denoised, white_case
from benchmarks.tables import print_table

TUNING_CLIPS = ("calendar", "motorbike", "tennis")  # None of them is among the cases that are reported.


def trial(footage: Path, preset: str, overrides: dict[str, object], sigmas: list[int]) -> dict[str, float]:
    row, start = {}, time.process_time()
    for sigma in sigmas:
        cases = [white_case(footage, clip, sigma) for clip in TUNING_CLIPS]
        scores = [
            psnr(denoised(noisy, sigma=sigma, preset=preset, overrides=overrides), clean) for clean, noisy in cases
        ]
        row[f"sigma {sigma}"] = float(np.mean(scores))
    return row | {"mean": float(np.mean(list(row.values()))), "CPU seconds": time.process_time() - start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("footage", type=Path)
    parser.add_argument("preset")
    parser.add_argument("settings", nargs="+", metavar="STAGE.KEY=[VALUE, ...]")
    parser.add_argument("--sigmas", nargs="+", type=int, default=[10, 20, 40])
    arguments = parser.parse_args()
    for setting in arguments.settings:
        key, _, values = setting.partition("=")
        rows = {
            str(value): trial(arguments.footage, arguments.preset, {key: value}, arguments.sigmas)
            for value in yaml.safe_load(values)
        }
        print_table(key, rows)


if __name__ == "__main__":
    main()
