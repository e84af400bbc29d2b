"""Finding one frame's flicker from the changes of light around it, and taking it out."""

from collections.abc import Sequence

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.vector import load_first, magnitude, maximum, minimum, splat, store
from vdenoise.stages.film.light import BEND, DEGREE, GAIN, OFFSET, TERMS, TINT, UNIT, Doubles, LightChange, polynomials
from vdenoise.stages.film.trend import Series, flicker_at, flicker_size
from vdenoise.stages.protocol import Window

_FEWEST_STEPS = 4
_BAND_GROUP = 6  # Vertical frequencies that are judged together.
# Dappled light and flare are uneven, so they leave errors beyond the noise's. For each group of terms, and for bands,
# this many times that excess may be the scene's own.
_FEIGNED = (18, 8, 13, 8, 6, 4, 7, 6), (10, 10, 10, 6)
_FEIGNED_BANDS = 5
_CHANCE = 2.2  # And this many times the whole error may be chance.
_HIDDEN = 0.15  # The share of the error that may be the scene's though it passes for noise, as spray does.
_ENOUGH_STEPS = 10  # Fewer show the size of flicker only roughly.
_LONE_COLOUR = 4.0  # Levels. Less is left where brightness is steady, since colour seldom flickers by itself.
_RELEASE = 6.0  # Levels from a pinned end of the range to the full correction, if that is slight.


