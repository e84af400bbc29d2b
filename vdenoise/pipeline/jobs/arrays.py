"""Denoising NumPy and Dask arrays."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.frames import LARGEST_FLOAT, Floats, Planes
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import Result, filter_footage, known_noise, survey_footage
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.progress import ProgressTracker
from vdenoise.pipeline.engine.raster import Footage, Raster
from vdenoise.pipeline.engine.segments import array_segments
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.levels import from_levels
from vdenoise.video.format.libav import MAX_SIDE


def check_arrays(frames: Any, guide: Any, recipe: Recipe) -> tuple[Any, Any]:
    """Both as NumPy arrays, or still as Dask arrays, of a type and shape that can be denoised."""
    frames = _checked(frames, "frames")
    guide = None if guide is None else _checked(guide, "guide")
    if guide is not None and guide.shape != frames.shape:
        raise InputError(f"the guide has shape {guide.shape} but the frames have {frames.shape}; they must match")
    known_noise(recipe, _raster(frames))
    return frames, guide


def denoise_array(
    frames: NDArray[Any], guide: Any, recipe: Recipe, threads: int, tracker: ProgressTracker
) -> NDArray[Any]:
    result = np.empty(frames.shape, frames.dtype)
    tracker.begin()
    for segment in array_segments(len(frames), recipe.chain):
        seen, own = (slice(span.start, span.stop) for span in (segment.seen, segment.own))
        first = None if guide is None else np.asarray(guide[seen])
        wanted, advance = segment.local(segment.own), partial(tracker.advance, segment)
        denoise_part(frames[seen], first, recipe, wanted, threads, advance, out=result[own])
        advance(1.0)
    tracker.end(len(frames))
    return result


def denoise_part(
    frames: NDArray[Any],
    guide: NDArray[Any] | None,
    recipe: Recipe,
    wanted: range,
    threads: int,
    on_advance: Callable[[float], None] = lambda share: None,
    out: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """The `wanted` ones among the frames of one segment."""
    _check_values(frames, "frames")
    if guide is not None:
        _check_values(guide, "guide")
    result = np.empty((len(wanted), *frames.shape[1:]), frames.dtype) if out is None else out

    def store(index: int, planes: Result) -> None:
        target = result[index - wanted.start]
        for old, new, plane in zip(_channels(frames[index]), _channels(target), planes, strict=True):
            new[...] = old if plane is None else _from_levels(plane, frames.dtype)

    footage = Footage(
        _raster(frames), len(frames), partial(_read, frames), None if guide is None else partial(_read, guide)
    )
    meter = Meter(recipe.chain, on_advance)
    with serial_libraries(), on_compiling(announce_compiling):
        filter_footage(recipe, footage, survey_footage(recipe, footage, meter, threads), wanted, store, meter, threads)
    return result


def _checked(array: Any, name: str) -> Any:
    try:
        array = array if is_dask_collection(array) and hasattr(array, "rechunk") else np.asarray(array)
    except ValueError:
        raise InputError(f"{name} must be one array, or a list of frames of one size") from None
    if array.dtype.kind != "f" and (array.dtype.kind, array.dtype.itemsize) not in (("u", 1), ("u", 2)):
        raise InputError(f"{name} must be uint8, uint16 or floats in 0..1, not {array.dtype}")
    if not (array.ndim == 3 or (array.ndim == 4 and array.shape[3] == 3)):
        hint = "; for one still, pass image[None]" if array.ndim == 2 else ""
        raise InputError(f"{name} must have the shape (T, H, W) or (T, H, W, 3), not {array.shape}{hint}")
    if not all(size > 0 for size in array.shape):
        raise InputError(f"{name} must have at least one pixel and a known shape, not {array.shape}")
    if max(array.shape[1:3]) > MAX_SIDE:
        raise InputError(f"{name} of {array.shape[2]}x{array.shape[1]} pixels: the limit is {MAX_SIDE} on each side")
    return array


def _check_values(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind != "f":
        return
    peak = max(abs(float(array.min())), abs(float(array.max())))
    if not np.isfinite(peak):
        raise InputError(f"NaN or infinity in the {name}; replace them first, for example with numpy.nan_to_num")
    if peak > LARGEST_FLOAT:
        raise InputError(f"a value of {peak:.3g} in the {name}; floats span 0..1, and {LARGEST_FLOAT:g} is the limit")


def _raster(frames: Any) -> Raster:
    return Raster((frames.shape[1:3],) * 3, "rgb") if frames.ndim == 4 else Raster((frames.shape[1:3],), "gray")


def _channels(frame: NDArray[Any]) -> Sequence[NDArray[Any]]:
    return [frame] if frame.ndim == 2 else list(np.moveaxis(frame, 2, 0))


def _white(dtype: np.dtype[Any]) -> int:
    return 1 if dtype.kind == "f" else int(np.iinfo(dtype).max)


def _read(frames: NDArray[Any], indices: Sequence[int]) -> Iterator[Planes]:
    gain = np.float32(255 / _white(frames.dtype))
    for index in indices:
        yield tuple(np.multiply(plane, gain, dtype=np.float32, order="C") for plane in _channels(frames[index]))


def _from_levels(plane: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind == "f":
        return plane / np.float32(255)
    return from_levels(plane, layout_of("gray" if dtype.itemsize == 1 else "gray16le"), full_range=True)
