"""Measuring the noise of a stretch of one scene from its samples.

A coefficient's variance is gain(sample) * level(brightness) * shading(place) * spectrum(frequency).
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.band_statistics import BandStatistics, band_statistics, midband
from vdenoise.noise.band_variance import log_variances
from vdenoise.noise.blocks import MIN_BLOCKS, NEAR, SCALES, Blocks, FrameSample, PlaneSample
from vdenoise.noise.dynamic_texture import texture_share, without_texture
from vdenoise.noise.levels import LevelModel, fit_levels
from vdenoise.noise.model import MAX_PERSISTENCE, MIN_SIGMA, Noise, PlaneNoise
from vdenoise.noise.spectrum import fit_spectrum
from vdenoise.noise.variogram import bounded
from vdenoise.noise.weights import Features, load_weights, weighted_sum

MARGIN_RANGE = (0.7, 1.9)
_CHANCE_PERSISTENCE = 0.1


@dataclass(frozen=True)
class PlaneStatistics:
    """What the samples of one plane show together.

    Attributes:
        bands: One for each of the first few of SCALES.
        blocks: Those of the finest scale. `expected` is the logarithm of each one's relative variance.
        blank_share: The mean of the samples'. `skew` likewise.
    """

    levels: LevelModel
    bands: list[BandStatistics]
    blocks: Blocks
    expected: Floats
    blank_share: float
    skew: float


def measure(samples: Sequence[FrameSample], executor: Executor) -> list[Noise]:
    """Return the noise at each of a scene's samples. The results differ only in gain."""
    by_plane = list(zip(*samples, strict=True))
    statistics = list(executor.map(plane_statistics, by_plane))
    noises = [
        _plane_noise(own, statistics[0] or own) if own else _rough_noise(plane)
        for own, plane in zip(statistics, by_plane, strict=True)
    ]
    return list(zip(*noises, strict=True))


def plane_statistics(samples: Sequence[PlaneSample]) -> PlaneStatistics | None:
    """Pool the samples of a plane. Return None if it is too small or too blank to show more than one level."""
    pools = []  # For each scale, the blocks of all samples and the sample that each came from.
    for parts in zip(*(sample.blocks for sample in samples), strict=False):  # Insets may differ in size.
        if sum(map(len, parts)) < MIN_BLOCKS:
            break
        pools.append((Blocks.joined(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))))
    if not pools:
        return None
    levels = fit_levels(*pools[0], len(samples))
    expected = [levels.at(*pool) for pool in pools]
    bands = [band_statistics(blocks, own) for (blocks, _), own in zip(pools, expected, strict=True)]
    blank_share, skew = np.mean([(one.blank_share, one.skew) for one in samples], axis=0).tolist()
    return PlaneStatistics(levels, bands, pools[0][0], expected[0], blank_share, skew)


def margin_features(plane: BandStatistics, luma: BandStatistics, texture: float) -> Features:
    """Return the features whose weighted sum, times the noise's correlation, is the logarithm of its margin."""
    if plane.is_still:
        return {"luma evenness * chroma": midband(luma.evenness) * (plane is not luma)}
    return {
        "luma evenness * frozen gap": midband(luma.evenness) * midband(luma.frozen_gap),
        "luma picture over near flat 0": midband(luma.level - luma.flat[NEAR, 0]),
        "texture share": texture,
    }


def _plane_noise(own: PlaneStatistics, luma: PlaneStatistics) -> list[PlaneNoise]:
    """Return a plane's noise at each of its samples."""
    plane, levels = own.bands[0], own.levels
    variances = [log_variances(band, plane, luma.bands[0], at) for band, at in zip(own.bands, SCALES, strict=False)]
    texture = 0.0 if plane.is_still else texture_share(plane, luma.bands[0], luma.skew)
    if texture:
        variances = without_texture(variances, plane, texture)
    # Flat areas beside an even floor are a frame round noisy footage. Beside anything else, they are a drawing's.
    drawn = own.blank_share * (1 - midband(plane.evenness))
    power = bounded(fit_spectrum(variances, len(own.blocks)), own.blocks.pairs, own.expected, drawn)
    sigmas = np.maximum(np.sqrt(np.exp(levels.curve) * power.mean()), MIN_SIGMA).astype(np.float32)
    noise = PlaneNoise(
        brightness=levels.brightness,
        levels=sigmas,
        spectrum=power / power.mean() if np.ptp(power) else np.ones_like(power),
        sigma=float(np.sqrt(np.mean(np.square(np.interp(own.blocks.brightness, levels.brightness, sigmas))))),
        persistence=0.0 if plane.is_still else _persistence(plane, variances[0]),
        shading=np.exp(levels.shading / 2),
    )
    weights = load_weights("margins")["margin"]["still" if plane.is_still else "video"]
    margin = np.exp(noise.correlation * weighted_sum(weights, margin_features(plane, luma.bands[0], texture)))
    noise = replace(noise, margin=float(np.clip(margin, *MARGIN_RANGE)))
    return [noise.scaled(float(np.exp(gain / 2))) if gain else noise for gain in levels.gains]


def _persistence(plane: BandStatistics, variances: np.ndarray) -> float:
    """Return the share of the noise that the change from one frame to the next lacks."""
    share = 1 - np.exp(midband(plane.flat[NEAR, 1] - variances))
    return float(np.clip(min(share, 2 * (share - _CHANCE_PERSISTENCE)), 0, MAX_PERSISTENCE))


def _rough_noise(samples: Sequence[PlaneSample]) -> list[PlaneNoise]:
    return [PlaneNoise.white(float(np.mean([sample.rough_sigma for sample in samples])), given=False)] * len(samples)
