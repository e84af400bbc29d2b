"""Denoising NumPy and Dask arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import Result, filter_footage, known_noise, survey_footage
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.progress import ProgressTracker
from vdenoise.pipeline.engine.raster import Footage, Raster
from vdenoise.pipeline.engine.segments import array_segments
from vdenoise.pipeline.jobs.array_frames import (
    as_clip,
    check_values,
    checked,
    fitted_raster,
    fitting_frames,
    plain_raster,
    read_planes,
    write_planes,
)
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries


def check_arrays(frames: Any, guide: Any, recipe: Recipe) -> tuple[Any, Any]:
    """Both as NumPy arrays, or still as Dask arrays, of a type and shape that can be denoised."""
    frames = checked(frames, "frames")
    guide = None if guide is None else checked(guide, "guide")
    if guide is not None and guide.shape != frames.shape:
        raise InputError(f"the guide has shape {guide.shape} but the frames have {frames.shape}; they must match")
    known_noise(recipe, plain_raster(as_clip(frames)))
    return frames, guide


def denoise_array(
    frames: NDArray[Any], guide: Any, recipe: Recipe, threads: int, tracker: ProgressTracker
) -> NDArray[Any]:
    result = np.empty(frames.shape, frames.dtype)
    raster = fitted_raster(fitting_frames(frames), sigma=recipe.stated_sigma)
    tracker.begin()
    for segment in array_segments(len(frames), recipe.chain):
        seen, own = (slice(span.start, span.stop) for span in (segment.seen, segment.own))
        first = None if guide is None else np.asarray(guide[seen])
        wanted, advance = segment.local(segment.own), partial(tracker.advance, segment)
        denoise_part(frames[seen], first, recipe, raster, wanted, threads, advance, out=result[own])
        advance(1.0)
    tracker.end(len(frames))
    return result


def denoise_part(
    frames: NDArray[Any],
    guide: NDArray[Any] | None,
    recipe: Recipe,
    raster: Raster,
    wanted: range,
    threads: int,
    on_advance: Callable[[float], None] = lambda share: None,
    out: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """The `wanted` ones among the frames of one segment."""
    check_values(frames, "frames")
    if guide is not None:
        check_values(guide, "guide")
    result = np.empty((len(wanted), *frames.shape[1:]), frames.dtype) if out is None else out

    def store(index: int, planes: Result) -> None:
        write_planes(result[index - wanted.start], frames[index], planes)

    footage = Footage(
        raster, len(frames), partial(read_planes, frames), None if guide is None else partial(read_planes, guide)
    )
    meter = Meter(recipe.chain, on_advance)
    with serial_libraries(), on_compiling(announce_compiling):
        filter_footage(recipe, footage, survey_footage(recipe, footage, meter, threads), wanted, store, meter, threads)
    return result
