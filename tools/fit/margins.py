"""Fits the doubt and the margin that the measured noise gets: `python -m tools.fit.margins FOOTAGE`.

Run it after tools.fit.estimator, and after a change to the default preset. Each case is denoised at several
doubts and margins, and the weights are those that gain the most.
"""

import argparse
import json
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from benchmarks.regret import decibels, errors, measured
from tests.synthetic.simulator import Case, simulate, tuning_sources
from tools.fit.estimator import KIND_WEIGHTS, WEIGHTS_FILE, findings_of
from vdenoise.noise import doubt
from vdenoise.noise.ceilings import MARGINS, overall

Weights = dict[str, float]

CASES = {"video": 250, "still": 100}
# Noise that is frozen, where it outweighs the picture, needs more; a picture far above its noise needs less. Terms that
# were picked freely also fitted the smoothness of generated scenes, and blurred real ones.
TERMS = {
    "video": ("luma's frozen gap * luma's evenness", "luma's picture over near flat 0"),
    "still": ("chroma * luma's evenness",),
}
DOUBTS, FACTORS = (0, 0.45, 0.9), (0.7, 1, 1.3)
PRICE_OF_DOUBT = 0.35  # In dB. It keeps plain noise from being doubted for nothing.


@dataclass(frozen=True)
class Trial:
    """One case. `input` is its error before denoising. All arrays end with an axis of planes.

    Attributes:
        errors: At each of DOUBTS, and each of FACTORS times `margins`.
        correlations: The noise's, at each of DOUBTS.
        terms: Those of the margin. `clues` are those of the doubt, times their gain.
    """

    weight: float
    input: float
    errors: np.ndarray
    margins: np.ndarray
    correlations: np.ndarray
    terms: dict[str, np.ndarray]
    clues: dict[str, np.ndarray]


def trial(case: Case, model: str) -> Trial | None:
    findings, table, correlations = findings_of(case)[1], [], []
    if not all(findings):
        return None
    for share in DOUBTS:
        with patch("vdenoise.noise.measure.doubt_of", return_value=share):
            noise = measured(case)
        if not share:
            margins = [plane.margin for plane in noise[-1]]
        tried = (
            [tuple(replace(one, margin=factor * own).assumed(1) for one, own in zip(frame, margins, strict=True))
             for frame in noise]
            for factor in FACTORS
        )  # fmt: skip
        table.append([errors(case, one) for one in tried] if model == "video" or not share else table[0])
        correlations.append([plane.correlation for plane in noise[-1]])
    planes, luma = [one.terms(findings[0])[0] for one in findings], findings[0].evidence[0]
    terms = {name: np.array([overall(plane, name) for plane in planes]) for name in TERMS[model]}
    each = [doubt.clues(one.evidence[0], luma) if model == "video" else {} for one in findings]
    clues = {name: np.array([one[name] for one in each]) * doubt.gain(luma, findings[0].skew) for name in each[0]}
    weight = KIND_WEIGHTS.get(case.kind, 1)
    return Trial(weight, errors(case, None).sum(), *map(np.array, (table, margins, correlations)), terms, clues)


def gains(trials: list[Trial], margin: Weights, *doubts: Weights) -> tuple[np.ndarray, np.ndarray]:
    """Each case's dB over its input, by parabolas through the logarithms of its errors, and its mean doubt."""
    table, correlations = np.array([one.errors for one in trials]), np.array([one.correlations for one in trials])
    total = np.full(table[:, 0, 0].shape, -1.0)
    for each in doubts:
        total = np.maximum(total, sum(each[name] * np.array([one.clues[name] for one in trials]) for name in each))
    share = (np.logaddexp(0, 25 * total) - np.logaddexp(0, 25 * (total - 1))) / 25
    terms = {name: np.array([one.terms[name] for one in trials]) for name in trials[0].terms} | {"doubt": share}
    correlation = (correlations[:, 0] + (correlations[:, -1] - correlations[:, 0]) * share**2).clip(0, 1)
    margins = np.clip(correlation * sum(weight * terms[name] for name, weight in margin.items()), *np.log(MARGINS))
    factor = np.clip(margins - np.log([one.margins for one in trials]), *np.log([0.65, 1.35]))
    across, down = (
        at[..., None] ** [2, 1, 0] @ np.linalg.inv(np.vander(nodes))
        for at, nodes in ((share, DOUBTS), (factor, np.log(FACTORS)))
    )
    error = np.exp(np.einsum("cpd,cpf,cdfp->cp", across, down, np.log(table + 1e-6)))
    return decibels(error.sum(axis=1)) - decibels(np.array([one.input for one in trials])), share.mean(axis=1)


def solve(trials: list[Trial], *start: Weights) -> list[Weights]:
    """The margin's weights and then each doubt's. A loss counts more than a gain, and most below the input."""
    undoubted = decibels(np.array([one.errors[0, 1].sum() for one in trials]))
    undoubted -= decibels(np.array([one.input for one in trials]))

    def named(weights: np.ndarray) -> list[Weights]:
        values = iter(weights.tolist())
        return [{name: next(values) for name in each} for each in start]

    def loss(weights: np.ndarray) -> float:
        gain, share = gains(trials, *named(weights))
        worth = np.interp(gain - undoubted, [-20, 0, 3, 23], [-30, 0, 3, 9]) + np.minimum(gain, 0)
        worth -= PRICE_OF_DOUBT * share
        return float(3e-3 * weights @ weights - np.average(worth, weights=[one.weight for one in trials]))

    return named(minimize(loss, [weight for each in start for weight in each.values()]).x.round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    sources, fitted = tuning_sources(parser.parse_args().footage), json.loads(WEIGHTS_FILE.read_text())
    for model in TERMS:
        trials = (trial(simulate(seed, sources, still=model == "still"), model) for seed in range(CASES[model]))
        doubts = fitted["doubts"] if model == "video" else {}
        fitted["margins"][model], *found = solve(list(filter(None, trials)), fitted["margins"][model], *doubts.values())
        doubts.update(zip(list(doubts), found, strict=True))
    WEIGHTS_FILE.write_text(json.dumps(fitted, indent=2) + "\n")


if __name__ == "__main__":
    main()
