"""Finding one frame's flicker from the changes of light around it, and taking it out."""

from collections.abc import Sequence

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.vector import load_first, magnitude, maximum, minimum, splat, store
from vdenoise.stages.film.light import CURVE, DEGREE, GAIN, OFFSET, TERMS, TINT, UNIT, Doubles, LightChange, polynomials
from vdenoise.stages.film.trend import ChangeSeries, flicker_at, flicker_size
from vdenoise.stages.protocol import Window

_FEWEST_STEPS = 4
_BAND_GROUP = 6  # Vertical frequencies that are judged together.
# Dappled light and flare are uneven, so they leave errors beyond the noise's. For each group of terms, and for bands,
# this many times that excess may be the scene's own.
_SCENE_FACTORS = (18, 8, 13, 8, 6, 4, 7, 6), (10, 10, 10, 6)
_SCENE_FACTOR_OF_BANDS = 5
_CHANCE_FACTOR = 2.2  # And this many times the whole error may be chance.
_HIDDEN_SHARE = 0.15  # The share of the error that may be the scene's though it passes for noise, as spray does.
_ENOUGH_STEPS = 10  # Fewer show the size of flicker only roughly.
_LONE_COLOUR = 4.0  # Levels. Less is left where brightness is steady, since colour seldom flickers by itself.
_RELEASE = 6.0  # Levels from a clipped end of the range to the full correction, if that is slight.


