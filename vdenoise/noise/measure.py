"""From the samples of a stretch of one scene to its noise.

A coefficient's variance is gain(sample) * level(brightness) * shading(place) * spectrum(frequency).
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.blocks import SCALES, Blocks, FrameSample, PlaneSample
from vdenoise.noise.ceilings import log_variances, margin
from vdenoise.noise.doubt import doubt_of, doubted
from vdenoise.noise.evidence import MIDDLE, BandStatistics, Terms, read_blocks, terms
from vdenoise.noise.levels import LevelModel, fit_levels
from vdenoise.noise.model import MAX_PERSISTENCE, MIN_SIGMA, Noise, PlaneNoise
from vdenoise.noise.spectrum import fit_spectrum
from vdenoise.noise.variogram import bounded

FEWEST_BLOCKS = 40
_CHANCE_PERSISTENCE = 0.1


def measure(samples: Sequence[FrameSample], executor: Executor) -> list[Noise]:
    """The noise at each of a scene's samples. They differ only in gain."""
    by_plane = list(zip(*samples, strict=True))
    findings = list(executor.map(examine, by_plane))
    noises = [
        found.noise(findings[0] or found) if found else [_rough(plane)] * len(samples)
        for found, plane in zip(findings, by_plane, strict=True)
    ]
    return list(zip(*noises, strict=True))


@dataclass(frozen=True)
class PlaneStatistics:
    """All that the samples of one plane show.

    `evidence` is for the first few of SCALES; `blocks` are those of the finest, with their `expected` levels.
    """

    levels: LevelModel
    evidence: list[BandStatistics]
    blocks: Blocks
    expected: Floats
    blank_share: float
    skew: float

    @property
    def is_still(self) -> bool:
        return self.blocks.energy.shape[1] == 1

    def terms(self, luma: "PlaneStatistics") -> list[Terms]:
        return [
            terms(own, scale, self.evidence[0], luma.evidence[0]) | {"blank share": np.array(self.blank_share)}
            for own, scale in zip(self.evidence, SCALES, strict=False)
        ]

    def noise(self, luma: "PlaneStatistics") -> list[PlaneNoise]:
        by_scale = self.terms(luma)
        variances = [log_variances(one, still=self.is_still) for one in by_scale]
        doubt = 0.0 if self.is_still else doubt_of(self.evidence[0], luma.evidence[0], luma.skew)
        variances = doubted(variances, by_scale[0], doubt) if doubt else variances
        # Flat areas beside an even floor are a frame round noisy footage. Beside anything else, they are a drawing's.
        drawn = self.blank_share * (1 - float(self.evidence[0].clues["evenness"] @ MIDDLE))
        power = bounded(fit_spectrum(variances, len(self.blocks)), self.blocks.pairs, self.expected, drawn)
        levels, shading = self.levels, np.exp(self.levels.shading / 2)
        deviations = np.maximum(np.sqrt(np.exp(levels.curve) * power.mean()), MIN_SIGMA).astype(np.float32)
        sigma = _root_mean_square(np.interp(self.blocks.brightness, levels.tones, deviations))
        spectrum = power / power.mean() if np.ptp(power) else np.ones_like(power)
        noise = PlaneNoise(levels.tones, deviations, spectrum, sigma, self._persistence(variances[0]), shading=shading)
        finest = by_scale[0] | {"doubt": np.array(doubt)}
        noise = replace(noise, margin=margin(finest, noise.correlation, still=self.is_still))
        return [noise.scaled(float(np.exp(gain / 2))) if gain else noise for gain in levels.gains]

    def _persistence(self, variances: np.ndarray) -> float:
        """The share of the noise that the change from one frame to the next lacks."""
        if self.is_still:
            return 0.0
        share = 1 - np.exp((self.evidence[0].readings["near flat 1"] - variances) @ MIDDLE)
        return float(np.clip(min(share, 2 * (share - _CHANCE_PERSISTENCE)), 0, MAX_PERSISTENCE))


def examine(samples: Sequence[PlaneSample]) -> PlaneStatistics | None:
    """None if the plane is too small or too blank to show more than one level."""
    pools = list(_pools(samples))
    if not pools:
        return None
    levels = fit_levels(*pools[0], len(samples))
    expected = [levels.at(*pool) for pool in pools]
    evidence = [read_blocks(blocks, own) for (blocks, _), own in zip(pools, expected, strict=True)]
    blank_share, skew = np.mean([(one.blank_share, one.skew) for one in samples], axis=0).tolist()
    return PlaneStatistics(levels, evidence, pools[0][0], expected[0], blank_share, skew)


def _pools(samples: Sequence[PlaneSample]) -> Iterator[tuple[Blocks, np.ndarray]]:
    """At each scale that has enough of them, the blocks of all samples and the sample that each came from."""
    for parts in zip(*(sample.blocks for sample in samples), strict=False):  # Insets may differ in size.
        if sum(map(len, parts)) < FEWEST_BLOCKS:
            return
        yield Blocks.joined(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))


def _rough(samples: Sequence[PlaneSample]) -> PlaneNoise:
    return PlaneNoise.white(float(np.mean([sample.rough_sigma for sample in samples])), given=False)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
