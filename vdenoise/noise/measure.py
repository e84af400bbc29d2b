"""From the samples of a stretch of one scene to its noise.

A coefficient's variance is modelled as gain(sample) * level(brightness) * spectrum(frequency). Each factor is read with
the other two divided out.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Self

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise import floor
from vdenoise.noise.blocks import SCALES, Blocks, PlaneSample, Sample
from vdenoise.noise.floor import Floor, Reading
from vdenoise.noise.levels import BINS, brightness_bins, fit_gains, fit_levels
from vdenoise.noise.masks import SIZE
from vdenoise.noise.model import MIN_SIGMA, Noise, PlaneNoise
from vdenoise.noise.spectrum import fit_spectrum
from vdenoise.noise.trust import Floors, Trust, drawn

_FEWEST_BLOCKS = 8
_LULL = 1.5  # In the logarithm of a difference's energy over the picture's.
_DRAWING_SIGMA = 0.8  # The most that a drawing is taken to have.
_QUIET_SHARE = 0.15
_QUIET_SHARE_OF_STILL = 0.05  # Fewer blocks are free of texture than are well aligned.


def measure(samples: Sequence[Sample], executor: Executor) -> list[Noise]:
    """The noise at each of a scene's samples. They share one spectrum and one level curve, and differ in gain."""
    planes = list(executor.map(_examine, zip(*_without_lulls(samples), strict=True)))
    # The texture of chroma is often even enough to pass for noise that outlasts a frame, so luma has to agree.
    luma = Trust.of(planes[0].floors[0]) if isinstance(planes[0], _Findings) else None
    noises = [
        [plane] * len(samples) if isinstance(plane, PlaneNoise) else plane.noise(luma, is_chroma=index > 0)
        for index, plane in enumerate(planes)
    ]
    return list(zip(*noises, strict=True))


