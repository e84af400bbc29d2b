"""The noise floor of a set of blocks: what the quietest of them hold, by frequency or by group.

Picking the blocks with the least energy and then measuring that same energy would read too low. So a block is always
picked by its neighbours and by other coefficients than those measured. DCT coefficients whose indices differ in parity
are uncorrelated in any stationary noise with a symmetric spectrum, which makes the pick independent of the reading.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.blocks import Blocks
from vdenoise.noise.masks import SIZE

_TINY = np.float32(1e-8)
_FEWEST = 40
_FOLLOWING = 3.3  # The quietest and the next quietest together, as a multiple of the quietest.
_ROW, _COLUMN = np.divmod(np.arange(SIZE * SIZE), SIZE)
_IS_AC = (_ROW + _COLUMN > 0).astype(np.float32)
_QUARTERS = np.equal.outer(2 * (_ROW % 2) + _COLUMN % 2, np.arange(4)).astype(np.float32)
_HALVES = np.equal.outer((_ROW + _COLUMN) % 2, np.arange(2)).astype(np.float32)
_NEARBY = np.exp(-(np.subtract.outer(_ROW, _ROW) ** 2 + np.subtract.outer(_COLUMN, _COLUMN) ** 2) / 2.0) * _IS_AC
_NEARBY = (_NEARBY / _NEARBY.sum(axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True)
class Floor:
    """Readings of a variance, each with what is known about its accuracy.

    Attributes:
        variance: The mean energy of the quietest blocks.
        error: The standard error of its logarithm.
        doubt: The logarithm of how much more the next quietest blocks hold. It is near zero on pure noise. Where it
            is not, picture has probably leaked into the reading too, which is then only an upper bound.
    """

    variance: Floats
    error: Floats
    doubt: Floats


@dataclass(frozen=True)
class Reading:
    """Logarithms of variances, ready for a curve to be fitted to them.

    Attributes:
        bound: What was read. The truth is not above it, but for `error`.
        likely: The same without the picture that has probably leaked in.
        error: The standard error.
        slack: About how far under `bound` the truth may be.
    """

    bound: Floats
    likely: Floats
    error: Floats
    slack: Floats

    def shifted(self, offset: Floats) -> Self:
        return replace(self, bound=self.bound + offset, likely=self.likely + offset)


def by_frequency(blocks: Blocks, expected: Floats, share: float) -> Floor:
    """The floor of each of the 64 coefficients, relative to each block's `expected` variance."""
    energy, relative = blocks.energy, np.reciprocal(expected)
    context = blocks.context - np.log(expected)
    quiet, following = _split(len(blocks), share)

    def read(scores: Floats) -> tuple[Floats, Floats]:
        """By one row of scores, or by one for each parity class."""
        low, high = np.sort(scores, axis=1)[:, (quiet - 1, following - 1)].T[..., None]
        chosen = np.concatenate([scores <= low, (scores >= low) & (scores <= high)])
        means = (chosen * relative) @ energy / np.array([[np.count_nonzero(row)] for row in chosen], np.float32)
        reading, rest = (means.reshape(2, len(scores), -1) * _QUARTERS.T).sum(axis=1) + _TINY
        return reading, np.maximum(_NEARBY @ np.log(rest / reading), 0)

    rough, doubt = read(context[None])
    weights = (1 - _QUARTERS) * _telling(doubt)
    weights = weights / weights.sum(axis=0) / (_NEARBY @ rough)[:, None]
    reading, doubt = read(np.log(weights.T @ energy.T * relative + _TINY) + context)
    error = np.sqrt(2 / (quiet * blocks.weight.mean()))
    return Floor(reading, np.full_like(reading, error), doubt)


def by_group(blocks: Blocks, expected: Floats, shape: Floor, groups: np.ndarray, count: int, share: float) -> Floor:
    """The floor of each group of blocks, relative to `expected` times `shape`. An empty group has infinite error."""
    variance = _NEARBY @ shape.variance + _TINY
    power = _IS_AC * np.minimum(variance / variance.mean(), 1)
    measuring = _HALVES * (power / (1 + 10 * shape.doubt + (15 * shape.doubt) ** 2))[:, None]
    picking = _HALVES * _telling(shape.doubt)
    weights = np.hstack([measuring, picking])
    sums = (weights / weights.sum(axis=0) / variance[:, None]).T @ blocks.energy.T / expected
    scores = np.log(sums[[3, 2]] + _TINY) + blocks.context - np.log(expected)
    # Each half of the coefficients is read in the blocks that the other half picks.
    totals, tilted, numbers = np.zeros((3, count, 3))
    for values, telling, score in zip(sums[:2], sums[2:], scores, strict=True):
        cell = 3 * groups + _tiers(score, groups, count, share)
        totals += np.bincount(cell, values, 3 * count).reshape(count, 3)
        tilted += np.bincount(cell, telling, 3 * count).reshape(count, 3)
        numbers += np.bincount(cell, minlength=3 * count).reshape(count, 3)
    reading, rest, _ = (totals / np.maximum(numbers, 1) + _TINY).T
    freedom = numbers[:, 0] * blocks.weight.mean() * measuring.sum() ** 2 / np.square(measuring).sum() / 2
    error = np.sqrt(np.divide(2, freedom, out=np.full(count, np.inf), where=freedom > 0))
    doubt = np.where(numbers[:, 1] > 0, np.maximum(np.log(rest / reading), 0), 1)
    # A group that is all texture has no quieter blocks, but it leans towards the picture's frequencies.
    doubt = np.maximum(doubt, 1.5 * np.log((tilted[:, 0] + _TINY) / (totals[:, 0] + _TINY)))
    return Floor(*(values.astype(np.float32) for values in (reading, error, doubt)))


def _telling(doubt: Floats) -> Floats:
    """A column of weights. Coefficients that the picture leaks into tell best which blocks are free of it."""
    return (_IS_AC * (0.1 + np.minimum(doubt, 1))).astype(np.float32)[:, None]


def _tiers(score: Floats, groups: np.ndarray, count: int, share: float) -> np.ndarray:
    """For each block, 0 if it is among its group's quietest, 1 if among the next quietest, else 2."""
    sizes = np.bincount(groups, minlength=count)
    quiet = np.maximum(share * sizes, np.minimum(_FEWEST / 4, sizes / 2))[groups]
    rank = np.empty_like(groups)
    rank[np.argsort(groups.astype(np.float32) * 200 + score)] = np.arange(len(groups))
    rank -= (np.cumsum(sizes) - sizes)[groups]
    return (rank >= quiet).astype(np.intp) + (rank >= _FOLLOWING * quiet)


def _split(count: int, share: float) -> tuple[int, int]:
    """How many blocks are the quietest, and how many together with the next quietest."""
    quiet = max(round(share * count), min(_FEWEST, count // 2), 1)
    return quiet, min(round(_FOLLOWING * quiet), count)