def steadied(window: Window, sensitivity: float) -> Planes:
    frame = window.noisy[window.own.start]
    first = 0 if window.evidence[0].fits else 1
    steps: Sequence[LightChange] = window.evidence[first:]
    at = window.own.start + 1 - first
    if len(steps) < _FEWEST_STEPS:
        return frame
    judge = _Judge(at, len(steps), sensitivity)
    moments = [np.mean(plane, axis=0) for plane in zip(*(one.moments for one in window.evidence), strict=True)]
    weights = [
        _term_flicker(steps, moments[plane], plane, _grain_error(window, plane), judge) for plane in range(len(frame))
    ]
    bands = _band_flicker(steps, float(np.sqrt(moments[0][0, 0])), _grain_error(window, 0), judge)
    free = np.sort([step.free for step in steps], axis=0)[len(steps) // 2]
    return tuple(
        _relit(frame, plane, weights[plane], bands, free, window.neutral) if one.any() or bands.any() else frame[plane]
        for plane, one in enumerate(weights)
    )


class _Judge:
    """Finds the flicker of frame `at` in group after group. The first, the whole picture's gain, informs the rest."""

    def __init__(self, at: int, steps: int, sensitivity: float) -> None:
        self.at, self._sensitivity = at, sensitivity
        self._real = np.zeros(steps, bool)
        self._wariness: float | None = None

    def flicker(
        self,
        changes: Doubles,
        errors: Doubles,
        usual: float,
        grain: float,
        feigned: float,
        *,
        rolling: bool = False,
        colour: bool = False,
    ) -> Doubles:
        """`errors` are the variances of the changes, `usual` that of their kind, and `grain` the part due to noise."""
        feigned *= self._wariness or 1
        doubt = float(np.sqrt(_CHANCE**2 * usual + feigned**2 * max(usual - grain, _HIDDEN * usual)))
        doubt *= max(_ENOUGH_STEPS / len(changes), 1) ** 0.5
        if colour and (self._wariness or 0) >= 1:
            doubt = max(doubt, _LONE_COLOUR)
        series = Series(changes, errors.mean(axis=1), doubt, rolling)
        found, real = flicker_at(self.at, series, self._real, self._sensitivity)
        if self._wariness is None:  # Where the whole picture plainly flickers, its parts probably do too.
            self._real, self._wariness = real, float(np.clip(doubt / max(flicker_size(changes), 1e-6), 0.25, 1.25))
        return found


def _grain_error(window: Window, plane: int) -> float:
    """The variance that noise alone gives the change of one term."""
    noise = window.noise[window.own.start][plane]
    return noise.sigma**2 * 3 * float(noise.dct_variance(8, 8)[0, 0]) / window.noisy[0][plane].size


def _term_flicker(steps: Sequence[LightChange], moments: Doubles, plane: int, grain: float, judge: _Judge) -> Doubles:
    """The weights of the terms."""
    # Made orthonormal over this picture, the terms are independent series, and their unit is a level.
    to_levels = np.linalg.cholesky(moments + np.eye(len(moments)) * 1e-6 * (1 + moments.trace())).T
    changes = np.array([step.fits[plane].weights for step in steps]) @ to_levels.T
    errors = np.sum(to_levels @ np.array([step.fits[plane].covariance for step in steps]) * to_levels, axis=2)
    groups, found = np.array([term.group for term in TERMS[plane > 0]]), np.zeros(len(moments))
    usual = float(np.median(errors))
    for group, feigned in enumerate(_FEIGNED[plane > 0]):
        chosen = groups == group
        found[chosen] = judge.flicker(changes[:, chosen], errors[:, chosen], usual, grain, feigned, colour=plane > 0)
    return np.asarray(np.linalg.solve(to_levels, found), np.float64)


def _band_flicker(steps: Sequence[LightChange], luma: float, grain: float, judge: _Judge) -> Doubles:
    """The gain of each row of the thumbnail."""
    rows = np.arange(len(steps[0].bands))
    climbs = np.concatenate([[0], np.cumsum([step.climb for step in steps])])
    shifts = climbs[judge.at] - climbs[1:]
    followed = [np.interp(rows + shift, rows, step.bands) for step, shift in zip(steps, shifts, strict=True)]
    to_levels = dct_basis(len(rows))[: len(rows) // 2] * (luma + 1e-3) / np.sqrt(len(rows))
    changes = np.array(followed) @ to_levels.T
    errors = np.square(np.array([step.band_errors for step in steps]) @ to_levels.T).sum(axis=1)
    found = np.zeros(len(to_levels))
    for start in range(0, len(found), _BAND_GROUP):
        chosen = slice(start, start + _BAND_GROUP)
        usual = float(np.median(errors[:, chosen]))
        found[chosen] = judge.flicker(changes[:, chosen], errors[:, chosen], usual, grain, _FEIGNED_BANDS, rolling=True)
    return np.asarray(found @ to_levels * len(rows) / (luma + 1e-3) ** 2)


def _relit(frame: Planes, plane: int, weights: Doubles, bands: Doubles, free: Doubles, neutral: float) -> Floats:
    values = frame[plane]
    rows, columns = values.shape
    by_kind = np.zeros((4, DEGREE + 1, DEGREE + 1))
    by_kind[tuple(np.transpose(TERMS[plane > 0])[:3])] = weights
    factors = np.einsum("dy,kda->yka", polynomials(rows), by_kind / UNIT ** np.array([1, 0, 1, 2])[:, None, None])
    centres = (np.arange(rows) + 0.5) * len(bands) / rows - 0.5
    factors[:, GAIN, 0] += np.interp(centres, np.arange(len(bands)), bands) / UNIT
    out = np.empty(values.size + LANES, np.float32)
    low, high = np.clip(free, -1e30, 1e30)
    arguments = np.ascontiguousarray(factors, np.float32), polynomials(columns), neutral if plane else 0.0, low, high
    relight(values, resized(frame[0], values.shape), *arguments, out)
    return out[: values.size].reshape(values.shape)


@kernel
def relight(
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
            change = offset + gain * (value - neutral) + light * (factors[y, TINT, 0] + light * factors[y, BEND, 0])
            # The terms were fitted halfway between the values before and after.
            change = change / maximum(1.0 + 0.5 * gain, 0.5)
            release = _RELEASE + 1.5 * magnitude(change)
            freedom = minimum(maximum((minimum(light - low, high - light) - 1.0) / release, 0.0), 1.0)
            store(out, y * columns + x, value - freedom * change)
