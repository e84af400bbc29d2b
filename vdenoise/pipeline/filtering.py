"""Denoising one reel: the survey, the chain, and the finish. Arrays, files and cluster workers all come here."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from vdenoise.frames import Floats, Frame
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.pipeline.graph import Footage, run_chain
from vdenoise.pipeline.meter import Meter
from vdenoise.pipeline.recipe import Recipe
from vdenoise.pipeline.reel import Layout, Reader, Reel
from vdenoise.pipeline.survey import Survey, survey

# Planes in the reel's own layout. None stands for a plane that must stay as it is, bit for bit.
Result: TypeAlias = tuple[Floats | None, ...]


def known_noise(recipe: Recipe, layout: Layout) -> Noise | None:
    if recipe.profile is not None:
        return recipe.profile.noise_for(layout.colour, layout.shapes)
    return None if recipe.sigma is None else (PlaneNoise.white(recipe.sigma),) * len(layout.shapes)


def survey_reel(recipe: Recipe, reel: Reel, meter: Meter, threads: int = 1) -> Survey | None:
    """The reel's repeats, scenes and noise; None if the recipe leaves every plane alone."""
    if not any(recipe.strengths(len(reel.layout.shapes))):
        return None

    def frames() -> Iterator[Frame]:
        for frame in reel.read(range(reel.count)):
            with meter.timing("survey"):  # The time until the survey asks for the next frame is its own.
                yield reel.layout.to_stages(frame)

    return survey(frames(), known=known_noise(recipe, reel.layout), threads=threads)


def filter_reel(
    recipe: Recipe,
    reel: Reel,
    found: Survey | None,
    wanted: range,
    emit: Callable[[int, Result], None],
    meter: Meter,
    threads: int = 1,
) -> None:
    """Call `emit(index, result)` for each wanted frame, in order. The values do not depend on `wanted` or `threads`."""
    strengths = recipe.strengths(len(reel.layout.shapes))
    if found is None:
        for index in wanted:
            emit(index, (None,) * len(strengths))
        return
    copies = defaultdict(list)
    for index in wanted:
        copies[found.source[index]].append(index)

    def finish(distinct: int, noisy: Frame, denoised: Frame) -> None:
        with meter.timing("finish"):
            result = _finished(noisy, denoised, strengths, recipe.grain, reel.layout)
        for index in copies[distinct]:
            emit(index, result)

    footage = _footage(reel, found, strengths)
    meter.expect(len(found.distinct), reel.layout.shapes[0])
    distinct = range(min(copies), max(copies) + 1)
    run_chain(recipe.chain.stages, footage, distinct, finish, threads=threads, on_task=meter.task_done)


def _footage(reel: Reel, found: Survey, strengths: Sequence[float]) -> Footage:
    # Chroma at strength 0 is left out. Luma is always filtered, because it steers the search for chroma.
    planes = len(strengths) if strengths[-1] or reel.layout.colour == "rgb" else 1
    gains = [strength or 1.0 for strength in strengths[:planes]]
    scaled = {
        noise: tuple(plane if gain == 1 else plane.scaled(gain) for plane, gain in zip(noise, gains, strict=False))
        for noise in set(found.noise)
    }

    def reader(read: Reader) -> Callable[[int], Iterator[Frame]]:
        return lambda start: (reel.layout.to_stages(frame[:planes]) for frame in read(found.distinct[start:]))

    return Footage(
        read=reader(reel.read),
        guide=reader(reel.guide) if reel.guide else None,
        shapes=reel.layout.shapes[:planes],
        scenes=found.scenes,
        noise=[scaled[noise] for noise in found.noise],
    )


def _finished(noisy: Frame, denoised: Frame, strengths: Sequence[float], grain: float, layout: Layout) -> Result:
    planes = []
    for before, after, strength in zip(noisy, denoised, strengths, strict=False):
        planes.append(before if not strength else after + np.float32(grain) * (before - after) if grain else after)
    restored = layout.from_stages(tuple(planes))
    if layout.colour == "rgb":
        return restored
    return tuple(restored[index] if strength else None for index, strength in enumerate(strengths))
