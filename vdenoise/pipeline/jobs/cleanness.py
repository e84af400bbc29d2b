"""Noticing before the long work that there is next to no noise to remove."""

import numpy as np

from vdenoise.frames import Planes
from vdenoise.noise.defects.finder import luma_span
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.profiling import measure_profile
from vdenoise.video.format.region import Region

_FIRST_LOOK, _FIRST_LOOK_SIZE = 2, (384, 256)  # Frames, and pixels.
_THREADS = 2  # More would decode frames that are never looked at.
_FULL_CONTRAST = 200  # Levels from the shadows to the highlights. Grading stretches a flatter picture, noise and all.
_MOST_STRETCH = 3
_VISIBLE_COMPRESSION = 2.0
_FINEST_STEP = 0.25  # In 8-bit levels: that of 10 bits.


def cleanness_notice(clip: Clip, settings: Settings) -> str:
    """Return a notice if the clip looks clean, unless the noise is not the run's to measure or it repairs as well.

    Noise nearly always shows in the middle of the first frames, which is quick. Only if not is the rest sampled.
    """
    source, is_stated = clip.source, settings.sigma is not None or settings.profile
    if (
        clip.piped
        or is_stated
        or settings.zones
        or settings.chain.repairs
        or not any(settings.strengths(len(source.shapes)))
    ):
        return ""
    if settings.stated_sigma is None and any(sigma >= _VISIBLE_COMPRESSION for _, sigma in clip.compression):
        return ""
    whole = Region(source.width, source.height)
    middle = whole.middle(*_FIRST_LOOK_SIZE).grown(0, 0, whole)
    with Engine(clip, ThreadBudget(_THREADS)) as engine:
        for series in clip.series:
            raster, looks = clip.raster(series, settings.stated_sigma), (series.frames[:_FIRST_LOOK], series.frames)
            if not (_is_clean(engine, looks[0], raster, middle) and _is_clean(engine, looks[1], raster, None)):
                return ""
    return f"next to no noise was measured in {source.name}; if you see some, use vdenoise noise --region on it"


def _is_clean(engine: Engine, frames: range, raster: Raster, region: Region | None) -> bool:
    """Tell whether the noise would be under one step of the clip's values, even if it were graded to full contrast."""
    contrasts = []

    def note_contrast(planes: Planes) -> None:
        contrasts.append(np.ptp(np.quantile(planes[0][::4, ::4], (0.01, 0.99))))

    sigma = max(plane.sigma for plane in measure_profile(engine, frames, raster, region, note_contrast).noise)
    contrast = np.median(contrasts) / luma_span(raster.colour == "rgb")
    step = 1 if engine.clip.source.layout.depth <= 8 else _FINEST_STEP
    return bool(sigma < step * np.clip(contrast / _FULL_CONTRAST, 1 / _MOST_STRETCH, 1))
