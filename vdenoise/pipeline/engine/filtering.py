"""Applying settings to an analysed section: from the stored pictures, through the chain, to the changed pictures."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from vdenoise.frames import Floats, Planes, Shape
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.analysis import Analysis
from vdenoise.pipeline.engine.defects import noise_left, without_defects
from vdenoise.pipeline.engine.graph import ChainInput, ChainOutput, run_chain
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.repairs import RepairTotals
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.video.format.region import Region

# New planes for a stored picture. None stands for a plane that stays as it is, bit for bit, and a masked array's mask
# for such samples.
Changes: TypeAlias = tuple[Floats | None, ...]


def analysis_under(settings: Settings, section: Section, found: Analysis) -> Analysis:
    """Return the analysis of a section's span as these settings use it: with any stated noise, and maybe no defects."""
    found, known = found.part(section.span), section.raster.known_noise(settings)
    uses_defects = section.spec.defects and settings.denoises(len(section.raster.shapes))
    noise = [known] * len(found.distinct) if known else found.noise
    return replace(found, noise=noise, corrections=found.corrections if uses_defects else [])


@dataclass(frozen=True)
class SectionFilter:
    """One run of a chain on a section, or on a region of its frames.

    Attributes:
        analysis: What `analysis_under` gives.
        readers: Functions that return the stored planes of that region of a frame: the input's, and then any guide's.
        shapes: Those planes' shapes.
    """

    settings: Settings
    section: Section
    analysis: Analysis
    readers: Sequence[Callable[[int], Planes]]
    shapes: tuple[Shape, ...]
    region: Region | None = None

    def run(self, emit: Callable[[int, Changes, RepairTotals], None], threads: Threads, meter: Meter) -> None:
        """Call `emit(frame, changes, repairs)` for each of the section's frames, in order."""
        copies = defaultdict(list)
        for frame in self.section.frames:
            copies[self.analysis.position(frame)].append(frame)

        def finish(position: int, output: ChainOutput) -> None:
            with meter.stopwatch.timing("finish"):
                changes = _with_repairs(self._denoised(output), output, self.section.raster)
            for frame in copies[position]:
                emit(frame, changes, output.repairs)

        stages, wanted = self.settings.stages(len(self._strengths)), range(min(copies), max(copies) + 1)
        run_chain(stages, self._chain_input(), wanted, finish, threads, meter)

    @property
    def _strengths(self) -> tuple[float, ...]:
        planes = len(self.section.raster.shapes)
        return self.settings.strengths(planes) if self.settings.denoises(planes) else (0.0,) * planes

    def _chain_input(self) -> ChainInput:
        raster, strengths, analysis, region = self.section.raster, self._strengths, self.analysis, self.region
        # Chroma at strength 0 is left out. Luma is always filtered, because it steers the search for chroma.
        planes = len(strengths) if strengths[-1] or raster.colour == "rgb" or self.settings.chain.repairs else 1
        noise, origin = analysis.noise, (region.top, region.left) if region else (0, 0)
        if region:
            noise = [raster.noise_within(whole, region) for whole in noise]
        noise, told = noise_left(noise, analysis.corrections), tuple(one or 1.0 for one in strengths[:planes])

        def converted(reader: Callable[[int], Planes], position: int) -> Planes:
            return raster.to_stages(reader(analysis.distinct[position])[:planes])

        def read(position: int) -> Planes:
            frame = converted(self.readers[0], position)
            correction = analysis.corrections[position] if analysis.corrections else None
            return without_defects(frame, correction, raster, origin, strengths) if correction else frame

        return ChainInput(
            shapes=self.shapes[:planes],
            frames=analysis.distinct,
            scenes=analysis.scenes,
            noise=_assumed(noise, told),
            repair_noise=_assumed(noise, (1.0,) * planes) if self.settings.chain.repairs else (),
            read=read,
            read_guide=partial(converted, self.readers[1]) if self.readers[1:] else None,
            strength=told,
            origin=origin,
            fields=1 + raster.interlaced,
            neutral=128.0 * (raster.colour == "yuv"),
        )

    def _denoised(self, output: ChainOutput) -> Changes:
        """Put back the grain, and return to the stored levels and colours."""
        raster, strengths, grain = self.section.raster, self._strengths, self.settings.grain
        if not any(strengths):
            return (None,) * len(strengths)
        planes = []
        for before, after, strength in zip(output.repaired, output.denoised, strengths, strict=False):
            planes.append(before if not strength else after + np.float32(grain) * (before - after) if grain else after)
        restored = raster.from_stages(tuple(planes), (1 - grain**2) * sum(map(bool, strengths)) / len(strengths))
        if raster.scaling.bounds:
            restored = tuple(map(np.ma.masked_array, restored, raster.outliers(output.repaired)))
        if raster.colour == "rgb":
            return restored
        return tuple(restored[index] if strength else None for index, strength in enumerate(strengths))


def _assumed(measured: Sequence[Noise], strengths: Sequence[float]) -> list[Noise]:
    """Return each frame's noise as the stages are told of it. Frames with the same noise keep sharing one value."""
    scaled = {noise: tuple(map(PlaneNoise.assumed, noise, strengths)) for noise in set(measured)}
    return [scaled[noise] for noise in measured]


def _with_repairs(changes: Changes, output: ChainOutput, raster: Raster) -> Changes:
    """Give the planes that were not denoised their repairs, and nothing else."""
    if all(plane is not None for plane in changes) or not any(amount.frames for amount in output.repairs.values()):
        return changes
    old, new = raster.from_stages(output.noisy), raster.from_stages(output.repaired)
    return tuple(
        np.ma.masked_array(after, after == before) if plane is None else plane
        for plane, before, after in zip(changes, old, new, strict=True)
    )
