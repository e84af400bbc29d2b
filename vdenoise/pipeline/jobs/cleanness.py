"""Noticing before the long work that there is next to no noise to remove."""

from collections.abc import Iterator

from vdenoise.frames import Planes
from vdenoise.pipeline.jobs.measuring import measure_stretches
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.clip import Clip
from vdenoise.pipeline.tasks.series import Series
from vdenoise.video import Source

_FIRST_LOOK = 3  # Frames.
_NEXT_TO_NO_NOISE = 1.0  # In 8-bit levels.


def cleanness_notice(clip: Clip) -> str:
    """Empty if there is noise, if it is not the run's to measure, or if the run has damage to repair as well."""
    recipe = clip.recipe
    if clip.piped or recipe.sigma is not None or recipe.profile or not any(recipe.strengths(len(clip.raster.shapes))):
        return ""
    if recipe.chain.repairs:
        return ""
    with serial_libraries():
        if not all(_is_clean(clip.source, series) for series in clip.series):
            return ""
    return f"{clip.source.name} has next to no noise to remove; if you see some, try vdenoise preview with --sigma 3"


def _is_clean(source: Source, series: Series) -> bool:
    """Noise nearly always shows in the first frames, which are quick to reach. Only if not is the rest sampled."""

    def read(span: range) -> Iterator[Planes]:
        return (series.raster.to_stages(picture.planes()) for picture in source.read(span.start, span.stop))

    looks = dict.fromkeys([series.frames[:_FIRST_LOOK], series.frames])
    profiles = (measure_stretches(read, frames, series.raster, 1) for frames in looks)
    return all(plane.sigma < _NEXT_TO_NO_NOISE for profile in profiles for plane in profile.noise)
