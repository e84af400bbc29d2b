"""Counts of photons, whose noise grows with their root, and Anscombe's transform, which makes it even.

A camera stores `offset + gain * photons` with some read noise. Its variance is then a straight line in the value,
`photon * (value - dark)`, where `dark` lies below the offset by as much as the read noise adds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats

BLOCK = 8
_SHIFT = 3 / 8
_HIGHEST_FLOOR = 100
_FEW_PHOTONS = 4
_BINS, _LEAST_BINS, _LEAST_BLOCKS = 14, 4, 6
_MEDIAN_SHARE = 0.9  # A block's variance is skewed, so its median is below its mean.
_LEAST_GROWTH = 4.0  # Of the variance, from dark to bright. Less gains little, and texture or clipping can feign it.
_MOST_MISFIT = 0.25
_MOST_COARSE = 2.5  # Beside the fine. In white noise they are equal, but the picture adds to it.
_MOST_STEPS = 64
_MANY_TIES = 0.002
_SQUARES = 8, 16, 32, 64  # Fast points need large squares, and few frames need many.
_LEAST_CHANGE = 0.6  # Of Poisson's. A sensor that counts at most one photon has a little less than that law gives.
_SURE = 4  # Standard errors.


@dataclass(frozen=True)
class ShotNoise:
    """A model of photon noise, in the clip's 8-bit levels.

    Attributes:
        photon: What one photon adds to a value.
        sigma: The noise at the clip's typical value. After the transform it is that everywhere.
        floor: The variance of the darkest areas, in photons. Values below theirs are their noise, which is no weaker.
        sparse: Whether whole patches count no photon. Those look noiseless, so only this model can tell their noise.
    """

    photon: float
    dark: float
    sigma: float
    floor: float = 0.0
    sparse: bool = False

    def evened(self, values: Floats) -> Floats:
        return _root((values - np.float32(self.dark)) / np.float32(self.photon), self.floor) * np.float32(self.sigma)

    def restored(self, evened: Floats, removed: float = 0.0) -> Floats:
        """Invert `evened`, once the share `removed` of the noise's variance is gone.

        A mean of roots is less than the root of the mean. That shortfall is put back, so brightness is kept.
        """
        roots = evened / np.float32(self.sigma)
        photons = _square(roots, self.floor)
        if removed:
            photons += np.interp(roots, *_shortfall(self.floor)).astype(np.float32) * np.float32(removed)
        return photons * np.float32(self.photon) + np.float32(self.dark)

    def slope(self, values: Floats) -> Floats:
        photons = np.maximum((values - np.float32(self.dark)) / np.float32(self.photon), self.floor)
        return (self.sigma / self.photon / np.sqrt(photons + _SHIFT)).astype(np.float32)


class _Blocks(NamedTuple):
    """Each block's mean, its noise's variance by the finest detail and by coarser, and its share of flat patches."""

    mean: NDArray[np.float64]
    fine: NDArray[np.float64]
    coarse: NDArray[np.float64]
    ties: NDArray[np.float64]


def fit_shot_noise(planes: Sequence[Floats], high: float, *, counted_only: bool) -> ShotNoise | None:
    """Fit the model, or return None if the variance does not grow in a straight line with the value.

    Values from `high` on may be clipped. With `counted_only`, each step between the values must be one photon.
    """
    values = _whole_blocks(planes)
    if len(values) < _LEAST_BINS * _LEAST_BLOCKS:
        return None
    step, least = step_of(values), float(values.min())
    blocks = _blocks(values if step else values[values.max(axis=(1, 2)) < high])
    if len(blocks.mean) < _LEAST_BINS * _LEAST_BLOCKS or not (bins := _by_brightness(blocks)).size:
        return None
    means, variances, weights = bins
    is_white = blocks.coarse.sum() < _MOST_COARSE * blocks.fine.sum()
    is_counted = is_white and means[0] < least + _FEW_PHOTONS * step
    # The variance of a block with a photon or two depends on where in it they fall.
    sureness = weights * np.minimum((means - least) / (step or 1) * BLOCK, 1) + 1e-9
    if is_counted and _misfit(variances, step * (means - least), sureness) < 1.5 * _MOST_MISFIT:
        photon, dark, floor = step, least, 0.0
    elif len(means) >= _LEAST_BINS and not counted_only:
        photon, darkest = np.polyfit(means - means[0], variances, 1, w=weights / variances)
        fitted = darkest + photon * (means - means[0])
        if not 0 < _LEAST_GROWTH * darkest < fitted[-1] or _misfit(variances, fitted, weights) > _MOST_MISFIT:
            return None
        dark, floor = means[0] - darkest / photon, min(darkest / photon**2, _HIGHEST_FLOOR)
    else:
        return None
    is_sparse = is_white and blocks.ties.mean() > _MANY_TIES and floor < 1
    sigma = photon * np.sqrt(max(blocks.mean.mean() - dark, 0) / photon + _SHIFT)
    return ShotNoise(float(photon), float(dark), float(sigma), 0.0 if is_sparse else float(floor), bool(is_sparse))


def are_drawn_points(planes: Sequence[Floats], per_frame: int, shot: ShotNoise, level: float) -> bool:
    """Tell whether what looks like single photons is picture. The frames come in consecutive pairs.

    Photons fall anew in each frame, so their number in a square changes as Poisson's law says. Points that stay or
    move change it less. And points of just one height are photons only if that height is one count, of `level`.
    """
    values = _whole_blocks(planes)
    low, high = values.min(), values.max()
    if not np.any((values > low) & (values < high)) and (
        abs((high - low) * level - 1) > 0.01 or not planes[per_frame:]
    ):
        return True
    photons = [np.maximum(plane - np.float32(shot.dark), 0) / np.float32(shot.photon) for plane in planes]
    paired = photons[: len(photons) // (2 * per_frame) * 2 * per_frame]
    for side in _SQUARES if paired else ():
        sums = np.array([_cut(one, side).sum(axis=(1, 2)) for one in paired])
        before, after = sums.reshape(len(paired) // (2 * per_frame), 2, -1).swapaxes(0, 1)
        if count := np.count_nonzero(lit := before + after > 0.5):
            change = np.mean(np.square(before - after)[lit] / (before + after)[lit])
            # The cube root of such a mean is nearly Gaussian.
            if change < _LEAST_CHANGE and np.cbrt(change) < 1 - _SURE * np.sqrt(2 / (9 * count)):
                return True
    return False


def typical_sigma(planes: Sequence[Floats]) -> float:
    """Return the sigma of the white noise in the median block that is not flat, or 0 if there is none."""
    fine = _blocks(_whole_blocks(planes)).fine
    return float(np.sqrt(np.median(fine))) if fine.size else 0.0


def step_of(values: Floats) -> float:
    """Return the step between the values if they are few and evenly spaced, and else 0."""
    gaps = np.diff(np.unique(values)[: _MOST_STEPS + 1].astype(np.float64))
    is_few = len(gaps) > 0 and np.quantile(values, 0.999) - values.min() <= _MOST_STEPS * gaps[0]
    return float(gaps[0]) if is_few and np.allclose(gaps[:8] / gaps[0], np.rint(gaps[:8] / gaps[0]), atol=0.05) else 0.0


def _cut(plane: Floats, side: int = BLOCK) -> Floats:
    rows, columns = (size // side for size in plane.shape)
    blocks = plane[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return blocks.swapaxes(1, 2).reshape(-1, side, side)


def _whole_blocks(planes: Sequence[Floats]) -> Floats:
    """Return the blocks that have no outlier, which is a NaN."""
    blocks = np.concatenate([_cut(plane) for plane in planes])
    return blocks[~np.isnan(blocks).any(axis=(1, 2))]


def _blocks(values: Floats) -> _Blocks:
    """Measure each block. Blank ones are left out: they may be a border or a mask."""
    exact = values[values.min(axis=(1, 2)) < values.max(axis=(1, 2))].astype(np.float64)
    across = np.diff(exact, 2, axis=2)
    fine = np.square(np.diff(across, 2, axis=1)).mean(axis=(1, 2)) / 36
    halved = exact[:, ::2, ::2] + exact[:, 1::2, ::2] + exact[:, ::2, 1::2] + exact[:, 1::2, 1::2]
    coarse = np.square(np.diff(np.diff(halved, axis=2), axis=1)).mean(axis=(1, 2)) / 16
    level = (exact[:, :, :-2] == exact[:, :, 1:-1]) & (across == 0)
    ties = level[:, :-2] & level[:, 1:-1] & level[:, 2:] & (np.diff(exact[:, :, :-2], 2, axis=1) == 0)
    return _Blocks(exact.mean(axis=(1, 2)), fine, coarse, ties.mean(axis=(1, 2)))


def _by_brightness(blocks: _Blocks) -> NDArray[np.float64]:
    """Return the mean, the variance and the weight of each bin that has enough blocks. Dark bins are narrower."""
    roots = np.sqrt(np.maximum(blocks.mean - np.quantile(blocks.mean, 0.01), 0))
    bins = (roots * _BINS / (roots.max() or 1)).astype(int).clip(max=_BINS - 1)
    found = []
    for members in (np.flatnonzero(bins == index) for index in range(_BINS)):
        if len(members) >= _LEAST_BLOCKS:
            # Texture shows most at the coarser size, whose noise has little to do with the finer one's.
            flattest = members[
                np.argsort(blocks.coarse[members], kind="stable")[: max(len(members) // 3, _LEAST_BLOCKS)]
            ]
            if (variance := np.median(blocks.fine[flattest])) > 0:
                found.append(
                    (np.median(blocks.mean[flattest]), variance / _MEDIAN_SHARE, min(len(flattest), 40) ** 0.5)
                )
    return np.array(found).reshape(-1, 3).T


def _misfit(measured: NDArray[Any], model: NDArray[Any], weights: NDArray[Any]) -> float:
    return float(np.sqrt(np.average(np.log(measured / np.maximum(model, 1e-300)) ** 2, weights=weights**2)))


def _root(photons: NDArray[Any], floor: float) -> NDArray[Any]:
    """Apply Anscombe's transform, which leaves noise of sigma 1. Below the floor it is linear, to lose no value."""
    return 2 * np.sqrt(np.maximum(photons, floor) + _SHIFT) + np.minimum(photons - floor, 0) / (floor + _SHIFT) ** 0.5


def _square(roots: NDArray[Any], floor: float) -> NDArray[Any]:
    knee = 2 * (floor + _SHIFT) ** 0.5
    return np.square(np.maximum(roots, knee) / 2) - _SHIFT + np.minimum(roots - knee, 0) * (knee / 2)


@lru_cache(maxsize=8)
def _shortfall(floor: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return mean roots of Poisson counts, and how many photons their squares fall short of the true rates."""
    rates, counts = np.geomspace(1e-4, 2 * _HIGHEST_FLOOR, 160), np.arange(3 * _HIGHEST_FLOOR)
    chances = np.exp(np.outer(np.log(rates), counts) - rates[:, None] - np.cumsum(np.log(np.maximum(counts, 1))))
    roots = (chances * _root(counts, floor)).sum(axis=1)
    return roots, rates - _square(roots, floor)
