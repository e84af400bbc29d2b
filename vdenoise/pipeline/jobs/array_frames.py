"""What an array's shape and type mean, and the way from its frames to planes and back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.frames import LARGEST_FLOAT, Floats, Planes
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.scaling import frames_to_fit
from vdenoise.video.format.levels import from_levels
from vdenoise.video.format.libav import MAX_SIDE
from vdenoise.video.format.numbers import coding_of, from_samples, to_samples

_CHANNELS = (1, 3, 4)


def checked(array: Any, name: str) -> Any:
    """As a NumPy array, or still as a Dask array, of a type and shape that can be denoised."""
    try:
        array = array if is_dask_collection(array) and hasattr(array, "rechunk") else np.asarray(array)
    except ValueError:
        raise InputError(f"{name} must be one array, or a list of frames of one size") from None
    if array.dtype.kind != "f" and not (array.dtype.kind in "ui" and array.dtype.itemsize <= 2):
        remedy = "; convert wider integers with .astype('float32')" * (array.dtype.kind in "ui")
        raise InputError(f"{name} must be integers of 8 or 16 bits, or floats, not {array.dtype}{remedy}")
    if not (array.ndim == 3 or (array.ndim == 4 and array.shape[3] in _CHANNELS)):
        hints = {2: "; for one still, pass image[None]", 4: "; denoise other channels or slices one by one"}
        shapes = "(T, H, W), or (T, H, W, C) with 1, 3 or 4 channels"
        raise InputError(f"{name} must have the shape {shapes}, not {array.shape}{hints.get(array.ndim, '')}")
    if not all(size > 0 for size in array.shape):
        raise InputError(f"{name} must have at least one pixel and a known shape, not {array.shape}")
    rows, columns = as_clip(array).shape[1:3]
    if max(rows, columns) > MAX_SIDE:
        raise InputError(f"{name} of {columns}x{rows} pixels: the limit is {MAX_SIDE} on each side")
    return array


def is_still(array: Any) -> bool:
    """Whether it is (H, W, C). Nobody has a clip that is three pixels wide."""
    return array.ndim == 3 and array.shape[2] in _CHANNELS and min(array.shape[:2]) > max(_CHANNELS)


def as_clip(array: Any) -> Any:
    return array[None] if array is not None and is_still(array) else array


def check_values(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind != "f":
        return
    peak = max(abs(float(array.min())), abs(float(array.max())))
    if not np.isfinite(peak):
        raise InputError(f"NaN or infinity in the {name}; replace them first, for example with numpy.nan_to_num")
    if peak > LARGEST_FLOAT:
        raise InputError(f"a value of {peak:.3g} in the {name}; floats span 0..1, and {LARGEST_FLOAT:g} is the limit")


def plain_raster(frames: Any) -> Raster:
    """Without a look at the values."""
    is_gray = frames.ndim == 3 or frames.shape[3] == 1
    return Raster((frames.shape[1:3],), "gray") if is_gray else Raster((frames.shape[1:3],) * 3, "rgb")


def fitting_frames(frames: Any) -> list[Any]:
    """Those that `fitted_raster` needs, each as a clip of one."""
    return [frames[index : index + 1] for index in frames_to_fit(len(frames), plain_raster(frames).samples)]


def fitted_raster(chosen: Sequence[NDArray[Any]], *, sigma: float | None = None, warns: bool = True) -> Raster:
    """With the scaling that suits a clip, from its `fitting_frames`."""
    for frame in chosen:
        check_values(frame, "frames")
    raster, dtype = plain_raster(chosen[0]), chosen[0].dtype
    planes = (one for frame in chosen for one in read_planes(frame, [0]))
    is_raw = raster.colour == "gray" and dtype.itemsize > 1
    return raster.fitted(planes, _white(dtype) / 255, sigma, is_raw=is_raw, warns=warns)


def read_planes(frames: NDArray[Any], indices: Sequence[int]) -> Iterator[Planes]:
    """In 8-bit levels, without alpha."""
    gain = np.float32(255 / _white(frames.dtype))
    for index in indices:
        frame = np.atleast_3d(frames[index])[..., :3]
        channels = to_samples(frame) if frame.dtype.kind == "i" else np.moveaxis(frame, 2, 0)
        yield tuple(np.multiply(channel, gain, dtype=np.float32, order="C") for channel in channels)


def write_planes(target: NDArray[Any], original: NDArray[Any], planes: Sequence[Floats | None]) -> None:
    """Fill one frame. Where a plane is None or masked, and for alpha, the original's channel stays."""
    target, original = np.atleast_3d(target, original)
    for channel in range(target.shape[2]):
        plane = planes[channel] if channel < len(planes) else None
        target[..., channel] = (
            original[..., channel] if plane is None else _from_levels(np.asarray(plane), original.dtype)
        )
        if isinstance(plane, np.ma.MaskedArray):
            np.copyto(target[..., channel], original[..., channel], where=plane.mask)


def _white(dtype: np.dtype[Any]) -> int:
    return 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize) - 1


def _from_levels(plane: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind == "f":
        return plane / np.float32(255)
    return from_samples((from_levels(plane, coding_of(dtype, 1).layout, full_range=True),), dtype)[..., 0]
