"""A clip as runs of frames that follow each other in time and reach the stages in one way."""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.scaling import frames_to_fit
from vdenoise.video import Source
from vdenoise.video.format.fields import order_named
from vdenoise.video.format.layout import Layout
from vdenoise.video.format.stream_info import PROGRESSIVE
from vdenoise.video.read.field_detection import detect_fields

_PIPE_FRAMES = 8  # Those that a pipe's values are judged on.


@dataclass(frozen=True)
class Series:
    """No segment reads beyond its own."""

    frames: range
    raster: Raster


def raster_of(source: Source) -> Raster:
    return Raster(
        tuple(source.shapes),
        source.layout.family,
        bool(source.interlaced),
        limited_range=not source.info.coding.full_range,
    )


def series_of(
    source: Source, frames: range, field_order: str | None = None, *, sigma: float | None = None, warns: bool = True
) -> list[Series]:
    """Those that `frames` fall into. This settles the source's fields, and a pipe may be read to its end.

    Their scaling follows from the whole source, whichever part is denoised. Unless it `warns`, nothing is said
    of what the values mean for a result.
    """
    piped = source.growing
    for notice in detect_fields(source, frames, order_named(field_order)):
        logging.getLogger("vdenoise").warning("%s", notice)
    assert source.fields is not None
    found: list[Series] = []
    borders = {0, *source.series_starts, *source.size_changes(), frames.stop if piped else source.frames}
    for whole in starmap(range, pairwise(sorted(borders))):
        if own := range(max(whole.start, frames.start), min(whole.stop, frames.stop)):
            seen = range(own.start, source.extend(own.start + _PIPE_FRAMES))[:_PIPE_FRAMES] if piped else whole
            raster = _fitted_raster(source, seen, sigma, piped=piped, warns=warns and not found)
            for run, order in source.fields.runs(own):
                found.append(Series(run, replace(raster, interlaced=order != PROGRESSIVE)))
    return found


def range_notice(series: Series, stored: Layout, written: Layout) -> str:
    """Empty unless counts go into a type that loses most of them. They are never rescaled to suit it."""
    scaling = series.raster.scaling
    if not scaling.is_drastic or written.is_float or (written.depth >= stored.depth and not stored.is_float):
        return ""
    loss = "lie outside 0..1, where this output cuts them off" if scaling.gain < 1 else "are too small for this output"
    return f"the values {loss}; a .tif keeps them as they are"


def _fitted_raster(source: Source, frames: range, sigma: float | None, *, piped: bool, warns: bool) -> Raster:
    layout, raster = source.layout, raster_of(source)
    if layout.family == "yuv" or not frames:  # Video has its levels by convention.
        return raster
    chosen = (frames[index] for index in frames_to_fit(len(frames), raster.samples))
    planes = (picture.planes() for index in chosen for picture in source.read(index, index + 1))
    level = 1 / 255 if layout.is_float else (2**layout.depth - 1) / 255
    is_raw = layout.family == "gray" and layout.depth > 8 and not piped
    return raster.fitted(planes, level, sigma, is_raw=is_raw, warns=warns)
