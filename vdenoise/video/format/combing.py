"""Detection of interlacing from the picture: were a frame's two fields taken at different times?

If the top field comes first, then wherever the picture is getting brighter its even rows are darker than its odd ones,
by about half of the change from frame to frame. So the comb, the difference between the fields, follows the motion.
Stripes, fine detail and row noise make a comb too, but one that has nothing to do with the motion.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats

LEAST_SIDE = 80  # A smaller picture has too few tiles to judge by.
_TILE = 8
_COLUMNS = 180  # About as many are left of any picture, by averaging, which also calms the noise.
_LEAST_MOTION = 0.25  # A mean square, in 8-bit levels.
# The mean lag times its mean certainty. Progressive test cards reach 0.55, and progressive camera footage 0.1.
_CONVINCING = 1.0
_LEAST_LAG = 0.08
_MOST_LEFT_OUT = 5.0  # Noise hides some of the slope, so beside much of it the rest may be the same thing.
_MOST_CLEAN_PAIRS = 2  # Of neighbouring frames, in a row, in 3:2 pulldown.


@dataclass(frozen=True)
class Combing:
    """The interlacing that some consecutive frames show. If `telecined`, only some are combed (3:2 pulldown)."""

    top_first: bool
    telecined: bool


class _FieldSignals(NamedTuple):
    """The mean of a frame's fields, its vertical slope, and half the top field less the bottom one."""

    mean: Floats
    slope: Floats
    comb: Floats


def combing_of(lumas: Iterable[Floats]) -> Combing | None:
    """Return the interlacing that these frames show, or None if they are progressive or move too little."""
    pairs = starmap(_lag, pairwise(map(_field_signals, lumas)))
    first = list(islice(pairs, _MOST_CLEAN_PAIRS + 1))
    if all(lag * certainty <= _CONVINCING / 2 for lag, certainty in first):
        return None  # Without reading on.
    measured = np.array([*first, *pairs])
    if len(measured) < 2:
        return None
    lags, certainties = (measured * np.sign(measured[:, 1].sum())).T
    evidence = lags * np.abs(certainties)
    is_steady = np.sum(evidence > _CONVINCING / 2) >= 2 and evidence.min() > -_CONVINCING / 2
    if not is_steady or lags.mean() < _LEAST_LAG or lags.mean() * certainties.mean() < _CONVINCING:
        return None
    return Combing(bool(measured[:, 1].sum() > 0), bool(np.sum(lags < 0.15 * lags.max()) >= 2))


def _field_signals(luma: Floats) -> _FieldSignals:
    step = max(1, luma.shape[1] // _COLUMNS)
    rows, columns = (luma.shape[0] - 4) // _TILE * _TILE + 4, luma.shape[1] // step // _TILE * _TILE
    small = resized(luma[:rows, : columns * step], (rows, columns))
    small = small - small.mean(axis=1, keepdims=True)  # Row noise, flicker, and stripes from side to side.
    first, second, third, fourth, fifth = (small[top : rows - 4 + top] for top in range(5))
    own, other = (first + 6 * third + fifth) / 16, (second + fourth) / 4
    signs = np.resize(np.array([1, -1], np.float32), (rows - 4, 1))
    return _FieldSignals(own + other, (fifth - first) / 8 + (fourth - second) / 4, (own - other) * signs)


def _lag(before: _FieldSignals, after: _FieldSignals) -> tuple[float, float]:
    """Return the bottom field's lag behind the top one, in half frames, and how many standard errors that is from 0.

    The lag is near 1 or -1 for slow interlaced motion and less for fast.
    """
    picture, motion = before.mean + after.mean, after.mean - before.mean
    # In a fade, scan lines would follow the change.
    motion -= picture * np.float32((motion * picture).sum() / (np.square(picture).sum() + 1e-9))
    moving = _by_tile(motion, motion)
    combed, together, left_out = np.zeros((3, len(moving)))
    for frame in (before, after):
        # Doubled rows, and graphics drawn on even rows, have a comb that follows the slope. That part is left out.
        steepness = _by_tile(frame.slope, frame.slope) + 1e-9
        of_motion, of_comb = _by_tile(motion, frame.slope), _by_tile(frame.comb, frame.slope)
        moving -= of_motion**2 / steepness / 2
        combed += (_by_tile(frame.comb, frame.comb) - of_comb**2 / steepness) / 2
        together += _by_tile(motion, frame.comb) / 2
        left_out += of_motion * of_comb / steepness / 2
    calm, busy = np.quantile(moving, (0.1, 0.6))
    # Strong edges count for more than noise, but not by their squares, or a few would decide.
    weights = (moving > max(busy, _LEAST_MOTION)) / np.sqrt(np.abs(combed) + np.abs(moving) / 16 + 1e-9)
    votes = (left_out - together) * weights
    if not votes.any() or -(left_out * weights).sum() / votes.sum() > _MOST_LEFT_OUT:
        return 0.0, 0.0
    return 4 * votes.sum() / ((moving - calm / 2) * weights).sum(), votes.sum() / np.sqrt(np.square(votes).sum())


def _by_tile(first: Floats, second: Floats) -> NDArray[np.float64]:
    """Return the mean of the two planes' product in each tile."""
    return resized(first * second, (len(first) // _TILE, first.shape[1] // _TILE)).astype(np.float64).ravel()
