"""Statistics of a plane's blocks in each frequency band, from which its noise is estimated.

The blocks are ranked twice: by how *flat* the picture is, and by how *calm* it is in time. Each ranking is read in
three tiers, from the quietest up. Gaussian noise alone reads the same in every signal, ranking and tier. Texture,
failed alignment and compression each make some of the readings differ.
"""

from dataclasses import dataclass

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.blocks import FAR, HALVES, NEAR, PICTURE, Blocks
from vdenoise.noise.masks import BLOCK_SIZE

_STEPS = np.array([0, 1, 2, 2, 3, 3, 4, 4])  # A band is one step of vertical and one of horizontal frequency.
_MEMBERS = np.equal.outer(np.add.outer(_STEPS * (_STEPS[-1] + 1), _STEPS).ravel(), np.arange(1, (_STEPS[-1] + 1) ** 2))
BAND_SIZES = _MEMBERS.sum(axis=0)
BAND_MEANS = _MEMBERS / BAND_SIZES  # (64, bands)
FREQUENCY = np.hypot(*np.mgrid[:BLOCK_SIZE, :BLOCK_SIZE]).ravel() @ BAND_MEANS  # Of each band, as an index of the DCT.
HIGH = FREQUENCY > 3 * BLOCK_SIZE / 4
_MIDDLE_SIZES = BAND_SIZES * ((FREQUENCY >= BLOCK_SIZE / 4) & ~HIGH)

_TIERS_OF_VIDEO, _TIERS_OF_STILL = (0, 0.1, 0.3, 0.6), (0, 0.04, 0.12, 0.3)  # Their borders, as shares of the blocks.
_MIN_TIER_BLOCKS = 40
_MIN_VARIANCE = 1e-3  # A hundredth of what rounding to 8 bits adds.
_ROUNDING_FLOOR = np.log(4)  # Rounding and JPEG leave a level spectrum of up to this variance.


@dataclass(frozen=True)
class BandStatistics:
    """The statistics of one plane at one scale. All are logarithms, with a value for each band.

    Attributes:
        flat: (signals, tiers, bands) the variance of the blocks, ranked by flatness.
        calm: The same, ranked by their change since the near frame.
        kurtosis: For NEAR and FAR, how much heavier the flat blocks' tails are than a Gaussian's.
    """

    flat: np.ndarray
    calm: np.ndarray
    kurtosis: dict[int, np.ndarray]

    @property
    def is_still(self) -> bool:
        return len(self.flat) == 1

    @property
    def level(self) -> np.ndarray:
        """The variance of the flattest blocks of the picture."""
        return np.asarray(self.flat[PICTURE, 0])

    @property
    def evenness(self) -> np.ndarray:
        """The likeness of the picture's blocks: 1 where noise outweighs the picture, and near 0 in texture."""
        return np.exp(-np.maximum(self.flat_rise(PICTURE, 2), 0))

    @property
    def frozen_gap(self) -> np.ndarray:
        """The noise's excess over its change. Of its two readings, texture raises one and motion the other."""
        return np.asarray(np.minimum(self.flat[PICTURE, 1], self.flat[FAR, 0]) - self.flat[NEAR, 0])

    def flat_rise(self, signal: int, tier: int) -> np.ndarray:
        """Return how far a tier lies above the flattest one."""
        return np.asarray(self.flat[signal, tier] - self.flat[signal, 0])

    def calm_rise(self, signal: int, tier: int) -> np.ndarray:
        """Return how far a tier lies above the calmest one."""
        return np.asarray(self.calm[signal, tier] - self.calm[signal, 0])

    def calm_gap(self, signal: int) -> np.ndarray:
        """Return how far the calmest blocks lie above the flattest."""
        return np.asarray(self.calm[signal, 0] - self.flat[signal, 0])


def band_statistics(blocks: Blocks, expected: Floats) -> BandStatistics:
    """Return the statistics of the blocks, each divided by its `expected` variance, which is a logarithm."""
    energy = blocks.energy * np.exp(-expected)[:, None, None]
    scores = blocks.activity + (blocks.around - 2 * expected[:, None])[..., None]
    borders = _TIERS_OF_STILL if blocks.is_still else _TIERS_OF_VIDEO
    # A still has no change to rank by. Surroundings alone stand in, which a patch wiped clean sways less.
    change = np.repeat(blocks.around - expected[:, None], 2, axis=1) if blocks.is_still else scores[:, NEAR]
    flat_tiers, calm_tiers = _tiers(scores[:, PICTURE], borders), _tiers(change, borders)
    flat, calm = (_log(_means(tiers, energy) @ BAND_MEANS).swapaxes(0, 1) for tiers in (flat_tiers, calm_tiers))
    return BandStatistics(flat, calm, {} if blocks.is_still else _kurtosis(flat_tiers, energy[:, NEAR:]))


def midband(values: np.ndarray) -> float:
    """Return the mean over the middle frequencies, where any noise has power."""
    return float(values @ (_MIDDLE_SIZES / _MIDDLE_SIZES.sum()))


def non_whiteness(fine: float, finest: float) -> float:
    """Return how far noise is from white, given the logarithm of its variance at fine and at the finest detail.

    A camera's noise falls off there. The result is 0 only if the spectrum is level, and above what rounding leaves.
    """
    return float(max(fine - finest, 0) + max(_ROUNDING_FLOOR - finest, 0))


def _kurtosis(tiers: Floats, energy: Floats) -> dict[int, np.ndarray]:
    """Compare the mean square with the squared mean magnitude in the lower two tiers. A Gaussian's ratio is pi / 2."""
    quiet = tiers[:, :2].mean(axis=1, keepdims=True)
    excess = _log(_means(quiet, energy)) - _log(np.pi / 2 * _means(quiet, np.sqrt(energy)) ** 2)
    return {signal: values @ BAND_MEANS for signal, values in enumerate(excess[0], NEAR)}


def _tiers(scores: Floats, shares: tuple[float, ...]) -> Floats:
    """Return (halves, tiers, blocks) weights that average each tier. Each of HALVES is ranked by the other."""
    count, steps = len(scores), np.arange(len(shares))
    borders = np.minimum(np.maximum(np.multiply(shares, count), steps * _MIN_TIER_BLOCKS), count * steps / steps[-1])
    ranks = np.argsort(np.argsort(scores.T[::-1], axis=1), axis=1)[:, None]
    members = ((borders[:-1, None] <= ranks) & (ranks < borders[1:, None])).astype(np.float32)
    return members / members.sum(axis=2, keepdims=True)


def _means(tiers: Floats, values: Floats) -> np.ndarray:
    """Return the (tiers, signals, 64) means of the blocks' values."""
    means = tiers.reshape(-1, len(values)) @ values.reshape(len(values), -1)
    even, odd = means.reshape(*tiers.shape[:2], *values.shape[1:])
    return np.where(HALVES[0], even, odd)


def _log(variances: np.ndarray) -> np.ndarray:
    return np.log(variances + _MIN_VARIANCE)