def deflickered(window: Window, sensitivity: float) -> Planes:
    """Return the window's own frame without its flicker. The evidence holds each frame's `LightChange`."""
    frame = window.noisy[window.own.start]
    first = 0 if window.evidence[0].fits else 1
    steps: Sequence[LightChange] = window.evidence[first:]
    at = window.own.start + 1 - first
    if len(steps) < _FEWEST_STEPS:
        return frame
    estimator = _FlickerEstimator(at, len(steps), sensitivity)
    moments = [np.mean(plane, axis=0) for plane in zip(*(one.moments for one in window.evidence), strict=True)]
    weights = [
        _term_flicker(steps, moments[plane], plane, _grain_error(window, plane), estimator)
        for plane in range(len(frame))
    ]
    bands = _band_flicker(steps, float(np.sqrt(moments[0][0, 0])), _grain_error(window, 0), estimator)
    unclipped = np.sort([step.unclipped for step in steps], axis=0)[len(steps) // 2]
    return tuple(
        _corrected(frame, plane, weights[plane], bands, unclipped, window.neutral)
        if one.any() or bands.any()
        else frame[plane]
        for plane, one in enumerate(weights)
    )


class _FlickerEstimator:
    """An estimator of the flicker in frame `at`, for one group of terms after another.

    The first group is the whole picture's gain. It tells the others which changes are real, and how cautious to be.
    """

    def __init__(self, at: int, steps: int, sensitivity: float) -> None:
        self.at, self._sensitivity = at, sensitivity
        self._real = np.zeros(steps, bool)
        self._caution: float | None = None

    def flicker(
        self,
        changes: Doubles,
        errors: Doubles,
        usual: float,
        grain: float,
        scene_factor: float,
        *,
        rolling: bool = False,
        colour: bool = False,
    ) -> Doubles:
        """Return the flicker of each term in a group, from its (steps, terms) of changes.

        `errors` are the variances of the changes, `usual` that of their kind, and `grain` the part due to noise.
        """
        scene_factor *= self._caution or 1
        beyond_noise = max(usual - grain, _HIDDEN_SHARE * usual)
        threshold = float(np.sqrt(_CHANCE_FACTOR**2 * usual + scene_factor**2 * beyond_noise))
        threshold *= max(_ENOUGH_STEPS / len(changes), 1) ** 0.5
        if colour and (self._caution or 0) >= 1:
            threshold = max(threshold, _LONE_COLOUR)
        series = ChangeSeries(changes, errors.mean(axis=1), threshold, rolling)
        found, real = flicker_at(self.at, series, self._real, self._sensitivity)
        if self._caution is None:  # Where the whole picture plainly flickers, its parts probably do too.
            self._real, self._caution = real, float(np.clip(threshold / max(flicker_size(changes), 1e-6), 0.25, 1.25))
        return found


def _grain_error(window: Window, plane: int) -> float:
    """Return the variance that noise alone gives the change of one term."""
    noise = window.noise[window.own.start][plane]
    return noise.sigma**2 * 3 * float(noise.dct_variance(8, 8)[0, 0]) / window.noisy[0][plane].size


def _term_flicker(
    steps: Sequence[LightChange], moments: Doubles, plane: int, grain: float, estimator: _FlickerEstimator
) -> Doubles:
    """Return one plane's flicker, as the weight of each term."""
    # Made orthonormal over this picture, the terms are independent series, and their unit is a level.
    to_levels = np.linalg.cholesky(moments + np.eye(len(moments)) * 1e-6 * (1 + moments.trace())).T
    changes = np.array([step.fits[plane].weights for step in steps]) @ to_levels.T
    errors = np.sum(to_levels @ np.array([step.fits[plane].covariance for step in steps]) * to_levels, axis=2)
    groups, found = np.array([term.group for term in TERMS[plane > 0]]), np.zeros(len(moments))
    usual = float(np.median(errors))
    for group, scene_factor in enumerate(_SCENE_FACTORS[plane > 0]):
        chosen = groups == group
        found[chosen] = estimator.flicker(
            changes[:, chosen], errors[:, chosen], usual, grain, scene_factor, colour=plane > 0
        )
    return np.asarray(np.linalg.solve(to_levels, found), np.float64)


def _band_flicker(steps: Sequence[LightChange], luma: float, grain: float, estimator: _FlickerEstimator) -> Doubles:
    """Return the flicker in bands, as a gain for each row of the thumbnail."""
    rows = np.arange(len(steps[0].bands))
    travel = np.concatenate([[0], np.cumsum([step.vertical_shift for step in steps])])
    shifts = travel[estimator.at] - travel[1:]
    followed = [np.interp(rows + shift, rows, step.bands) for step, shift in zip(steps, shifts, strict=True)]
    to_levels = dct_basis(len(rows))[: len(rows) // 2] * (luma + 1e-3) / np.sqrt(len(rows))
    changes = np.array(followed) @ to_levels.T
    errors = np.square(np.array([step.band_errors for step in steps]) @ to_levels.T).sum(axis=1)
    found = np.zeros(len(to_levels))
    for start in range(0, len(found), _BAND_GROUP):
        chosen = slice(start, start + _BAND_GROUP)
        usual = float(np.median(errors[:, chosen]))
        found[chosen] = estimator.flicker(
            changes[:, chosen], errors[:, chosen], usual, grain, _SCENE_FACTOR_OF_BANDS, rolling=True
        )
    return np.asarray(found @ to_levels * len(rows) / (luma + 1e-3) ** 2)


def _corrected(
    frame: Planes, plane: int, weights: Doubles, bands: Doubles, unclipped: Doubles, neutral: float
) -> Floats:
    values = frame[plane]
    rows, columns = values.shape
    by_kind = np.zeros((4, DEGREE + 1, DEGREE + 1))
    by_kind[tuple(np.transpose(TERMS[plane > 0])[:3])] = weights
    factors = np.einsum("dy,kda->yka", polynomials(rows), by_kind / UNIT ** np.array([1, 0, 1, 2])[:, None, None])
    centres = (np.arange(rows) + 0.5) * len(bands) / rows - 0.5
    factors[:, GAIN, 0] += np.interp(centres, np.arange(len(bands)), bands) / UNIT
    out = np.empty(values.size + LANES, np.float32)
    low, high = np.clip(unclipped, -1e30, 1e30)
    arguments = np.ascontiguousarray(factors, np.float32), polynomials(columns), neutral if plane else 0.0, low, high
    subtract_flicker(values, resized(frame[0], values.shape), *arguments, out)
    return out[: values.size].reshape(values.shape)


@kernel
def subtract_flicker(
    plane: Floats, luma: Floats, factors: Floats, across: Floats, neutral: float, low: float, high: float, out: Floats
) -> None:
    """Subtract the flicker. `factors` is (rows, kinds, polynomials); luma at `low` or `high` stays as it is."""
    rows, columns = plane.shape
    for y in range(rows):
        for x in range(0, columns, LANES):
            count = min(columns - x, LANES)
            gain = offset = splat(0.0)
            for degree in range(DEGREE + 1):
                shape = load_first(across, degree * columns + x, count)
                gain, offset = gain + shape * factors[y, GAIN, degree], offset + shape * factors[y, OFFSET, degree]
            value, light = load_first(plane, y * columns + x, count), load_first(luma, y * columns + x, count)
            change = offset + gain * (value - neutral) + light * (factors[y, TINT, 0] + light * factors[y, CURVE, 0])
            # The terms were fitted halfway between the values before and after.
            change = change / maximum(1.0 + 0.5 * gain, 0.5)
            release = _RELEASE + 1.5 * magnitude(change)
            share = minimum(maximum((minimum(light - low, high - light) - 1.0) / release, 0.0), 1.0)
            store(out, y * columns + x, value - share * change)
