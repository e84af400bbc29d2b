"""What the blocks of a plane say about its noise, band by band.

Blocks are ranked, and read in three tiers from the quietest up. Gaussian noise on its own reads the same in every
tier and every kind of block, so each clue below is zero for it. Texture, failed alignment and compression each move
some of them.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.blocks import HALVES, NEAR, PICTURE, Blocks
from vdenoise.noise.masks import BLOCK_SIZE

Terms: TypeAlias = dict[str, np.ndarray]  # Each has a value for every band, or one for all.

_STEPS = np.array([0, 1, 2, 2, 3, 3, 4, 4])  # A band is one step of vertical and one of horizontal frequency.
_MEMBERS = np.equal.outer(np.add.outer(_STEPS * (_STEPS[-1] + 1), _STEPS).ravel(), np.arange(1, (_STEPS[-1] + 1) ** 2))
BAND_SIZES = _MEMBERS.sum(axis=0)
BAND_MEANS = _MEMBERS / BAND_SIZES  # (64, bands)
FREQUENCY = np.hypot(*np.mgrid[:BLOCK_SIZE, :BLOCK_SIZE]).ravel() @ BAND_MEANS
_LOW, HIGH = FREQUENCY < BLOCK_SIZE / 4, FREQUENCY > 3 * BLOCK_SIZE / 4
_FINE = (FREQUENCY > BLOCK_SIZE / 2) & ~HIGH
MIDDLE = BAND_SIZES * ~(_LOW | HIGH) / BAND_SIZES[~(_LOW | HIGH)].sum()  # Any noise has power here.

_TIERS_OF_VIDEO, _TIERS_OF_STILL = (0, 0.1, 0.3, 0.6), (0, 0.04, 0.12, 0.3)  # Shares of the blocks.
_LEAST_TIER = 40
_LEAST_VARIANCE = 1e-3  # A hundredth of what rounding to 8 bits adds.
_KINDS = ("picture", "near", "far")


@dataclass(frozen=True)
class BandStatistics:
    """Logarithms of variances, and their differences.

    Attributes:
        readings: Each is the noise and something more, or the part of the noise that changes.
        clues: How the readings differ.
    """

    readings: Terms
    clues: Terms


def read_blocks(blocks: Blocks, levels: Floats) -> BandStatistics:
    """`levels` is the logarithm of each block's expected variance, which is divided out."""
    count, kinds, _ = blocks.energy.shape
    energy = (blocks.energy * np.exp(-levels)[:, None, None]).reshape(count, -1)
    scores = blocks.activity + (blocks.around - 2 * levels[:, None])[..., None]
    shares = _TIERS_OF_VIDEO if kinds > 1 else _TIERS_OF_STILL
    flat_tiers = _tiers(scores[:, PICTURE], shares)
    # A still has no change to rank by. Surroundings alone stand in, which a patch wiped clean sways less.
    calm_tiers = _tiers(scores[:, NEAR] if kinds > 1 else np.repeat(blocks.around - levels[:, None], 2, axis=1), shares)
    flat, calm = (_logarithm(_means(tiers, energy) @ BAND_MEANS) for tiers in (flat_tiers, calm_tiers))
    # Squares over squared magnitudes: above pi / 2 if a few coefficients hold most of the energy.
    quiet = flat_tiers[:, :2].mean(axis=1, keepdims=True)
    tails = (_logarithm(_means(quiet, energy)) - _logarithm(np.pi / 2 * _means(quiet, np.sqrt(energy)) ** 2))[0]
    readings, clues = {}, {}
    for kind, name in enumerate(_KINDS[:kinds]):
        clues[f"{name} tail"] = tails[kind] @ BAND_MEANS
        clues[f"{name} calm gap"] = calm[0, kind] - flat[0, kind]
        for ranking, tiers in (("flat", flat), ("calm", calm)):
            for tier in range(len(tiers)):
                readings[f"{name} {ranking} {tier}"] = tiers[tier, kind]
            for tier in range(1, len(tiers)):
                clues[f"{name} {ranking} rise {tier}"] = tiers[tier, kind] - tiers[0, kind]
            for other, other_name in enumerate(_KINDS[:kind]):
                for tier in range(len(tiers)):
                    clues[f"{other_name} over {name} {ranking} {tier}"] = tiers[tier, other] - tiers[tier, kind]
    clues["evenness"] = np.exp(-np.maximum(clues["picture flat rise 2"], 0))
    if kinds > 1:  # Texture raises only the first of these, and failed alignment only the second.
        clues["frozen gap"] = np.minimum(readings["picture flat 1"], readings["far flat 0"]) - readings["near flat 0"]
    return BandStatistics(readings, clues)


def terms(own: BandStatistics, scale: int, plane: BandStatistics, luma: BandStatistics) -> Terms:
    """All that may weigh on a band: its own evidence, and that of its plane and of luma at the finest scale."""
    level, luma_level = (one.readings["picture flat 0"] for one in (plane, luma))
    middle = level @ MIDDLE
    shapes = {
        "constant": np.ones(1),
        "frequency": np.log(2 * FREQUENCY / (scale * BLOCK_SIZE)),
        "lowness": np.maximum(-np.log(2 * FREQUENCY / (scale * BLOCK_SIZE)), 0),
        "chroma": np.array(plane is not luma, float),
        "band over middle": own.readings["picture flat 0"] - middle,
        "low over middle": level[_LOW].mean() - middle,
        "high over middle": level[HIGH].mean() - middle,
        "plane over luma": middle - luma_level @ MIDDLE,
        "level": middle,
    }
    fine = {"finest": level[HIGH].mean(), "luma's finest": luma_level[HIGH].mean()}
    fine["luma's roll-off"] = luma_level[_FINE].mean() - luma_level[HIGH].mean()
    wider = {
        f"{scope}'s {name}": values @ MIDDLE
        for scope, one in (("plane", plane), ("luma", luma))
        for name, values in one.clues.items()
    }
    return own.readings | own.clues | wider | shapes | fine


def _tiers(scores: Floats, shares: tuple[float, ...]) -> Floats:
    """(halves, tiers, blocks): the weights that average each tier, for each half of the coefficients by the other."""
    count, steps = len(scores), np.arange(len(shares))
    borders = np.minimum(np.maximum(np.multiply(shares, count), steps * _LEAST_TIER), count * steps / steps[-1])
    ranks = np.argsort(np.argsort(scores.T[::-1], axis=1), axis=1)[:, None]
    members = ((borders[:-1, None] <= ranks) & (ranks < borders[1:, None])).astype(np.float32)
    return members / members.sum(axis=2, keepdims=True)


def _means(tiers: Floats, values: Floats) -> np.ndarray:
    """(tiers, kinds, 64)"""
    means = (tiers.reshape(-1, len(values)) @ values).reshape(*tiers.shape[:2], -1, BLOCK_SIZE * BLOCK_SIZE)
    return np.where(HALVES[0], means[0], means[1])


def _logarithm(variances: np.ndarray) -> np.ndarray:
    return np.log(variances + _LEAST_VARIANCE)
