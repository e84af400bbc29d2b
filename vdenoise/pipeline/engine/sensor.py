"""Sensor defects among the stages' planes. They are found and removed with the fields woven, as on the sensor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import zip_longest

from vdenoise.frames import Planes
from vdenoise.noise.defects.finder import DefectFinder, luma_span
from vdenoise.noise.defects.model import Correction, Defects, Removed
from vdenoise.noise.defects.removal import corrected
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.raster import Footage, Raster

_LEAST_LEFT = 0.3  # Of the measured variance.


class StageDefectFinder(DefectFinder):
    """Takes frames as `Raster.to_stages` gives them."""

    def __init__(self, raster: Raster, known: Defects | None = None) -> None:
        super().__init__(is_rgb=raster.colour == "rgb", known=known)
        self._raster = raster

    def add(self, frame: Planes) -> None:
        super().add(self._raster.woven(frame))


def finder_for(recipe: Recipe, raster: Raster) -> Callable[[], DefectFinder] | None:
    """What makes each scene's finder. None for a mosaic, or if the recipe keeps defects or its noise has none."""
    known = recipe.profile.defects if recipe.profile else None
    if recipe.keep_defects or raster.bayer or not recipe.denoises(len(raster.shapes)):
        return None
    if recipe.sigma is not None or (recipe.profile and not known):
        return None
    return partial(StageDefectFinder, raster, known)


def without_defects(
    footage: Footage, raster: Raster, corrections: Sequence[Correction | None], strengths: Sequence[float]
) -> Footage:
    """`footage`, which is in the stages' planes, corrected as it is read. Planes at strength 0 stay as they are."""
    if not any(corrections):
        return footage

    def read(indices: Sequence[int]) -> Iterator[Planes]:
        for index, frame in zip(indices, footage.read(indices), strict=True):
            if correction := corrections[index]:
                sound = corrected(raster.woven(frame), correction, luma_span(raster.colour == "rgb"), raster.corner)
                planes = zip(raster.unwoven(sound), frame, strengths, strict=False)
                frame = tuple(new if strength else old for new, old, strength in planes)
            yield frame

    return replace(footage, read=read)


def removed_by(corrections: Iterable[Correction | None], strengths: Sequence[float]) -> Removed:
    """Return what `without_defects` takes out with these corrections."""
    planes = (pair for correction in corrections for pair in zip(correction or (), strengths, strict=False))
    return most_of(plane.removed for plane, strength in planes if strength)


def most_of(parts: Iterable[Removed]) -> Removed:
    """Return every defect with its largest count, since the scenes of a clip show the same pixels again."""
    most: Removed = {}
    for part in parts:
        most |= {name: max(count, most.get(name, 0)) for name, count in part.items()}
    return most


def defects_notice(removed: Removed) -> str:
    names = (f"{count} {name}{'s' * (count > 1)}" if count else name for name, count in removed.items())
    return f"removed as sensor defects: {', '.join(names)}; if that was part of the picture, run with --keep-defects"


def noise_left(measured: Sequence[Noise], corrections: Sequence[Correction | None]) -> Sequence[Noise]:
    """Each frame's noise once corrected. A pattern that the picture moves past was measured as part of it."""

    @cache
    def less(noise: PlaneNoise, variance: float) -> PlaneNoise:
        return noise.scaled(max(1 - variance / noise.sigma**2, _LEAST_LEFT) ** 0.5) if variance else noise

    return [
        tuple(less(plane, own.pattern_variance) for plane, own in zip(noise, correction, strict=True))
        if correction
        else noise
        for noise, correction in zip_longest(measured, corrections)
    ]
