"""From a chain's output to a frame's new planes: what is put back, sharpening, fresh grain, and the stored levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from vdenoise.frames import Floats, Planes, subsampling_of
from vdenoise.noise.model import Noise
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.graph import ChainOutput
from vdenoise.pipeline.engine.repairs import RepairTotals
from vdenoise.stages.finishing.emphasis import Emphasis
from vdenoise.stages.finishing.regraining import grain_like, missing_noise, white_noise
from vdenoise.stages.finishing.sharpening import sharpening
from vdenoise.video.format.colour import Coding, convert
from vdenoise.video.format.grain import GrainSample
from vdenoise.video.format.region import Region

# New planes for a stored picture. None stands for a plane that stays as it is, bit for bit, and a masked array's mask
# for such samples.
Changes: TypeAlias = tuple[Floats | None, ...]


@dataclass(frozen=True)
class GrainRequest:
    """What is to be measured for AV1's grain synthesis, in the planes that an encoder gets from those of the source.

    Attributes:
        removed: Whether to measure the noise that was removed.
        fresh: Whether fresh grain is to be measured instead of added.
    """

    source: Coding
    encoded: Coding
    removed: bool = False
    fresh: bool = False


class Finished(NamedTuple):
    """A frame's new planes, and what a `GrainRequest` asked for, where there is any."""

    changes: Changes
    repairs: RepairTotals
    removed: GrainSample | None = None
    fresh: GrainSample | None = None


@dataclass(frozen=True)
class Finisher:
    """Applies settings to what their chain gave for a frame, or for a region of it. Any thread may call it."""

    settings: Settings
    raster: Raster
    region: Region | None = None
    request: GrainRequest | None = None

    @cached_property
    def strengths(self) -> tuple[float, ...]:
        planes = len(self.raster.shapes)
        return self.settings.strengths(planes) if self.settings.denoises(planes) else (0.0,) * planes

    @cached_property
    def emphases(self) -> list[tuple[Emphasis, Emphasis]]:
        """For each plane, what `Emphasis.split` gives."""
        look, raster = self.settings, self.raster
        span = 3**0.5 if raster.colour == "rgb" else 1
        ends = np.array((16, 235) if raster.limited_range and not raster.scaling else (0, 255), np.float32)
        # Counts that would make no picture as they are have their tones as a preview shows them: spread out.
        if not raster.scaling.is_drastic:
            (ends,) = replace(raster.scaling, bounds=None).to_stages((ends,))
        black, white = ends.tolist()
        factors = look.shadow_strength, look.highlight_strength, look.fine_strength, look.coarse_strength
        common, sites = Emphasis(*factors, span * black, span * white), (1 + raster.interlaced, 1)
        steps = (np.multiply(sites, subsampling_of([raster.shapes[0], shape])).tolist() for shape in raster.shapes)
        return [replace(common, steps=tuple(own)).split(one) for own, one in zip(steps, self.strengths, strict=True)]

    def finished(self, output: ChainOutput, noise: Noise, frame: int) -> Finished:
        """Finish the frame of this number, whose measured noise is `noise`."""
        look, request, strengths = self.settings, self.request, self.strengths
        is_changed = [bool(strength or (look.sharpen and not index)) for index, strength in enumerate(strengths)]
        if not any(is_changed):
            return Finished(_with_repairs((None,) * len(strengths), output, self.raster), output.repairs)
        planes, removed, fresh = self._with_noise_kept(output), None, None
        if request and request.removed and any(strengths):
            removed = self._sample(output.repaired, planes)
        if look.sharpen:  # It is found on the cleanest picture, so grain that was put back is not sharpened.
            clean = output.denoised[0] if strengths[0] else planes[0]
            planes = (planes[0] + sharpening(clean, noise[0], look.sharpen, strengths[0]), *planes[1:])
        gone = (1 - look.grain**2) * sum(map(bool, strengths)) / len(strengths)
        if look.regrain and any(strengths):
            grainy = self._with_fresh_grain(planes, output, noise, frame)
            if request and request.fresh:
                fresh = self._sample(grainy, planes)
            else:
                planes, gone = grainy, gone * (1 - min(look.regrain, 1) ** 2)
        changes: Changes = self.raster.from_stages(planes, gone)
        if self.raster.scaling.bounds:
            changes = tuple(map(np.ma.masked_array, changes, self.raster.outliers(output.repaired)))
        if self.raster.colour != "rgb":
            changes = tuple(changes[index] if changed else None for index, changed in enumerate(is_changed))
        return Finished(_with_repairs(changes, output, self.raster), output.repairs, removed, fresh)

    def _with_noise_kept(self, output: ChainOutput) -> Planes:
        planes, grain = [], np.float32(self.settings.grain)
        for index, (before, after) in enumerate(zip(output.repaired, output.denoised, strict=True)):
            if not self.strengths[index]:
                after = before
            elif shares := self.emphases[index][1]:
                after = before - shares.on_plane(before - after, output.denoised[0])
            planes.append(after + grain * (before - after) if grain and after is not before else after)
        return tuple(planes)

    def _with_fresh_grain(self, planes: Planes, output: ChainOutput, noise: Noise, frame: int) -> Planes:
        look, luma, grainy = self.settings, output.denoised[0], list(planes)
        for index in (index for index, strength in enumerate(self.strengths) if strength):
            removed = output.repaired[index] - output.denoised[index]
            missing = missing_noise(noise[index], removed, luma, self.emphases[index][1], look.grain)
            white = white_noise(self.raster.shapes[index], look.seed + frame, index)
            if self.region:  # A crop shows the grain of the whole frame.
                white = self.region.of_plane(white, subsampling_of([self.raster.shapes[0], white.shape]))
            grain = grain_like(missing.scaled(look.regrain), self.raster.unwoven((white,))[0], luma)
            grainy[index] = planes[index] + grain
        return tuple(grainy)

    def _sample(self, grainy: Planes, clean: Planes) -> GrainSample:
        assert self.request
        source, encoded = self.request.source, self.request.encoded
        pair = [self.raster.from_stages(planes, removed=0) for planes in (grainy, clean)]
        if len(clean) < len(self.strengths):  # Chroma was left out, and has no grain.
            pair = [(*planes, *(np.zeros(shape, np.float32) for shape in self.raster.shapes[1:])) for planes in pair]
        if not source.has_same_planes(encoded, clean[0].shape):
            pair = [convert(planes, source, encoded, interlaced=self.raster.interlaced) for planes in pair]
        return GrainSample.of(*pair)


def _with_repairs(changes: Changes, output: ChainOutput, raster: Raster) -> Changes:
    """Give the planes that were not denoised their repairs, and nothing else."""
    if all(plane is not None for plane in changes) or not any(amount.frames for amount in output.repairs.values()):
        return changes
    old, new = raster.from_stages(output.noisy), raster.from_stages(output.repaired)
    return tuple(
        np.ma.masked_array(after, after == before) if plane is None else plane
        for plane, before, after in zip(changes, old, new, strict=True)
    )
