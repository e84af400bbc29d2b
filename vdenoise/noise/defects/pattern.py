"""A fixed pattern: offsets of single samples that stay while the picture moves past them."""

from collections.abc import Sequence

import cv2
import numpy as np

from vdenoise.frames import Floats, Ints
from vdenoise.noise.defects.samples import DefectSamples

_LEAST_GAP = 8  # Frames. Over fewer, a camera's temporal filter or a codec holds ordinary noise in place too.
_LEAST_TILES = 6
_FAINTEST = 0.4  # Levels. Ordered dither, a fixed pattern of 0.3, is there on purpose.
_BANDS = (0.8, 2.0)  # Each reaches from the blur before it to this one.
_LEAST_RATIO = 1.5  # Of its variance to that of the noise left in the mean. At twice this, it is removed in full.
_DIRECTIONS = (0, 1), (1, 1), (1, 0), (1, -1)
_LEAST_BREADTH = 0.05  # The median of a pattern's spectrum over its mean.
_WINDOW = (11, 11)
_CAUTION = 3  # Picture that is removed costs this much more than pattern that is left for the filters.


def pattern_tiles(samples: DefectSamples) -> Ints | None:
    """Return the corners of tiles that show a pattern: their picture has moved on and their finest detail has not."""
    if samples.numbers[-1] < _LEAST_GAP or not samples.camera_moves():
        return None
    moved, stayed, _ = samples.grid_motion
    passed = moved.any(axis=0) & ~stayed[-1]
    if passed.sum() < min(_LEAST_TILES, len(passed)):
        return None
    corners = samples.grid[passed]
    first, last = ([_bands(tile)[0] for tile in samples.tiles(samples.frames[end], corners)] for end in (0, -1))
    # Lines that run the way the camera moves stay in place too, but only a pattern varies in every direction.
    variances = [
        _shared_variance(*([tile - np.roll(tile, way, axis=(0, 1)) for tile in tiles] for tiles in (first, last))) / 2
        for way in _DIRECTIONS
    ]
    is_pattern = min(variances) > max(_FAINTEST**2, max(variances)) / 4
    return corners if is_pattern and not _is_regular(first, last) else None


def find_pattern(early: Floats, late: Floats, corners: Ints, side: tuple[int, int]) -> tuple[Floats, float] | None:
    """Return Wiener's estimate of the pattern in a plane with these two means, and its standard deviation.

    Its variance is read in the tiles. Whatever a place has beyond that is picture or a logo, and lowers the gain there.
    """
    estimate = np.zeros_like(early)
    variances: list[float] = []
    tiles = [np.s_[top : top + side[0], left : left + side[1]] for top, left in corners]
    for one, other in zip(_bands(early), _bands(late), strict=True):
        variance = _shared_variance([one[tile] for tile in tiles], [other[tile] for tile in tiles])
        variances.append(variance := min([variance, *variances]))  # A pattern is no stronger in a coarser band.
        mean, change = (one + other) / 2, (one - other) / 2
        noise = np.maximum(cv2.blur(np.square(change), _WINDOW), 1e-9)
        # Where the picture moves, the filters average a faint pattern away better than a noisy estimate removes it.
        trust = np.clip(variance / (_LEAST_RATIO * noise) - 1, 0, 1)
        shared, energy = (cv2.blur(product, _WINDOW) for product in (one * other, mean * mean))
        energy = np.maximum(energy, cv2.blur(mean * mean, (3, 3)) / 3)
        picture = np.maximum(energy - 1.3 * (variance + noise), 0)
        estimate += trust * mean * np.clip(shared, 0, variance) / (energy + (_CAUTION - 1) * picture + 1e-6)
    sigma = float(np.sqrt(sum(variances)))
    return (estimate, sigma) if sigma > _FAINTEST else None


def _is_regular(first: Sequence[Floats], last: Sequence[Floats]) -> bool:
    """Tell whether a few frequencies hold most of what the tiles share, as in a drawn grid or a colour mosaic."""
    window = np.outer(*map(np.hanning, first[0].shape))
    one, other = (np.fft.fft2(np.array(tiles) * window) for tiles in (first, last))
    shared = np.sort((one * other.conj()).real.mean(axis=0), axis=None)
    return bool(np.median(shared) < _LEAST_BREADTH * shared.mean())


def _bands(plane: Floats) -> list[Floats]:
    blurred = [plane, *(np.asarray(cv2.GaussianBlur(plane, (0, 0), blur), np.float32) for blur in _BANDS)]
    return [blurred[band] - blurred[band + 1] for band in range(len(_BANDS))]


def _shared_variance(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Return the covariance of pairs of tiles, read mostly where they are flat, or 0 unless nearly all have some."""
    covariances = []
    for one, other in zip(first, second, strict=True):
        weights = 1 / np.square(cv2.blur(np.square(one) + np.square(other), _WINDOW) + 1e-3, dtype=np.float64)
        covariances.append(np.average(one * other, weights=weights))
    low, middle = np.quantile(covariances, [0.2, 0.5])
    return float(middle) if low > 0.25 * middle > 0 else 0.0
