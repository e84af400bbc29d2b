"""Fits the noise estimator's ceilings on simulated cases: `python -m tools.fit.estimator FOOTAGE`.

The target is the variance, band by band, of what a filter could remove: the part of a case's error that is in its
frames, and not the detail that a codec took out of them. Terms are added one at a time, each the most promising.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from tests.synthetic.simulator import Case, simulate, tuning_sources
from vdenoise.flow.resampling import halved
from vdenoise.noise import ceilings
from vdenoise.noise.blocks import SCALES, Blocks, FrameSample, take_sample, transform
from vdenoise.noise.evidence import BAND_MEANS, BAND_SIZES, Terms
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.measure import PlaneStatistics, examine

WEIGHTS_FILE = Path(ceilings.__file__).with_suffix(".json")
CASES = 360  # Of video and of stills. benchmarks.regret judges on later seeds.
SAMPLED = (5, 7, 10, 12)
READINGS = {
    "video": ("picture flat 1", "far flat 0", "far calm 1"),
    "still": ("picture flat 0", "picture flat 1"),
}
WEIGHTS = {"video": 16, "still": 12}
SCALE_WEIGHTS = (1, 0.3, 0.1)
CHROMA_WEIGHT = 0.4
KIND_WEIGHTS = {"phone": 2}  # The commonest footage, and the hardest.


@dataclass(frozen=True)
class Row:
    """The bands of one plane at one scale. Errors far under `floor` do not matter."""

    kind: str
    terms: Terms
    target: np.ndarray
    floor: float
    weight: np.ndarray


def findings_of(case: Case) -> tuple[dict[int, FrameSample], list[PlaneStatistics | None]]:
    """The samples by frame, as a survey takes them, and what they show of each plane."""
    samples = {
        at: take_sample(case.noisy[at], {lag: case.noisy[at - lag] for lag in (1, SAMPLED[0]) if at}, turn)
        for turn, at in enumerate(SAMPLED if len(case.noisy) > 1 else (0,))
    }
    return samples, [examine(plane) for plane in zip(*samples.values(), strict=True)]


def rows_of(case: Case) -> list[Row]:
    if " patches " in case.label:  # No weighing can read these; noise.variogram bounds them.
        return []
    (samples, findings), rows = findings_of(case), []
    for plane, found in enumerate(findings):
        for index, terms in enumerate(found.terms(findings[0] or found) if found else ()):
            parts = [sample[plane].blocks[index] for sample in samples.values()]
            origins = np.repeat(np.arange(len(parts)), list(map(len, parts)))
            deviations = np.exp(found.levels.at(Blocks.joined(parts), origins) / 2)[:, None]
            noisy, truth = (
                np.concatenate([_at(clip[at][plane], part, index) for at, part in zip(samples, parts, strict=True)])
                for clip in (case.noisy, case.truth)
            )
            target = _removable(noisy / deviations, truth / deviations)
            if index == 0:
                variance = np.average(target, weights=BAND_SIZES)
                floor, matters = 0.3 + 0.05 * variance, 1 if case.kind.endswith("clean") else min(variance**0.25, 2.5)
                total = (
                    np.sqrt(target + floor)
                    @ BAND_SIZES
                    / (CHROMA_WEIGHT if plane else 1)
                    / matters
                    / KIND_WEIGHTS.get(case.kind, 1)
                )
            weight = np.sqrt(target + floor) * BAND_SIZES / total * SCALE_WEIGHTS[index]
            rows.append(Row(case.kind, terms, target, floor, weight))
    return rows


def _at(plane: np.ndarray, blocks: Blocks, halvings: int) -> np.ndarray:
    """The DCT of another plane at the places of these blocks."""
    corners = np.rint((blocks.place * plane.shape - 0.5) / SCALES[halvings]).astype(int) - BLOCK_SIZE // 2
    for _ in range(halvings):
        plane = halved(plane)
    tiles = np.lib.stride_tricks.sliding_window_view(plane, (BLOCK_SIZE, BLOCK_SIZE))[corners[:, 0], corners[:, 1]]
    return transform(tiles.reshape(-1, BLOCK_SIZE), SCALES[halvings])


def _removable(noisy: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Wiener's gain is 1 less this over the noisy variance. Flat blocks count most, as most is removed there."""
    error = noisy - truth
    weights = 1 / (1 + np.mean(truth**2, axis=1) / (np.mean(error**2) + 1e-3))
    whole, present = (np.average(error * other, axis=0, weights=weights) @ BAND_MEANS for other in (error, noisy))
    return np.clip(present, 0.15 * whole, whole)


def candidates(terms: Terms, still: bool) -> list[str]:
    """In video, what says nothing by itself counts only with a sign of doubt, so that plain noise is read exactly."""
    clues = [name for name in terms if any(word in name for word in (" tail", " gap", " rise ", " flat ", " calm "))]
    clues = [name for name in clues if " over " in name or not name[-1].isdigit() or " rise " in name]
    priors = [name for name in terms if name not in clues and not name[-1].isdigit()]
    priors = [name for name in priors if not name.endswith(("finest", "roll-off"))]  # For a bound, not for weighing.
    doubts = ["picture flat rise 1", "plane's picture flat rise 2"]
    if not still:
        doubts = ["near calm rise 2", "frozen gap", "plane's near calm rise 1", "luma's frozen gap"]
    products = [f"{doubt} * {prior}" for doubt in doubts for prior in priors if prior != "constant"]
    return (
        clues
        + products
        + ([name for name in priors if name != "level"] if still else ["constant", "blank share", "luma's evenness"])
    )


