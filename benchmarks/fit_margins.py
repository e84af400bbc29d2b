"""Fits the margin that filters get over the measured noise: `python -m benchmarks.fit_margins FOOTAGE`.

Run it after benchmarks.fit_estimator, and after a change to the default preset. Each case is denoised at several
margins.
"""

import argparse
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.fit_estimator import WEIGHTS_FILE, findings_of
from benchmarks.regret import decibels, errors, measured
from benchmarks.simulator import Case, simulate, tuning_sources
from vdenoise.noise.ceilings import MARGINS, overall

CASES = {"video": 150, "still": 100}
# Noise that is frozen, where it outweighs the picture, needs more; a picture far above its noise needs less. Terms that
# were picked freely also fitted the smoothness of generated scenes, and blurred real ones.
TERMS = {
    "video": ("luma's frozen gap * luma's evenness", "luma's picture over near flat 0"),
    "still": ("chroma * luma's evenness",),
}
TRIED = (MARGINS[0], 1, 1.35, MARGINS[1])


@dataclass(frozen=True)
class Trial:
    """One case. `errors` is (TRIED, planes); `terms` has a value for each plane, times its correlation."""

    errors: np.ndarray
    terms: dict[str, np.ndarray]


def trial(case: Case) -> Trial | None:
    findings, noise = findings_of(case)[1], measured(case)
    if not all(findings):
        return None
    planes, correlations = [one.terms(findings[0])[0] for one in findings], [one.correlation for one in noise[-1]]
    names = TERMS["video" if len(case.noisy) > 1 else "still"]
    terms = {name: np.array([overall(plane, name) for plane in planes]) * correlations for name in names}
    tried = ([tuple(replace(one, margin=margin).assumed(1) for one in frame) for frame in noise] for margin in TRIED)
    return Trial(np.array([errors(case, one) for one in tried]), terms)


def solve(trials: list[Trial]) -> dict[str, float]:
    """The weights of least mean regret."""
    table, names = np.array([one.errors for one in trials]), list(trials[0].terms)
    curves = np.einsum("kt,ctp->kcp", np.linalg.inv(np.vander(np.log(TRIED))), np.log(table + 1e-6))
    terms = np.array([[one.terms[name] for one in trials] for name in names])

    def loss(weights: np.ndarray) -> float:
        margins = np.clip(np.tensordot(weights, terms, 1), *np.log(MARGINS))
        return float(0.01 * weights @ weights - decibels(np.exp(np.polyval(curves, margins)).sum(axis=1)).mean())

    weights = minimize(loss, np.zeros(len(names))).x
    return {name: round(float(weight), 2) for name, weight in zip(names, weights, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    sources, fitted = tuning_sources(parser.parse_args().footage), json.loads(WEIGHTS_FILE.read_text())
    for model in TERMS:
        trials = (trial(simulate(seed, sources, still=model == "still")) for seed in range(CASES[model]))
        fitted["margins"][model] = solve([one for one in trials if one])
    WEIGHTS_FILE.write_text(json.dumps(fitted, indent=2) + "\n")


if __name__ == "__main__":
    main()
