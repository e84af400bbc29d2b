"""Denoising some frames: the survey, the chain and the finish. Arrays, files and cluster workers all come here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import TypeAlias

import numpy as np

from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.graph import run_chain
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Footage, Raster
from vdenoise.pipeline.engine.repairs import Mended
from vdenoise.pipeline.engine.sensor import finder_for, noise_left, without_defects
from vdenoise.pipeline.engine.survey import Survey, survey
from vdenoise.pipeline.runtime.scheduling import read_ahead

_LEAST_TO_READ_AHEAD = 3  # Threads. Fewer are kept busy by the decoder and the samples.

# Planes in the footage's own raster. None stands for a plane that must stay as it is, bit for bit, and a masked
# array's mask for such samples.
Result: TypeAlias = tuple[Floats | None, ...]


def known_noise(recipe: Recipe, raster: Raster) -> Noise | None:
    if recipe.profile is not None:
        return raster.scaling.noise_to_stages(recipe.profile.noise_for(raster.colour, raster.shapes), raster.colour)
    if recipe.sigma is None:
        return raster.scaling.evident_noise(len(raster.shapes))
    return (PlaneNoise.white(recipe.sigma * raster.scaling.gain),) * len(raster.shapes)


def survey_for(recipe: Recipe, raster: Raster, frames: Iterable[Planes], first: int, threads: int) -> Survey:
    """Survey the stages' planes of the input's frames from `first` on, for all that the recipe does not state."""
    known, new_finder = known_noise(recipe, raster), finder_for(recipe, raster)
    compression = map(raster.compression_at, count(first))
    return survey(frames, known=known, new_finder=new_finder, compression=compression, threads=threads)


def survey_footage(recipe: Recipe, footage: Footage, meter: Meter, threads: int = 1) -> Survey | None:
    """The footage's repeats, scenes, noise and defects; None if the recipe leaves every plane alone."""
    if not recipe.stages(len(footage.raster.shapes)):
        return None

    def frames() -> Iterator[Planes]:
        for index, frame in enumerate(footage.read(range(footage.count))):
            meter.surveyed(index / footage.count)
            with meter.timing("convert"):
                converted = footage.raster.to_stages(frame)
            yield converted

    with meter.timing("survey"), ThreadPoolExecutor(1, "vdenoise-survey", meter.assist, ("survey",)) as reader:
        read = read_ahead(frames(), reader) if threads >= _LEAST_TO_READ_AHEAD else frames()
        return survey_for(recipe, footage.raster, read, footage.first, threads)


def filter_footage(
    recipe: Recipe,
    footage: Footage,
    found: Survey | None,
    wanted: range,
    emit: Callable[[int, Result], None],
    meter: Meter,
    threads: int = 1,
) -> None:
    """Call `emit(index, result)` for each wanted frame, in order. The values do not depend on `wanted` or `threads`."""
    strengths = recipe.strengths(len(footage.raster.shapes))
    if not recipe.denoises(len(strengths)):
        strengths = (0.0,) * len(strengths)
    if found is None:
        for index in wanted:
            emit(index, (None,) * len(strengths))
        return
    copies = defaultdict(list)
    for index in wanted:
        copies[found.source[index]].append(index)

    def finish(distinct: int, noisy: Planes, denoised: Planes, mended: Mended | None) -> None:
        with meter.timing("finish"):
            result: Result = (None,) * len(strengths)
            if any(strengths):
                result = _finished(noisy, denoised, strengths, recipe.grain, footage.raster)
            if mended:
                result = _with_repairs(result, noisy, mended, footage.raster)
        for index in copies[distinct]:
            if mended:
                meter.repaired(index, mended.tally)
            emit(index, result)

    # Chroma at strength 0 is left out. Luma is always filtered, because it steers the search for chroma.
    planes = len(strengths) if strengths[-1] or footage.raster.colour == "rgb" or recipe.chain.repairs else 1
    run_chain(
        recipe.stages(len(strengths)),
        without_defects(footage.for_stages(found.distinct, planes), footage.raster, found.corrections, strengths),
        found.scenes,
        _assumed_noise(noise_left(found.noise, found.corrections), strengths[:planes]),
        range(min(copies), max(copies) + 1),
        finish,
        threads=threads,
        watcher=meter,
        stored=footage.raster,
        strength=tuple(strength or 1.0 for strength in strengths),
        repair_noise=_assumed_noise(noise_left(found.noise, found.corrections), (1.0,) * planes),
    )


def _assumed_noise(measured: Sequence[Noise], strengths: Sequence[float]) -> list[Noise]:
    """For each frame, the noise that the stages are told of."""
    scaled = {
        noise: tuple(noise[plane].assumed(strength or 1.0) for plane, strength in enumerate(strengths))
        for noise in set(measured)
    }
    return [scaled[noise] for noise in measured]


def _finished(noisy: Planes, denoised: Planes, strengths: Sequence[float], grain: float, raster: Raster) -> Result:
    planes = []
    for before, after, strength in zip(noisy, denoised, strengths, strict=False):
        planes.append(before if not strength else after + np.float32(grain) * (before - after) if grain else after)
    restored = raster.from_stages(tuple(planes), (1 - grain**2) * sum(map(bool, strengths)) / len(strengths))
    if raster.scaling.bounds:
        restored = tuple(map(np.ma.masked_array, restored, raster.outliers(noisy)))
    if raster.colour == "rgb":
        return restored
    return tuple(restored[index] if strength else None for index, strength in enumerate(strengths))


def _with_repairs(result: Result, repaired: Planes, mended: Mended, raster: Raster) -> Result:
    """Planes that were not denoised get their repairs, and nothing else."""
    if all(plane is not None for plane in result) or not any(amount.frames for amount in mended.tally.values()):
        return result
    old, new = raster.from_stages(mended.original), raster.from_stages(repaired)
    return tuple(
        np.ma.masked_array(after, after == before) if plane is None else plane
        for plane, before, after in zip(result, old, new, strict=True)
    )
