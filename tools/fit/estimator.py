"""Fit the noise estimator's weights on simulated cases: `python -m tools.fit.estimator FOOTAGE`.

The target is the variance, band by band, of what a filter could remove: the part of a case's error that is in its
frames, and not the detail that a codec took out of them. The terms are those in vdenoise/noise/weights/estimator.json,
and the fit starts from the weights there. To try another term, add it to `band_features` and give it a weight of 0.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from tests.synthetic.simulator import Case, simulate, tuning_sources
from vdenoise.flow.resampling import halved
from vdenoise.noise import weights as weights_package
from vdenoise.noise.band_statistics import BAND_MEANS, BAND_SIZES
from vdenoise.noise.band_variance import band_features, soft_minimum
from vdenoise.noise.blocks import FAR_LAG, SCALES, Blocks, FrameSample, block_dct, take_sample
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.measure import PlaneStatistics, plane_statistics
from vdenoise.noise.weights import Features, Weights, load_weights

SAMPLED_FRAMES = (5, 7, 10, 12)
SCALE_WEIGHTS = (1, 0.3, 0.1)
CHROMA_WEIGHT = 0.4
KIND_WEIGHTS = {"phone": 2}  # The commonest footage, and the hardest.


@dataclass(frozen=True)
class Row:
    """The bands of one plane at one scale. Errors far under `floor` do not matter."""

    kind: str
    features: Features
    target: np.ndarray
    floor: float
    weight: np.ndarray


def sample_case(case: Case) -> tuple[dict[int, FrameSample], list[PlaneStatistics | None]]:
    """Return the samples by frame, as `SceneTracker` takes them, and the statistics of each plane."""
    samples = {
        at: take_sample(case.noisy[at], {lag: case.noisy[at - lag] for lag in (1, FAR_LAG) if at}, number)
        for number, at in enumerate(SAMPLED_FRAMES if len(case.noisy) > 1 else (0,))
    }
    return samples, [plane_statistics(plane) for plane in zip(*samples.values(), strict=True)]


def rows_of(case: Case) -> Iterator[Row]:
    if " patches " in case.label:  # No weights can read these; noise.variogram bounds them.
        return
    samples, statistics = sample_case(case)
    for plane, own in enumerate(statistics):
        for index, band in enumerate(own.bands if own else ()):
            parts = [sample[plane].blocks[index] for sample in samples.values()]
            origins = np.repeat(np.arange(len(parts)), list(map(len, parts)))
            sigmas = np.exp(own.levels.at(Blocks.joined(parts), origins) / 2)[:, None]
            noisy, truth = (
                np.vstack([_dct_at(clip[at][plane], part, index) for at, part in zip(samples, parts, strict=True)])
                for clip in (case.noisy, case.truth)
            )
            target = _removable(noisy / sigmas, truth / sigmas)
            if index == 0:  # The finest scale sets the floor and the weight of the whole plane.
                variance = np.average(target, weights=BAND_SIZES)
                floor = 0.3 + 0.05 * variance
                importance = 1 if case.kind.endswith("clean") else min(variance**0.25, 2.5)
                importance *= (CHROMA_WEIGHT if plane else 1) * KIND_WEIGHTS.get(case.kind, 1)
                importance /= np.sqrt(target + floor) @ BAND_SIZES
            weight = np.sqrt(target + floor) * BAND_SIZES * importance * SCALE_WEIGHTS[index]
            features = band_features(band, own.bands[0], (statistics[0] or own).bands[0], SCALES[index])
            yield Row(case.kind, features, target, floor, weight)


def _dct_at(plane: np.ndarray, blocks: Blocks, halvings: int) -> np.ndarray:
    """Return the DCT of another plane at the places of these blocks."""
    corners = np.rint((blocks.place * plane.shape - 0.5) / SCALES[halvings]).astype(int) - BLOCK_SIZE // 2
    for _ in range(halvings):
        plane = halved(plane)
    tiles = np.lib.stride_tricks.sliding_window_view(plane, (BLOCK_SIZE, BLOCK_SIZE))[corners[:, 0], corners[:, 1]]
    return block_dct(tiles.reshape(-1, BLOCK_SIZE), SCALES[halvings])


def _removable(noisy: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the variance that Wiener's filter would remove in each band. Flat blocks count most, as they gain most."""
    error = noisy - truth
    weights = 1 / (1 + np.mean(truth**2, axis=1) / (np.mean(error**2) + 1e-3))
    whole, present = (np.average(error * other, axis=0, weights=weights) @ BAND_MEANS for other in (error, noisy))
    return np.clip(present, 0.15 * whole, whole)