def _without_lulls(samples: Sequence[Sample]) -> list[Sample]:
    """Empties the samples of frames that all but repeat the one before, as the quietest blocks would all be theirs."""
    changes = np.full(len(samples), np.nan)
    for index, (luma, *_) in enumerate(samples):
        if luma.temporal[0]:
            changes[index] = np.median(luma.temporal[0].context - luma.spatial[0].context)
    seen = np.sort(changes[np.isfinite(changes)])
    lulls = changes < (seen[len(seen) // 2] - _LULL if len(seen) else -np.inf)
    return [tuple(p.emptied() for p in sample) if lull else sample for sample, lull in zip(samples, lulls, strict=True)]


@dataclass(frozen=True)
class _Pool:
    """The blocks of all samples at one scale, and the sample that each came from."""

    spatial: Blocks
    temporal: Blocks | None
    origin: np.ndarray
    moving: float

    @classmethod
    def of(cls, samples: Sequence[PlaneSample], scale: int) -> Self:
        spatial = Blocks.joined([sample.spatial[scale] for sample in samples])
        temporal = Blocks.joined([sample.temporal[scale] for sample in samples])
        origin = np.repeat(np.arange(len(samples)), [len(sample.spatial[scale]) for sample in samples])
        if not temporal:
            return cls(spatial, None, origin, 0.0)
        # Texture nearby warns of what imperfect alignment leaves in a difference.
        temporal = replace(temporal, context=0.6 * temporal.context + 0.4 * spatial.context)
        return cls(spatial, temporal, origin, float(np.mean([sample.moving for sample in samples])))

    @property
    def share(self) -> float:
        return _QUIET_SHARE if self.temporal else _QUIET_SHARE_OF_STILL

    def expected(self, knots: Floats, curve: Floats, gains: Floats) -> Floats:
        return np.exp(np.interp(self.spatial.brightness, knots, curve) + gains[self.origin]).astype(np.float32)

    def by_frequency(self, expected: Floats) -> Floors:
        temporal = floor.by_frequency(self.temporal, expected, self.share) if self.temporal else None
        return Floors(floor.by_frequency(self.spatial, expected, self.share), temporal, self.moving)

    def by_group(self, expected: Floats, floors: Floors, groups: np.ndarray, count: int) -> Reading:
        trust = Trust.of(floors)
        shape = np.exp(trust.combine(floors).likely)

        def read(blocks: Blocks, own: Floor) -> Floor:
            return floor.by_group(blocks, expected, replace(own, variance=shape), groups, count, self.share)

        temporal = read(self.temporal, floors.temporal) if self.temporal and floors.temporal else None
        spatial = read(self.spatial, floors.spatial)
        reading = trust.combine(Floors(spatial, temporal, self.moving))
        # In a textured group, what looks like refreshed noise may as well be poor alignment.
        return replace(reading, slack=reading.slack + np.float32(trust.patchy) * spatial.doubt)


@dataclass(frozen=True)
class _Findings:
    """All that the samples of one plane show. `curve` and `gains` are logarithms of relative variances."""

    knots: Floats
    curve: Floats
    gains: Floats
    floors: list[Floors]
    brightness: Floats
    drawn: float

    def noise(self, luma: Trust | None, *, is_chroma: bool) -> list[PlaneNoise]:
        trust = Trust.of(self.floors[0])
        if luma:
            # A codec that skips a block skips it in every plane, and luma shows that best.
            patchy = float(np.clip(trust.patchy, luma.patchy - 0.15, luma.patchy + 0.2))
            trust = replace(trust, frozen=min(trust.frozen, luma.frozen), patchy=patchy)
        power = fit_spectrum([trust.combine(floors) for floors in self.floors])
        levels = np.sqrt(np.exp(self.curve) * power.mean())
        if is_chroma:  # A blotch that is left shows more than colour detail that is lost, so aim at the worse patches.
            levels *= np.exp(trust.unevenness(self.floors[0]) / 3)
        levels *= np.minimum(_DRAWING_SIGMA / levels, 1) ** self.drawn
        levels = np.maximum(levels, MIN_SIGMA).astype(np.float32)
        sigma = float(np.sqrt(np.mean(np.interp(self.brightness, self.knots, levels) ** 2)))
        spectrum = power / power.mean() if np.ptp(power) else np.ones_like(power)
        noise = PlaneNoise(self.knots, levels, spectrum, sigma, trust.persistence(self.floors[0]))
        return [replace(noise.scaled(float(np.exp(gain / 2))), gain=1.0) if gain else noise for gain in self.gains]


def _examine(samples: Sequence[PlaneSample]) -> _Findings | PlaneNoise:
    """White noise, if the plane is too small or too blank to show more."""
    every_scale = (_Pool.of(samples, scale) for scale in range(len(SCALES)))
    pools = list(takewhile(lambda pool: len(pool.origin) >= _FEWEST_BLOCKS, every_scale))
    rough = float(np.mean([sample.rough_sigma for sample in samples]))
    if not pools or (rough and len(pools[0].origin) < 5 * _FEWEST_BLOCKS):
        return PlaneNoise.white(rough, given=False)
    finest = pools[0]
    knots, bins = brightness_bins(finest.spatial.brightness)
    curve, gains = np.zeros(BINS, np.float32), np.zeros(len(samples), np.float32)
    for is_first in (True, False):
        expected = finest.expected(knots, curve, gains)
        floors = finest.by_frequency(expected)
        refined = fit_levels(finest.by_group(expected, floors, bins, BINS).shifted(curve))
        if len(samples) > 2 and (is_first or gains.any()):
            reading = finest.by_group(finest.expected(knots, refined, gains), floors, finest.origin, len(samples))
            gains = fit_gains(reading.shifted(gains))
        if is_first and not (np.ptp(refined) or gains.any()):
            break
        curve = refined
    coarser = [pool.by_frequency(pool.expected(knots, curve, gains)) for pool in pools[1:]]
    is_drawn = drawn(floors, float(np.mean([sample.blank_share for sample in samples])))
    return _Findings(knots, curve, gains, _with_coarse_doubt([floors, *coarser]), finest.spatial.brightness, is_drawn)


def _with_coarse_doubt(floors: list[Floors]) -> list[Floors]:
    """At a coarse scale every block may hold picture alike, which raises no doubt. It has at least the finer one's."""
    result = floors[:1]
    for spatial, temporal, moving in floors[1:]:
        finer = result[-1].spatial.doubt[[1, SIZE, SIZE + 1]].mean()
        result.append(Floors(replace(spatial, doubt=np.maximum(spatial.doubt, 1.5 * finer)), temporal, moving))
    return result