class Problem:
    def __init__(self, rows: list[Row], model: str) -> None:
        def column(name: str) -> np.ndarray:
            return np.concatenate([np.broadcast_to(ceilings.value(row.terms, name), len(BAND_SIZES)) for row in rows])

        self.names, self.model = candidates(rows[0].terms, model == "still"), model
        self.values = np.array([column(name) for name in self.names], np.float32)
        self.readings = np.array([column(name) for name in READINGS[model]])
        self.floor = np.repeat([row.floor for row in rows], len(BAND_SIZES))
        self.target = np.log(np.concatenate([row.target for row in rows]) + self.floor)
        # White noise is what people check an estimator on, so it must be read more closely than a filter needs.
        is_white = np.repeat([row.kind.endswith("white") for row in rows], len(BAND_SIZES))
        self.weight = np.concatenate([row.weight for row in rows]) * np.where(is_white, 2.5, 1)
        self.weight, self.tolerance = self.weight / self.weight.sum(), np.where(is_white, 0.1, 0.4)

    def errors(self, chosen: list[tuple[int, int]], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of each band's error, and its derivative by each ceiling."""
        sums = self.readings.copy()
        for (ceiling, term), weight in zip(chosen, weights, strict=True):
            sums[ceiling] += weight * self.values[term]
        lowest, slopes = ceilings.lowest(sums)
        variance = np.exp(np.minimum(lowest, 20))
        return np.log(variance + self.floor) - self.target, slopes * variance / (variance + self.floor)

    def loss(self, weights: np.ndarray, chosen: list[tuple[int, int]]) -> tuple[float, np.ndarray]:
        errors, slopes = self.errors(chosen, weights)
        size = np.hypot(errors, self.tolerance)
        pull = (slopes * (self.weight * errors / size)).astype(np.float32)
        gradient = np.array([pull[ceiling] @ self.values[term] for ceiling, term in chosen])
        return self.weight @ size + 5e-4 * weights @ weights, gradient + 1e-3 * weights

    def most_promising(self, chosen: list[tuple[int, int]], weights: np.ndarray) -> tuple[int, int]:
        """By the gain of one Gauss-Newton step."""
        errors, slopes = self.errors(chosen, weights)
        size = np.hypot(errors, self.tolerance)
        slopes = (slopes * np.sqrt(self.weight / size)).astype(np.float32)
        taken = np.array([slopes[ceiling] * self.values[term] for ceiling, term in chosen]).reshape(-1, len(errors))
        basis, gains = np.linalg.qr(taken.T)[0].astype(np.float32), []
        for slope in slopes:
            columns = self.values * slope
            curvature = np.einsum("ij,ij->i", columns, columns) - np.square(columns @ basis).sum(axis=1)
            gains.append(
                (columns @ (errors * np.sqrt(self.weight / size)).astype(np.float32)) ** 2 / (curvature + 1e-3)
            )
        for ceiling, term in chosen:
            gains[ceiling][term] = 0
        return divmod(int(np.argmax(gains)), len(self.names))

    def solve(self, count: int) -> dict[str, dict[str, float]]:
        """It overshoots by half, and then drops the terms that are missed least."""
        chosen, weights = [(len(self.readings) - 1, self.names.index("constant"))], np.ones(1)

        def refined(start: np.ndarray):
            return minimize(self.loss, start, (chosen,), "BFGS", jac=True, options={"maxiter": 40, "gtol": 3e-4})

        while len(chosen) < count * 3 // 2:
            chosen.append(self.most_promising(chosen, weights))
            weights = refined(np.append(weights, 0)).x
        while len(chosen) > count:
            errors, slopes = self.errors(chosen, weights)
            columns = np.array([slopes[ceiling] * self.values[term] for ceiling, term in chosen])
            curvature = (columns * self.weight / np.hypot(errors, self.tolerance)) @ columns.T
            inverse = np.linalg.inv(curvature + 1e-3 * np.eye(len(chosen)))
            del chosen[(least := int(np.argmin(weights**2 / np.diag(inverse))))]
            weights = refined(np.delete(weights - inverse[least] * weights[least] / inverse[least, least], least)).x
        print(f"{self.model}: mean error of the logarithm {self.weight @ np.abs(self.errors(chosen, weights)[0]):.3f}")
        fitted = {reading: {} for reading in READINGS[self.model]}
        for (ceiling, term), weight in sorted(zip(chosen, weights, strict=True)):
            fitted[READINGS[self.model][ceiling]][self.names[term]] = round(float(weight), 3)
        return fitted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    sources, fitted = tuning_sources(parser.parse_args().footage), json.loads(WEIGHTS_FILE.read_text())
    for model, count in WEIGHTS.items():
        rows = [row for seed in range(CASES) for row in rows_of(simulate(seed, sources, still=model == "still"))]
        fitted[model] = Problem(rows, model).solve(count)
    WEIGHTS_FILE.write_text(json.dumps(fitted, indent=2) + "\n")


if __name__ == "__main__":
    main()
