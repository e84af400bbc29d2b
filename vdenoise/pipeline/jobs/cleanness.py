"""Noticing before the long work that there is next to no noise to remove."""

from collections.abc import Iterator

from vdenoise.frames import Planes
from vdenoise.pipeline.jobs.measuring import measure_stretches
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.clip import Clip
from vdenoise.pipeline.tasks.pictures import Pictures
from vdenoise.pipeline.tasks.series import Series
from vdenoise.video import Source
from vdenoise.video.format.region import Region

_FIRST_LOOK, _FIRST_LOOK_SIZE = 2, (384, 256)  # Frames, and pixels.
_THREADS = 2  # More would decode frames that are never looked at.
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
    """Noise nearly always shows in the middle of the first frames, which is quick. Only if not is the rest sampled."""
    pictures, raster = Pictures(source, series.frames, None, _THREADS), series.raster
    frame = Region(source.width, source.height)

    def is_clean(part: Region, frames: range) -> bool:
        def read(span: range) -> Iterator[Planes]:
            return (raster.to_stages(part.cut(pictures[index]).planes()) for index in span)

        return all(plane.sigma < _NEXT_TO_NO_NOISE for plane in measure_stretches(read, frames, raster, 1).noise)

    middle = frame.middle(*_FIRST_LOOK_SIZE).grown(0, 0, frame)
    return is_clean(middle, series.frames[:_FIRST_LOOK]) and is_clean(frame, series.frames)
