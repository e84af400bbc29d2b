"""The noise estimator's regret on simulated cases: `python -m benchmarks.regret FOOTAGE`.

Regret is the PSNR that the default preset loses against the same run with the best strength for each plane.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from tests.synthetic.planes import analysed, filtered
from tests.synthetic.simulator import Case, simulate, tuning_sources
from vdenoise.noise.model import Noise
from vdenoise.pipeline.config.chain import load_chain

FIRST_SEED = 10_000  # The estimator is fitted on lower ones.
STRENGTHS = (1, 0.4, 0.7, 1.3, 1.8)
INVISIBLE = 255**2 / 1e5  # Added to every error, so that 50 dB is the most: a clean source would otherwise be infinite.


def measured(case: Case) -> list[Noise]:
    found = analysed(case.noisy)
    return [found.noise[found.position(frame)] for frame in found.frames]


def errors(case: Case, noise: Sequence[Noise] | None) -> np.ndarray:
    """Return each plane's part of the mean squared error after denoising for this noise, or for None the input's."""
    frames = case.noisy
    results = filtered(load_chain().stages, frames, noise) if noise else frames
    planes = zip(zip(*results, strict=True), zip(*case.truth, strict=True), strict=True)
    sums = [np.square(np.subtract(result, truth), dtype=np.float64).sum() for result, truth in planes]
    return np.array(sums) / sum(plane.size for frame in frames for plane in frame)


def decibels(error: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(255**2 / (error + INVISIBLE))


def judge(case: Case) -> tuple[float, float]:
    """Return the case's regret, and its gain over the input, in dB."""
    noise = measured(case)
    assumed = ([tuple(plane.assumed(strength) for plane in frame) for frame in noise] for strength in STRENGTHS)
    table = np.array([errors(case, one) for one in (*assumed, None)])
    ours = decibels(table[0].sum())
    return float(decibels(table.min(axis=0).sum()) - ours), float(ours - decibels(table[-1].sum()))


def report(results: Sequence[tuple[str, float, float]]) -> None:
    groups = defaultdict(list)
    for kind, *figures in sorted(results):
        for name in (kind, "all stills" if kind.startswith("still") else "all video", "all"):
            groups[name].append(figures)
    rows = {}
    for name in sorted(groups, key=lambda name: name.startswith("all")):
        regret, gain = np.transpose(groups[name])
        rows[f"{name} ({len(gain)})"] = {"mean regret": regret.mean(), "worst": regret.max(), "mean gain": gain.mean()}
    print_table("In dB, with the number of cases.", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path, nargs="?", help="Without it, all scenes are generated.")
    parser.add_argument("--cases", type=int, default=80, help="Every fourth is a still.")
    arguments, results = parser.parse_args(), []
    sources = tuning_sources(arguments.footage) if arguments.footage else []
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.cases):
        case = simulate(seed, sources, still=seed % 4 == 3)
        results.append((case.kind, *judge(case)))
        print(f"{seed} {case.kind}: {case.label}: regret {results[-1][1]:.2f}, gain {results[-1][2]:.2f}", flush=True)
    report(results)


if __name__ == "__main__":
    main()
