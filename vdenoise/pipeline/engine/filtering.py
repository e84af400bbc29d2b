"""Applying settings to an analysed section: from the stored pictures, through the chain, to the changed pictures."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from vdenoise.frames import Planes, Shape
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.analysis import Analysis
from vdenoise.pipeline.engine.defects import noise_left, without_defects
from vdenoise.pipeline.engine.finishing import Finished, Finisher, GrainRequest
from vdenoise.pipeline.engine.graph import ChainInput, ChainOutput, run_chain
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.stages.finishing.emphasis import Emphasis
from vdenoise.video.format.region import Region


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
    request: GrainRequest | None = None

    def run(self, emit: Callable[[int, Finished], None], threads: Threads, meter: Meter) -> None:
        """Call `emit(frame, finished)` for each of the section's frames, in order."""
        analysis, raster, copies = self.analysis, self.section.raster, defaultdict(list)
        for frame in self.section.frames:
            copies[analysis.position(frame)].append(frame)
        finisher = Finisher(self.settings, raster, self.region, self.request)
        noise = [raster.noise_within(whole, self.region) for whole in analysis.noise] if self.region else analysis.noise
        noise = noise_left(noise, analysis.corrections)

        def finish(position: int, output: ChainOutput) -> Finished:
            with meter.stopwatch.timing("finish"):
                return finisher.finished(output, noise[position], analysis.distinct[position])

        def emit_copies(position: int, finished: Finished) -> None:
            for frame in copies[position]:
                emit(frame, finished)

        stages, wanted = self.settings.stages(len(raster.shapes)), range(min(copies), max(copies) + 1)
        run_chain(stages, self._chain_input(finisher, noise), wanted, emit_copies, threads, meter, finish)

    def _chain_input(self, finisher: Finisher, noise: Sequence[Noise]) -> ChainInput:
        raster, strengths, analysis, region = self.section.raster, finisher.strengths, self.analysis, self.region
        # Chroma at strength 0 is left out. Luma is always filtered, because it steers the search for chroma.
        planes = len(strengths) if strengths[-1] or raster.colour == "rgb" or self.settings.chain.repairs else 1
        origin, told = (region.top, region.left) if region else (0, 0), tuple(one or 1.0 for one in strengths[:planes])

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
            noise=_assumed(noise, told, [factors for factors, _ in finisher.emphases]),
            repair_noise=_assumed(noise, (1.0,) * planes, [Emphasis()] * planes) if self.settings.chain.repairs else (),
            read=read,
            read_guide=partial(converted, self.readers[1]) if self.readers[1:] else None,
            strength=told,
            origin=origin,
            fields=1 + raster.interlaced,
            neutral=128.0 * (raster.colour == "yuv"),
        )


def _assumed(measured: Sequence[Noise], strengths: Sequence[float], factors: Sequence[Emphasis]) -> list[Noise]:
    """Return each frame's noise as the stages are told of it. Frames with the same noise keep sharing one value."""
    scaled = {
        noise: tuple(map(Emphasis.on_noise, factors, map(PlaneNoise.assumed, noise, strengths)))
        for noise in set(measured)
    }
    return [scaled[noise] for noise in measured]
