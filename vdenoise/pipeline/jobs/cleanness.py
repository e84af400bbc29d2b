"""Noticing before the long work that there is next to no noise to remove."""

from collections.abc import Iterator

import numpy as np

from vdenoise.frames import Planes
from vdenoise.noise.defects.finder import luma_span
from vdenoise.pipeline.jobs.measuring import measure_stretches
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.clip import Clip
from vdenoise.pipeline.tasks.pictures import Pictures
from vdenoise.pipeline.tasks.series import Series
from vdenoise.video import Source
from vdenoise.video.format.region import Region

_FIRST_LOOK, _FIRST_LOOK_SIZE = 2, (384, 256)  # Frames, and pixels.
_THREADS = 2  # More would decode frames that are never looked at.
_FULL_CONTRAST = 200  # Levels from the shadows to the highlights. Grading stretches a flatter picture, noise and all.
_MOST_STRETCH = 3
_VISIBLE_COMPRESSION = 2.0
_FINEST_STEP = 0.25  # In 8-bit levels: that of 10 bits.


def cleanness_notice(clip: Clip) -> str:
    """Empty if there is noise, if it is not the run's to measure, or if the run has damage to mend as well."""
    recipe = clip.recipe
    if clip.piped or recipe.sigma is not None or recipe.profile or not any(recipe.strengths(len(clip.raster.shapes))):
        return ""
    if recipe.chain.repairs or any(sigma >= _VISIBLE_COMPRESSION for _, sigma in clip.raster.compression):
        return ""
    with serial_libraries():
        if not all(_is_clean(clip.source, series) for series in clip.series):
            return ""
    return f"next to no noise was measured in {clip.source.name}; if you see some, use vdenoise noise --region on it"


def _is_clean(source: Source, series: Series) -> bool:
    """Tell whether the noise would be under one step of the clip's values, even if it were graded to full contrast.

    Noise nearly always shows in the middle of the first frames, which is quick. Only if not is the rest sampled.
    """
    pictures, raster = Pictures(source, series.frames, None, _THREADS), series.raster
    frame, step = Region(source.width, source.height), 1 if source.layout.depth <= 8 else _FINEST_STEP

    def is_clean(part: Region, frames: range) -> bool:
        contrasts = []

        def read(span: range) -> Iterator[Planes]:
            for index in span:
                planes = raster.to_stages(part.cut(pictures[index]).planes())
                contrasts.append(np.ptp(np.quantile(planes[0][::4, ::4], (0.01, 0.99))))
                yield planes

        sigma = max(plane.sigma for plane in measure_stretches(read, frames, raster, 1).noise)
        contrast = np.median(contrasts) / luma_span(raster.colour == "rgb")
        return bool(sigma < step * np.clip(contrast / _FULL_CONTRAST, 1 / _MOST_STRETCH, 1))

    middle = frame.middle(*_FIRST_LOOK_SIZE).grown(0, 0, frame)
    return is_clean(middle, series.frames[:_FIRST_LOOK]) and is_clean(frame, series.frames)
