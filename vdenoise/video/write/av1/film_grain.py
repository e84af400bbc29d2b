"""AV1's model of grain (section 7.18.3 of its specification), fitted to a sample.

A decoder runs white noise through a causal filter, and scales the result by a curve over the brightness.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.grain import LAG, TONES, GrainSample

# The neighbours that the filter reads, in the order of its coefficients.
NEIGHBOURS = np.array([(y, x) for y in range(-LAG, 1) for x in range(-LAG, LAG + 1) if (y, x) < (0, 0)])
# The weights of chroma and of luma, and the offset, that make chroma's curve one over luma alone.
BY_LUMA = 128, 192, 256

_WHITE_SIGMA = 32  # Of the decoder's noise, in 8-bit levels.
_LARGEST_SIGMA = 48  # It clips filtered noise at 128.
_MOST_POINTS = 14, 10, 10
_TONE_CENTRES = (np.arange(TONES) + 0.5) * 256 / TONES
_LEAST_SAMPLES = 100  # A tone with fewer takes its level from its neighbours.
# All of a frame's grain is cut from one block of 64x64. With more power at the largest scale, that would flicker.
_MOST_GAIN, _MOST_POWER_AT_ZERO = 6, 60
_RESPONSE_SIDE = 64


@dataclass(frozen=True)
class FilmGrain:
    """The parameters that differ between our frames.

    Attributes:
        points: For each plane, its curve as pairs of luma and scale.
        coefficients: For each plane, those of `NEIGHBOURS`, in units of 2 ** -`coefficient_shift`.
    """

    points: tuple[tuple[tuple[int, int], ...], ...]
    coefficients: tuple[tuple[int, ...], ...]
    coefficient_shift: int
    grain_scale_shift: int
    scaling_shift: int

    @classmethod
    def fitted(cls, sample: GrainSample | None) -> Self:
        """Return the model of a sample, for three planes. Those that it lacks get no grain."""
        filters = [np.zeros(len(NEIGHBOURS))] * 3
        curves = [(np.array([0, 255]), np.zeros(2))] * 3
        for plane in range(len(sample.counts) if sample else 0):
            assert sample
            filters[plane] = _filter(sample.products[plane])
            curves[plane] = _curve(sample.counts[plane], sample.squares[plane], _MOST_POINTS[plane])
        coefficient_shift = _largest_shift(np.abs(filters).max(), 127, range(6, 10))
        coefficients = np.rint(np.multiply(filters, 2**coefficient_shift)).clip(-128, 127).astype(int)
        gains = [_response(own / 2**coefficient_shift)[0] for own in coefficients]
        grain_scale_shift = int(np.clip(np.ceil(np.log2(_WHITE_SIGMA * max(gains) / _LARGEST_SIGMA)), 0, 3))
        scales = [
            levels * 2**grain_scale_shift / (_WHITE_SIGMA * gain)
            for (_, levels), gain in zip(curves, gains, strict=True)
        ]
        scaling_shift = _largest_shift(max(own.max() for own in scales), 255, range(8, 12))
        points = tuple(
            tuple(zip(tones.tolist(), np.rint(own * 2**scaling_shift).clip(0, 255).astype(int).tolist(), strict=True))
            for (tones, _), own in zip(curves, scales, strict=True)
        )
        return cls(
            points, tuple(map(tuple, coefficients.tolist())), coefficient_shift, grain_scale_shift, scaling_shift
        )


def is_alike(one: GrainSample, other: GrainSample) -> bool:
    """Tell whether the model of `one` would pass for that of the `other`."""
    for plane, (counts, squares) in enumerate(zip(other.counts, other.squares, strict=True)):
        tones, levels = _curve(one.counts[plane], one.squares[plane], _MOST_POINTS[plane])
        error = np.interp(_TONE_CENTRES, tones, levels) - np.sqrt(squares / np.maximum(counts, 1))
        chance = TONES / counts.sum()
        if counts @ error**2 > (0.1**2 + chance) * squares.sum() + 0.05**2 * counts.sum():
            return False
        first, second = (own.products[plane] / (own.products[plane, 0, 2 * LAG] or 1) for own in (one, other))
        if np.abs(first - second).max() > 0.08 + 2 * chance**0.5:
            return False
    return True


def seed_of(number: int) -> int:
    """Return a seed that is never 0, and unlike that of any frame or scene nearby."""
    return 1 + (number + 1) * 40503 % 65521


def _largest_shift(value: float, limit: int, shifts: range) -> int:
    return max((shift for shift in shifts if value * 2**shift <= limit), default=shifts[0])


def _curve(counts: NDArray[np.float64], squares: NDArray[np.float64], most: int) -> tuple[NDArray, NDArray]:
    """Return at most so many tones, which span those that were seen, and the grain's level at each."""
    seen = _TONE_CENTRES[counts >= min(_LEAST_SAMPLES, counts.max())]
    tones = np.unique(np.linspace(seen[0], seen[-1], min(most, len(seen))).round().astype(int))
    shares = np.stack([np.interp(_TONE_CENTRES, tones, own) for own in np.eye(len(tones))])
    prior = _LEAST_SAMPLES / 10 * np.array([squares.sum() / max(counts.sum(), 1), 1])
    levels = np.sqrt((shares @ squares + prior[0]) / (shares @ counts + prior[1]))
    return (tones, levels) if len(tones) > 1 else (np.array([0, 255]), levels.repeat(2))


def _filter(products: NDArray[np.float64]) -> NDArray[np.float64]:
    """Solve the Yule-Walker equations. White noise is added to the sample until the filter is tame."""
    if (power := products[0, 2 * LAG]) <= 0:
        return np.zeros(len(NEIGHBOURS))

    def correlation(offsets: NDArray[np.int64]) -> NDArray[np.float64]:
        down, across = np.moveaxis(offsets, -1, 0)
        return products[np.abs(down), np.where(down < 0, -across, across) + 2 * LAG] / power

    among, towards = correlation(NEIGHBOURS[:, None] - NEIGHBOURS), correlation(NEIGHBOURS)
    for white in 0.01 * 2.0 ** np.arange(12):
        solved = np.linalg.lstsq(among + white * np.eye(len(among)), towards)[0]
        gain, at_zero = _response(solved)
        if gain <= _MOST_GAIN and at_zero <= _MOST_POWER_AT_ZERO:
            return solved
    return np.zeros(len(NEIGHBOURS))


def _response(coefficients: NDArray[np.float64]) -> tuple[float, float]:
    """Return a filter's gain on white noise, and its power at zero frequency over the mean. Infinite if unstable."""
    taps = np.zeros((_RESPONSE_SIDE, _RESPONSE_SIDE))
    taps[tuple(NEIGHBOURS.T)], taps[0, 0] = -coefficients, 1
    power = 1 / np.maximum(np.abs(np.fft.fft2(taps)) ** 2, 1e-12)
    if abs(np.log(power).mean()) > 0.02:  # It is 0 for a stable filter whose first tap is 1.
        return np.inf, np.inf
    return float(np.sqrt(power.mean())), float(power[0, 0] / power.mean())
