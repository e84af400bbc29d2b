"""The change of light between two frames, measured along the motion on thumbnails.

In each plane the change is a sum of `TERMS`: a gain and an offset that vary smoothly over the picture, and a tone
curve. Luma also has a gain for each row. Every figure has an error, found from how well parts of the picture agree.
"""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from vdenoise.flow.dense import destinations, is_inside
from vdenoise.flow.dis import fast_dis_flow
from vdenoise.flow.resampling import resized, sampled
from vdenoise.frames import Floats, Planes
from vdenoise.robust import median_magnitude
from vdenoise.stages.protocol import Window

Doubles = NDArray[np.float64]

DEGREE = 4
# What a term multiplies: the plane's own value, 1, luma, or luma squared.
GAIN, OFFSET, TINT, CURVE = range(4)
UNIT = 128.0  # Levels. Values are divided by it, so that all terms are of a size.
_THUMBNAIL = 96, 128
_BLOCKS = 6, 8  # Errors within one block are taken to be one error.
_CELLS_ACROSS = 32
_ROUNDS = 3
# Where the picture cannot tell two causes apart, as in a plain sky, these costs choose the simpler.
_TERM_COST, _BAND_COST = 3e-4, 0.08
_LEAST_SPREAD = 0.15  # Levels. Rounding alone leaves cells this uncertain.


class LightTerm(NamedTuple):
    """One term of the change: `kind` times Legendre polynomials down and across. Those of a `group` flicker alike."""

    kind: int
    down: int
    across: int
    group: int


def _regional(kind: int, degrees: range, group: int) -> list[LightTerm]:
    return [LightTerm(kind, down, degree - down, group) for degree in degrees for down in range(degree + 1)]


# The likeliest come first: each explains only what those before it leave.
TERMS = (
    [
        LightTerm(GAIN, 0, 0, 0),
        LightTerm(OFFSET, 0, 0, 1),
        *(term for degree in range(1, DEGREE + 1) for term in _regional(GAIN, range(degree, degree + 1), 1 + degree)),
        LightTerm(CURVE, 0, 0, 6),
        *_regional(OFFSET, range(1, 3), 7),
    ],
    [LightTerm(GAIN, 0, 0, 0), LightTerm(TINT, 0, 0, 1), LightTerm(OFFSET, 0, 0, 2), *_regional(GAIN, range(1, 3), 3)],
)


class TermFit(NamedTuple):
    """The weights of one plane's terms, and their covariance."""

    weights: Doubles
    covariance: Doubles


class LightChange(NamedTuple):
    """The change of light from the frame before to this one. The first frame of a scene has only `moments`.

    Attributes:
        moments: For each plane, the mean products of its terms in this frame.
        bands: The change of gain in each row of the thumbnail, beyond the terms.
        band_errors: (parts, rows): the share of each part of the width in the error of `bands`.
        vertical_shift: How many rows lower the picture was.
        unclipped: The range of luma outside which the picture cannot change, as in black bars.
    """

    moments: list[Doubles]
    fits: list[TermFit] = []  # noqa: RUF012
    bands: Doubles = np.zeros(0)
    band_errors: Doubles = np.zeros(0)
    vertical_shift: float = 0.0
    unclipped: tuple[float, float] = (-np.inf, np.inf)


@cache
def polynomials(size: int) -> Floats:
    """Return the Legendre polynomials at the centres of `size` pixels, as (DEGREE + 1, size)."""
    return np.ascontiguousarray(legvander((np.arange(size) + 0.5) / size * 2 - 1, DEGREE).T, np.float32)


def light_change(window: Window) -> LightChange:
    """Measure how the light changed from the window's first frame to its own."""
    own = _thumbnails(window.noisy[window.own.start], window.neutral)
    cells = [_cells(plane, index) for index, plane in enumerate(own)]
    designs = (_design(plane, resized(cells[0], plane.shape), index) for index, plane in enumerate(cells))
    moments = [(design @ design.T).astype(np.float64) / design.shape[1] for design in designs]
    if window.own.start == 0:
        return LightChange(moments)
    earlier = _thumbnails(window.noisy[0], window.neutral)
    unclipped = _unclipped_range(own[0], earlier[0])
    moved, trust, vertical_shift = _aligned(own[0], earlier, unclipped)
    luma, results = _cells((own[0] + moved[0]) / 2, 0), []
    for index, (now, before) in enumerate(zip(cells, map(_cells, moved, range(3)), strict=False)):
        design = _design((now + before) / 2, resized(luma, now.shape), index)
        weights = np.reciprocal(_cells(np.reciprocal(trust), index))
        results.append(_robust_fit(design, now - before, weights, banded=index == 0))
    _, bands, band_errors = results[0]
    return LightChange(moments, [fit for fit, _, _ in results], bands, band_errors, vertical_shift, unclipped)


