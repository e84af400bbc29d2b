"""Fit the weights of the noise's margin and of the share of dynamic texture: `python -m tools.fit.margins FOOTAGE`.

Run it after tools.fit.estimator, and after a change to the default preset. Each case is denoised at several shares and
margins, and the weights are those that gain the most. The terms are those in vdenoise/noise/weights/margins.json, and
the fit starts from the weights there. The margin has few terms on purpose: terms that were picked freely also fitted
the smoothness of generated scenes, and blurred real ones.
"""

from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from benchmarks.regret import decibels, errors, measured
from tests.synthetic.simulator import Case
from tools.fit.estimator import (
    KIND_WEIGHTS,
    cases_of,
    flattened,
    named_like,
    parse_arguments,
    sample_case,
    write_weights,
)
from vdenoise.noise.dynamic_texture import texture_features, texture_score
from vdenoise.noise.measure import MARGIN_RANGE, margin_features
from vdenoise.noise.model import Noise
from vdenoise.noise.weights import Features, Weights, load_weights, weighted_sum

SHARES, FACTORS = (0, 0.45, 0.9), (0.7, 1, 1.3)
PRICE_OF_SHARE = 0.35  # In dB. It keeps plain noise from being taken for texture for no gain.


@dataclass(frozen=True)
class Trial:
    """One case, denoised at each of SHARES and each of FACTORS. All arrays end with an axis of planes.

    Attributes:
        input_error: The error before denoising.
        errors: Those at each share, with each factor on `margins`.
        correlations: The noise's correlation at each share.
        features: Those of the margin and, in video, of the texture.
    """

    weight: float
    input_error: float
    errors: np.ndarray
    margins: np.ndarray
    correlations: np.ndarray
    features: Features


def run_trial(case: Case) -> Trial | None:
    """Denoise a case in every way, unless one of its planes is too blank to measure."""
    statistics, table, noises = sample_case(case)[1], [], []
    if not all(statistics):
        return None
    luma = statistics[0].bands[0]
    for share in SHARES[:1] if luma.is_still else SHARES:
        with patch("vdenoise.noise.measure.texture_share", return_value=share):
            noises.append(measured(case))
        margins = [plane.margin for plane in noises[0][-1]]
        table.append([errors(case, [_assumed(frame, margins, factor) for frame in noises[-1]]) for factor in FACTORS])
    planes = [
        margin_features(own.bands[0], luma, 0)
        | ({} if luma.is_still else texture_features(own.bands[0], luma, statistics[0].skew))
        for own in statistics
    ]
    return Trial(
        weight=KIND_WEIGHTS.get(case.kind, 1),
        input_error=errors(case, None).sum(),
        errors=np.broadcast_to(table, (len(SHARES), len(FACTORS), len(planes))),
        margins=np.array(margins),
        correlations=np.array([[plane.correlation for plane in noise[-1]] for noise in noises]),
        features={name: np.array([plane[name] for plane in planes]) for name in planes[0]},
    )


def _assumed(noise: Noise, margins: list[float], factor: float) -> Noise:
    return tuple(replace(plane, margin=factor * own).assumed(1) for plane, own in zip(noise, margins, strict=True))


def fit(trials: list[Trial], start: dict[str, Weights]) -> dict[str, Weights]:
    """Return the "margin" and any sums of the texture. A loss counts more than a gain, and most below the input."""
    table, correlations = np.array([one.errors for one in trials]), np.array([one.correlations for one in trials])
    features = {name: np.array([one.features[name] for one in trials]) for name in trials[0].features}
    before, without_share = decibels(np.array([one.input_error for one in trials])), decibels(table[:, 0, 1].sum(1))

    def loss(weights: np.ndarray) -> float:
        sums = named_like(start, weights)
        score = texture_score(features, sums) if "noisy" in sums else np.full(table[:, 0, 0].shape, -1.0)
        share = (np.logaddexp(0, 25 * score) - np.logaddexp(0, 25 * (score - 1))) / 25  # Clipped smoothly to 0..1.
        correlation = (correlations[:, 0] + (correlations[:, -1] - correlations[:, 0]) * share**2).clip(0, 1)
        margins = correlation * weighted_sum(sums["margin"], features | {"texture share": share})
        factor = margins.clip(*np.log(MARGIN_RANGE)) - np.log([one.margins for one in trials])
        after = decibels(_interpolated(table, share, factor.clip(*np.log([0.65, 1.35]))).sum(axis=1))
        worth = np.interp(after - without_share, [-20, 0, 3, 23], [-30, 0, 3, 9]) + np.minimum(after - before, 0)
        worth -= PRICE_OF_SHARE * share.mean(axis=1)
        return float(3e-3 * weights @ weights - np.average(worth, weights=[one.weight for one in trials]))

    result = minimize(loss, flattened(start))
    print(f"loss {loss(flattened(start)):.4f} with the weights in use, {result.fun:.4f} after the fit")
    return named_like(start, result.x.round(2))


def _interpolated(table: np.ndarray, share: np.ndarray, log_factor: np.ndarray) -> np.ndarray:
    """Return each case's and plane's error at any share and factor, by parabolas through the logarithms."""
    by_share, by_factor = (
        at[..., None] ** [2, 1, 0] @ np.linalg.inv(np.vander(nodes))
        for at, nodes in ((share, SHARES), (log_factor, np.log(FACTORS)))
    )
    return np.exp(np.einsum("cps,cpf,csfp->cp", by_share, by_factor, np.log(table + 1e-6)))


def main() -> None:
    arguments, start = parse_arguments(__doc__, "margins", 250), load_weights("margins")
    video, stills = (list(filter(None, map(run_trial, cases_of(arguments, model)))) for model in ("video", "still"))
    texture = fit(video, {"margin": start["margin"]["video"], **start["texture"]})
    margin = {"video": texture.pop("margin"), "still": fit(stills, {"margin": start["margin"]["still"]})["margin"]}
    write_weights(arguments, "margins", {"texture": texture, "margin": margin})


if __name__ == "__main__":
    main()
