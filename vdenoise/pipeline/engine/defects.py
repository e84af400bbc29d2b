"""Taking the sensor's defects out of the stages' planes, and saying which were taken."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import zip_longest

from vdenoise.frames import Planes
from vdenoise.noise.defects.finder import luma_span
from vdenoise.noise.defects.model import Correction, Removed
from vdenoise.noise.defects.removal import corrected
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.pipeline.clip.raster import Raster

_LEAST_LEFT = 0.3  # Of the measured variance.


def without_defects(
    frame: Planes, correction: Correction, raster: Raster, origin: tuple[int, int], strengths: Sequence[float]
) -> Planes:
    """Correct a frame, or a crop at `origin`, with its fields woven as on the sensor. Planes at strength 0 stay."""
    sound = corrected(raster.woven(frame), correction, luma_span(raster.colour == "rgb"), origin)
    planes = zip(raster.unwoven(sound), frame, strengths, strict=False)
    return tuple(new if strength else old for new, old, strength in planes)


def removed_by(corrections: Iterable[Correction | None], strengths: Sequence[float]) -> Removed:
    """Return what `without_defects` takes out with these corrections."""
    planes = (pair for correction in corrections for pair in zip(correction or (), strengths, strict=False))
    return largest_counts(plane.removed for plane, strength in planes if strength)


def largest_counts(parts: Iterable[Removed]) -> Removed:
    """Return every defect with its largest count, since the scenes of a clip show the same pixels again."""
    most: Removed = {}
    for part in parts:
        most |= {name: max(count, most.get(name, 0)) for name, count in part.items()}
    return most


def defects_notice(removed: Removed) -> str:
    names = (f"{count} {name}{'s' * (count > 1)}" if count else name for name, count in removed.items())
    return f"removed as sensor defects: {', '.join(names)}; if that was part of the picture, run with --keep-defects"


def noise_left(measured: Sequence[Noise], corrections: Sequence[Correction | None]) -> list[Noise]:
    """Return each frame's noise once corrected. A pattern that the picture moves past was measured as part of it."""

    @cache
    def less(noise: PlaneNoise, variance: float) -> PlaneNoise:
        return noise.scaled(max(1 - variance / noise.sigma**2, _LEAST_LEFT) ** 0.5) if variance else noise

    return [
        tuple(less(plane, own.pattern_variance) for plane, own in zip(noise, correction, strict=True))
        if correction
        else noise
        for noise, correction in zip_longest(measured, corrections)
    ]