def _thumbnails(frame: Planes, neutral: float) -> list[Floats]:
    rows, columns = frame[0].shape
    shape = min(_THUMBNAIL[0], rows // 12 * 12), min(_THUMBNAIL[1], columns // 16 * 16)
    return [resized(plane, shape) - np.float32(neutral if index else 0) for index, plane in enumerate(frame)]


def _cells(thumbnail: Floats, plane: int) -> Floats:
    """Average a thumbnail into the cells that the terms are fitted on. Luma keeps every row, for the bands."""
    rows, columns = thumbnail.shape
    return resized(thumbnail, (rows // 2, 8) if plane else (rows, _CELLS_ACROSS if columns >= _CELLS_ACROSS else 16))


def _design(values: Floats, luma: Floats, plane: int) -> Floats:
    """Return the design matrix, (terms, cells): the value of each term in each cell."""
    kinds, down, across, _ = np.transpose(TERMS[plane > 0])
    factors = np.stack([values / UNIT, np.ones_like(values), luma / UNIT, np.square(luma / UNIT)])
    shapes = polynomials(values.shape[0])[down, :, None] * polynomials(values.shape[1])[across, None]
    return (factors[kinds] * shapes).reshape(len(kinds), -1)


def _unclipped_range(luma: Floats, earlier: Floats) -> tuple[float, float]:
    """Return the levels at which luma is clipped, or infinities. Many cells lie right at them in both frames."""

    def floor(now: Floats, before: Floats) -> float:
        least = float(np.partition(now, now.size // 50, axis=None)[now.size // 50])
        held = min(np.mean(np.abs(one - least) < 0.6) for one in (now, before))
        return least if held > 0.025 and np.mean(now < least + 5) < 2 * held else -np.inf

    return floor(luma, earlier), -floor(-luma, -earlier)


def _aligned(luma: Floats, earlier: list[Floats], unclipped: tuple[float, float]) -> tuple[list[Floats], Floats, float]:
    """Return the earlier planes moved onto this frame, the weight of each pixel, and the median vertical motion."""
    detail, earlier_detail = _detail(luma), _detail(earlier[0])
    flow = fast_dis_flow(detail, earlier_detail, blur=3)
    x, y = destinations(flow)
    moved = [sampled(plane, x, y) for plane in earlier]
    mismatch = cv2.blur(np.square(np.subtract(detail, sampled(earlier_detail, x, y))), (5, 5))
    clipped = (np.minimum(luma, moved[0]) < unclipped[0] + 2) | (np.maximum(luma, moved[0]) > unclipped[1] - 2)
    trust = 1 / (1 + mismatch / (2 * np.median(mismatch[::3, ::3]) + 1e-5))
    return moved, np.where(is_inside(x, y) & ~clipped, trust, np.float32(1e-5)), float(np.median(flow[::3, ::3, 1]))


def _detail(luma: Floats) -> Floats:
    """Return the detail that neither a gain nor bands of light change."""
    logarithm = np.log(np.maximum(luma, 0) + np.float32(20))
    return np.asarray(np.tanh(4 * (logarithm - cv2.blur(logarithm, (13, 1)))), np.float32)


def _robust_fit(design: Floats, change: Floats, trust: Floats, *, banded: bool) -> tuple[TermFit, Doubles, Doubles]:
    """Fit the terms, and if `banded` the rows' gains, by reweighted least squares. Return both, with their errors."""
    rows, columns = change.shape
    gain, weight = design[0].reshape(change.shape), trust
    bands = np.zeros((rows, 1), np.float32)
    grid = design.reshape(-1, rows, columns)
    for _ in range(_ROUNDS):
        own = grid
        if banded:  # The rows' gains are eliminated. Their slight cost leaves to the terms what both could explain.
            support = (weight * gain * gain).sum(axis=1, keepdims=True)
            support += _BAND_COST * support.mean() + 1e-9
            own = grid - gain * (np.einsum("kyx,yx->ky", grid, weight * gain)[..., None] / support)
        weighted = (own * weight).reshape(design.shape)
        normal = (weighted @ design.T).astype(np.float64)
        ridge = np.diag(np.r_[1e-6, [_TERM_COST] * (len(design) - 1)] * weight.sum() + 1e-9)
        weights = np.linalg.solve(normal + ridge, weighted @ change.ravel())
        residual = change - (weights.astype(np.float32) @ design).reshape(change.shape)
        if banded:
            bands = (weight * gain * residual).sum(axis=1, keepdims=True) / support
            residual = residual - bands * gain
        spread = 1.5 * median_magnitude(residual[trust >= trust.mean() / 4]) + _LEAST_SPREAD
        weight = trust / np.square(1 + np.square(residual / np.float32(4 * spread)))
    pull = weight * residual
    down, across = _BLOCKS
    pulls = (design * pull.ravel()).reshape(-1, down, rows // down, across, columns // across).sum(axis=(2, 4))
    errors = np.linalg.solve((design * weight.ravel()) @ design.T + ridge, pulls.reshape(len(design), -1))
    band_errors = (pull * gain / support).reshape(rows, across, -1).sum(axis=2).T if banded else np.zeros(0)
    return TermFit(weights, errors @ errors.T), bands[:, 0].astype(np.float64), band_errors.astype(np.float64)
