"""Telling flicker from real changes of light, in series of changes from frame to frame.

A series is flicker, which forgets its past within a few frames, plus a trend, plus errors of measurement. All are
Gaussian, and several kinds of each are weighed by how likely they make the series. A change far beyond the flicker's
size is a flash, a cut or a lamp, and says nothing about either.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from vdenoise.robust import trimmed_mean
from vdenoise.stages.film.light import Doubles

_FAINTEST = 0.3  # Levels.
_SUDDEN = 4.5  # Deviations of the flicker's own changes.
_EVENT_COST = 7.0  # The log of the odds against a given flash or lamp.
_FEWEST_STEPS = 3


class ChangeSeries(NamedTuple):
    """Some series of changes of light that are taken to flicker alike.

    Attributes:
        changes: (steps, series), in levels. Step 0 leads to frame 1.
        errors: The variance of each step's measurement.
        threshold: The deviation of the largest flicker that the scene's own light could pass for.
        rolling: Whether they are bands, which may roll slowly, and have no trend.
    """

    changes: Doubles
    errors: Doubles
    threshold: float
    rolling: bool = False


def flicker_size(changes: Doubles) -> float:
    """Estimate the flicker's deviation from second differences, which a fade lacks and a flash has only a few of."""
    sizes = np.abs(np.diff(changes, axis=0))
    middle = trimmed_mean(sizes, len(sizes) // 4, len(sizes) // 3)
    return float(np.sqrt(np.mean(np.square(middle)) / 6) / 0.62)


def flicker_at(frame: int, series: ChangeSeries, real: np.ndarray, sensitivity: float) -> tuple[Doubles, np.ndarray]:
    """Return the flicker of each series in one frame, and `real` with any further steps that are real changes.

    The flicker is exactly zero unless it is likelier than none.
    """
    changes, size = series.changes, flicker_size(series.changes)
    nothing = np.zeros(changes.shape[1])
    if not series.rolling:
        surprise = np.sqrt(np.mean(np.square(changes - np.median(changes, axis=0)), axis=1))
        real = real | (surprise > _SUDDEN * np.sqrt(2 * sensitivity) * max(size, _FAINTEST))
    if size * sensitivity <= max(series.threshold, _FAINTEST / np.sqrt(changes.shape[1])):
        return nothing, real
    covariances, links, priors = _models(len(real), series.rolling)
    flickers = links.any(axis=(1, 2))
    while len(kept := np.flatnonzero(~real)) >= _FEWEST_STEPS:
        covariance = covariances[:, kept][:, :, kept] + np.diag(series.errors[kept] / size**2 + 1e-3)
        inverse = np.linalg.inv(covariance)
        solved = inverse @ changes[kept]
        misfit = np.sum(solved * changes[kept], axis=(1, 2)) + 1e-12  # Each model is taken at its own best size.
        scores = priors - 0.5 * changes.shape[1] * (len(kept) * np.log(misfit) + np.linalg.slogdet(covariance)[1])
        if changes.shape[1] == 1 and real.sum() < len(real) // 3:
            events = _events(len(real))[:, kept]
            relief = np.square(solved[..., 0] @ events.T) / (np.sum(events @ inverse * events, axis=2) + 1e-9)
            with_event = scores[:, None] - 0.5 * (len(kept) - 1) * np.log(
                np.maximum(1 - relief / misfit[:, None], 1e-9)
            )
            if with_event.max() > scores.max() + _EVENT_COST * sensitivity:
                real = real | (_events(len(real))[with_event.max(axis=0).argmax()] != 0)
                continue
        odds = np.exp(scores - scores.max())
        found = odds @ np.einsum("mk,mks->ms", links[:, frame][:, kept], solved) / odds.sum()
        # What was taken for flicker may have been little but the events' edges.
        size = min(size, 2 * float(np.sqrt(odds @ misfit / odds.sum() / changes[kept].size)))
        if odds[flickers].sum() < odds[~flickers].sum() or size * sensitivity <= series.threshold:
            break
        return found * (1 - (series.threshold / sensitivity / size) ** 3), real
    return nothing, real


@cache
def _events(steps: int) -> Doubles:
    """Return as (events, steps) the changes made by a lamp, a flash, and a flash with an afterglow, at each time."""
    lamps = np.eye(steps + 2)[:, 1:-1]
    flashes = (lamps[:-1] - lamps[1:])[1:-1]
    return np.concatenate([lamps[1:-1], flashes, flashes[:-1] + 0.5 * flashes[1:]])


@cache
def _models(steps: int, rolling: bool) -> tuple[Doubles, Doubles, Doubles]:
    """Return each model's covariance of the changes, its covariance of the flicker with them, and its log prior."""
    time = np.arange(steps + 1)
    apart, difference = np.abs(time[:, None] - time), np.diff(np.eye(steps + 1), axis=0)
    slope, turning = np.ones((steps, steps)), np.exp(-apart[1:, 1:] / 12)
    # From steady light to a fade that starts or ends here. Slopes are in flickers a frame.
    trends = [(0.0, 2e-4 * slope), (-3.0, 0.03 * slope), (-4.0, 2 * slope), (-4.5, 0.3 * turning), (-5.0, 6 * turning)]
    models = []
    for prior, memory in ((0.0, 0.0), (-0.5, 0.55)):
        link = memory**apart @ difference.T
        models += [(difference @ link + trend, link, prior + odds) for odds, trend in trends[: 1 if rolling else None]]
    if rolling:
        link = (0.5 * np.exp(-np.square(apart) / 4) + 0.02 * (apart == 0)) @ difference.T
        models.append((difference @ link, link, 0.0))
    for length in (8,) if rolling else (2.5, 5):  # No flicker, but light that swells and wanes.
        swell = np.exp(-0.5 * np.square(apart[1:, 1:] / length)) + 0.01 * np.eye(steps)
        models.append((4 * length * swell, np.zeros_like(link), -2.0))
    covariances, links, priors = map(np.array, zip(*models, strict=True))
    return covariances, links, priors
