"""Conversion of arrays of any type of number to a picture's samples, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.colour import FULL, Coding, ColourTags
from vdenoise.video.format.layout import Samples, layout_of
from vdenoise.video.format.matrices import MATRIX_RGB, UNSPECIFIED

# For 1 to 4 channels.
_FORMATS = {
    "8": ("gray", "ya8", "rgb24", "rgba"),
    "16": ("gray16le", "ya16le", "rgb48le", "rgba64le"),
    "f16": ("grayf16le", "yaf16le", "rgbf16le", "rgbaf16le"),
    "f32": ("grayf32le", "yaf32le", "rgbf32le", "rgbaf32le"),
}


def coding_of(dtype: np.dtype[Any], channels: int) -> Coding:
    """Return the coding of gray or RGB arrays of this type, with alpha if the number of channels is even.

    Signed types of 8 and 16 bits are moved up by half their range. Wider integers are taken for floats.
    """
    is_float, bits = dtype.kind == "f" or dtype.itemsize > 2, 8 * dtype.itemsize
    layout = layout_of(_FORMATS[f"{'f' * is_float}{min(bits, 32)}"][channels - 1])
    if bits > 32 or (bits == 32 and dtype.kind != "f"):  # FFmpeg has no such format.
        layout = replace(layout, name=layout.name.replace("f32", "f64"), depth=64, dtype="<f8")
    return Coding(layout, ColourTags(FULL, MATRIX_RGB if channels > 2 else UNSPECIFIED))


def to_samples(image: NDArray[Any]) -> tuple[Samples, ...]:
    """Split (rows, columns, channels) into channels, in the coding that `coding_of` gives its type."""
    samples = image.astype(coding_of(image.dtype, 1).layout.dtype, copy=False)
    if image.dtype.kind == "i" and samples.dtype.kind == "u":
        samples = samples ^ _sign_bit(samples.dtype)
    return tuple(np.moveaxis(samples, 2, 0))


def from_samples(channels: tuple[Samples, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Join channels into a (rows, columns, channels) array of this type."""
    samples = np.stack(channels, axis=2)
    if dtype.kind != "f" and samples.dtype.kind == "f":
        samples = np.clip(np.rint(samples), np.iinfo(dtype).min, np.iinfo(dtype).max)
    elif dtype.kind == "i":
        samples ^= _sign_bit(samples.dtype)
    return samples.astype(dtype, copy=False)


def _sign_bit(unsigned: np.dtype[Any]) -> Any:
    return unsigned.type(1 << (8 * unsigned.itemsize - 1))
