"""Fitting how the noise's level varies with brightness, place and time, by one robust regression on the blocks."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.blocks import FREQUENCY_RANGES, NEAR, ORDER, PICTURE, TINY, Blocks
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.model import SHADING_SIZE, grid_weights
from vdenoise.robust import running_median

_CURVE_NODES = 12
_MIN_SPAN = 48.0  # Of brightness, in levels.
_ITERATIONS = 5
_QUIET_SHARE = 0.15  # Texture and failed alignment only add, so the fit passes above few of the blocks.
_SCATTER_PENALTY = 2.5
_CHANCE = 0.005  # The variance of a fitted curve in even noise over a picture.
_CHANCE_SCATTER = 0.08  # The variance of a block's activity in even Gaussian noise.
_MIN_CHANGE = np.float32(0.02)  # A quarter of what rounding adds. Beside none at all, any would be a huge gain.
_MAX_PUMPING = 0.02


@dataclass(frozen=True)
class LevelModel:
    """The three factors on the noise's variance, as logarithms, which add up.

    Attributes:
        curve: The factor at each value of `brightness`.
        shading: The factor at the nodes of a grid over the frame.
        gains: The factor of each sample.
    """

    brightness: Floats
    curve: Floats
    shading: Floats
    gains: Floats

    def at(self, blocks: Blocks, samples: np.ndarray) -> Floats:
        """Return the logarithm of each block's relative variance, given the sample that it came from."""
        down, across = (grid_weights(share, SHADING_SIZE) for share in blocks.place.T)
        shading = ((down @ self.shading) * across).sum(axis=1)
        curve = np.interp(blocks.brightness, self.brightness, self.curve)
        return (curve + shading + self.gains[samples]).astype(np.float32)


def fit_levels(blocks: Blocks, samples: np.ndarray, count: int) -> LevelModel:
    """Fit the three factors. What does not vary beyond chance comes out constant.

    `samples` gives the sample that each block came from, out of `count`.
    """
    observed = blocks.activity[:, PICTURE].mean(axis=1) if blocks.is_still else _change(blocks)
    low, high = np.quantile(blocks.brightness, (0.002, 0.998))
    span = max(float(high - low), _MIN_SPAN)
    down, across = (grid_weights(share, SHADING_SIZE) for share in blocks.place.T)
    terms = (
        grid_weights((blocks.brightness - low) / span, _CURVE_NODES),
        (down[:, :, None] * across[:, None]).reshape(len(blocks), -1),
        np.eye(count, dtype=np.float32)[samples],
    )
    # Texture never aligns perfectly, and that part of the change is not the noise's.
    texture = _coarseness(blocks) if blocks.is_still else blocks.around[:, :1] - blocks.around[:, -1:]
    solution, scatter = _regress(np.hstack([*terms, texture]), observed)
    if solution[-1] < 0:  # Then it marks frozen noise instead.
        solution, scatter = _regress(np.hstack([*terms, 0 * texture]), observed)
    curve, shading, gains = np.split(solution[:-1], [_CURVE_NODES, _CURVE_NODES + SHADING_SIZE**2])
    # Texture and a codec's patches scatter the blocks, and they also bend the fit.
    shrinkage = 1 / (1 + _SCATTER_PENALTY * scatter)
    # So does motion that is lost over time, where the far frame differs most.
    lost = blocks.around[:, -1] - blocks.around[:, min(NEAR, blocks.around.shape[1] - 1)]
    shading = shading * (1 - max(_correlation(terms[1] @ shading, lost), 0)) ** 2
    # Gains that jump to and fro are a codec's pumping, and what the median leaves of that is no trend.
    pumping = float(np.clip(-np.mean(np.diff(gains)[1:] * np.diff(gains)[:-1]), 0, _MAX_PUMPING)) if count > 3 else 0.0
    curve, shading, gains = (
        _shrunk(values * shrinkage, term.mean(axis=0), _CHANCE + 1 / len(blocks) + jitter)
        for values, term, jitter in zip((curve, shading, running_median(gains)), terms, (0, 0, pumping), strict=True)
    )
    brightness = np.linspace(low, low + span, _CURVE_NODES, dtype=np.float32)
    return LevelModel(brightness, curve, shading.reshape(SHADING_SIZE, -1), gains)


def _change(blocks: Blocks) -> Floats:
    """Return the logarithm of each block's change, mostly in the bands where blocks agree: picture sways the rest."""
    means = (FREQUENCY_RANGES / FREQUENCY_RANGES.sum(axis=0)).astype(np.float32)
    bands = np.log(blocks.energy[:, NEAR] @ means + _MIN_CHANGE)
    weights = 1 / (bands.var(axis=0) + TINY)
    return np.asarray(bands @ (weights / weights.sum()), np.float32)


def _regress(design: Floats, observed: Floats) -> tuple[np.ndarray, float]:
    """Fit a robust regression that passes above about _QUIET_SHARE of the observations, by reweighted least squares.

    Return the coefficients, and the variance among the observations that neither they nor chance explain.
    """
    observed = observed - np.quantile(observed, _QUIET_SHARE)
    residual, solution, scatter = observed, np.zeros(design.shape[1]), 0.0
    for _ in range(_ITERATIONS):
        weight = np.where(residual > 0, np.float32(_QUIET_SHARE), np.float32(1 - _QUIET_SHARE)) / (1 + residual**2)
        weight /= weight.sum()
        scatter = max(float(weight @ residual**2) - _CHANCE_SCATTER, 0)
        weighted = design.T * weight
        solution = np.linalg.solve(weighted @ design + _penalty(len(solution)), weighted @ observed)
        residual = observed - design @ solution.astype(np.float32)
    return solution, scatter


@cache
def _penalty(size: int) -> np.ndarray:
    """Return the quadratic penalty that keeps the curve and the shading smooth."""
    slopes, bends = (np.diff(np.eye(_CURVE_NODES), order, axis=0) for order in (1, 2))
    steps, same = np.diff(np.eye(SHADING_SIZE), axis=0), np.eye(SHADING_SIZE)
    grid = slice(_CURVE_NODES, _CURVE_NODES + SHADING_SIZE**2)
    penalty = 1e-5 * np.eye(size)  # The three terms share their constant.
    penalty[:_CURVE_NODES, :_CURVE_NODES] += 0.01 * bends.T @ bends + 0.002 * slopes.T @ slopes
    penalty[grid, grid] += 0.004 * (np.kron(steps.T @ steps, same) + np.kron(same, steps.T @ steps))
    return penalty


def _coarseness(blocks: Blocks) -> Floats:
    """Return (blocks, 1): how much more than most a block leans to low frequencies. Some tones occur only on edges."""
    coarse, fine = (
        blocks.energy[:, PICTURE, band].mean(axis=1) + TINY for band in (ORDER < BLOCK_SIZE / 2, ORDER >= BLOCK_SIZE)
    )
    leaning = np.log(coarse / fine)
    return np.asarray(np.maximum(leaning - np.quantile(leaning, _QUIET_SHARE), 0)[:, None], np.float32)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.mean((one - one.mean()) * other) / (one.std() * other.std() + TINY))


def _shrunk(values: np.ndarray, shares: Floats, chance: float) -> Floats:
    """Centre the values, and shrink them as far as chance could have made them: to nothing at most."""
    values = values - shares @ values
    variance = float(shares @ values**2)
    return (values * (1 - (chance / max(variance, chance)) ** 2)).astype(np.float32)