def fit(rows: list[Row], start: dict[str, Weights]) -> dict[str, Weights]:
    """Return the weights for each reading that minimise a robust error of the variances' logarithms."""

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.broadcast_to(row.features[name], len(BAND_SIZES)) for row in rows])

    readings = np.array([column(reading) for reading in start])
    values = np.array([column(name) for weights in start.values() for name in weights])
    owners = np.repeat(np.arange(len(start)), list(map(len, start.values())))  # The reading that each term corrects.
    floor = np.repeat([row.floor for row in rows], len(BAND_SIZES))
    target = np.log(np.concatenate([row.target for row in rows]) + floor)
    # White noise is what people check an estimator on, so it must be read more closely than a filter needs.
    is_white = np.repeat([row.kind.endswith("white") for row in rows], len(BAND_SIZES))
    importance = np.concatenate([row.weight for row in rows]) * np.where(is_white, 2.5, 1)
    importance, tolerance = importance / importance.sum(), np.where(is_white, 0.1, 0.4)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        lowest, slopes = soft_minimum(readings + (np.eye(len(start))[:, owners] * weights) @ values)
        variance = np.exp(np.minimum(lowest, 20))
        errors = np.log(variance + floor) - target
        size = np.hypot(errors, tolerance)
        gradient = (slopes[owners] * values) @ (importance * errors / size * variance / (variance + floor))
        return importance @ size + 5e-4 * weights @ weights, gradient + 1e-3 * weights

    result = minimize(loss, flattened(start), jac=True)
    print(f"loss {loss(flattened(start))[0]:.4f} with the weights in use, {result.fun:.4f} after the fit")
    return named_like(start, result.x.round(3))


def flattened(sums: dict[str, Weights]) -> np.ndarray:
    return np.array([weight for weights in sums.values() for weight in weights.values()])


def named_like(sums: dict[str, Weights], values: np.ndarray) -> dict[str, Weights]:
    """Return the inverse of `flattened`: these values under the names in `sums`."""
    remaining = iter(values.tolist())
    return {key: {name: next(remaining) for name in weights} for key, weights in sums.items()}


def parse_arguments(description: str, name: str, cases: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("footage", type=Path, nargs="?", help="Without it, all scenes are generated.")
    parser.add_argument("--cases", type=int, default=cases, help="So many of video, and so many stills.")
    parser.add_argument("--output", type=Path, default=Path(weights_package.__file__).with_name(f"{name}.json"))
    return parser.parse_args()


def cases_of(arguments: argparse.Namespace, model: str) -> Iterator[Case]:
    sources = tuning_sources(arguments.footage) if arguments.footage else []
    return (simulate(seed, sources, still=model == "still") for seed in range(arguments.cases))


def write_weights(arguments: argparse.Namespace, name: str, weights: dict[str, dict[str, Weights]]) -> None:
    """Write the weights, with a record of how they were made."""
    scenes = "generated scenes and the tuning footage" if arguments.footage else "generated scenes alone"
    origin = [
        f"Fitted by the script on the simulator's seeds 0 to {arguments.cases - 1}, of video and of stills.",
        f"The cases were made from {scenes}. The fit started from the weights that were in use.",
    ]
    document = {"script": f"tools/fit/{name}.py", "origin": origin, "weights": weights}
    arguments.output.write_text(json.dumps(document, indent=2) + "\n")


def main() -> None:
    arguments, fitted = parse_arguments(__doc__, "estimator", 360), {}
    for model, start in load_weights("estimator").items():
        fitted[model] = fit([row for case in cases_of(arguments, model) for row in rows_of(case)], start)
    write_weights(arguments, "estimator", fitted)


if __name__ == "__main__":
    main()
