"""The detection and removal of cross-colour: fine luma detail that a composite decoder took for chroma.

The colour subcarrier turns by half a cycle from one frame to the next in NTSC, and by a quarter in PAL. So the false
colour of a still picture is the opposite after a `lag` of one or two frames, and the same again after twice that.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import resized
from vdenoise.frames import CHROMA_TO_RGB, LUMA_SHARES, Floats, Planes, subsampling_of
from vdenoise.noise.model import Noise
from vdenoise.stages.protocol import Window

_LAGS = 1, 2
_MIN_FRAMES = 5
_SPARSE_SAMPLES = 8000  # A first, quick test reads only so many samples of a plane.
_MIN_AMPLITUDE = 2.0  # In levels.
_OVER_NOISE = 4  # In the quick test, the squared change must be this many times that of noise.
_MAX_DRIFT = 0.25  # The most that a colour may change over two lags, as a share of the squared change over one.
_POOL = 5, 3  # Columns and rows.
_MIN_AREA = 32  # Chroma samples.
_MARGIN = 8
_MAX_BLINKING = 0.1  # The ratio of luma's swing to chroma's. Even a blue lamp has twice that.
_MIN_HUE_SPREAD = 0.03  # The ratio of the change across the main hue to the change along it.
_MIN_STRIPES = 0.3  # The ratio of luma's fine detail to chroma's swing.
_MIN_STRIPED_SHARE = 0.6  # This share of an area must have such detail: its outline is no proof.


class Rainbows(NamedTuple):
    """The rainbows within a `box` of one frame's chroma: their `weight` at each sample, and the planes without them."""

    box: tuple[slice, slice]
    weight: Floats
    steady: dict[int, Floats]


def find_rainbows(window: Window) -> list[Rainbows]:
    """Return the rainbows of the window's own frame, with one entry for each standard that shows."""
    if len(window.noisy[0]) < 3 or len(window.noisy) < _MIN_FRAMES:
        return []
    shape = window.noisy[0][1].shape
    step = max(int(np.sqrt(shape[0] * shape[1] / _SPARSE_SAMPLES)), 1)
    down, across = (step * by for by in subsampling_of([window.noisy[0][0].shape, shape]))
    sparse = np.array([[luma[::down, ::across], u[::step, ::step], v[::step, ::step]] for luma, u, v in window.noisy])
    found = []
    for lag in _LAGS:
        # So few samples are pooled that noise would pass somewhere. Rainbows raise one reading of it, motion the other.
        measured = 2 * sum(plane.sigma**2 for plane in window.noise[window.own.start][1:])
        least = _OVER_NOISE * min(measured, float(np.median(_change(sparse[:, 1:, ::2, ::2], 2 * lag))))
        rows, columns = np.nonzero(_flipping(sparse[:, :1], sparse[:, 1:], lag, (3, 1) if step > 1 else _POOL, least))
        if len(rows) * step**2 >= _MIN_AREA:
            margin = _MARGIN + 2 * step
            box = [slice(max(at.min() * step - margin, 0), at.max() * step + margin) for at in (rows, columns)]
            found += _confirmed_rainbows(window, lag, (box[0], box[1]))
    return found


def without_rainbows(estimate: Planes, found: Sequence[Rainbows], noise: Noise, amount: float) -> Planes:
    """Move the estimate to the steady colours, where it differs from them by more than their noise."""
    planes = list(estimate)
    for rainbows in found:
        for index, steady in rainbows.steady.items():
            error = steady - planes[index][rainbows.box]
            gain = 1 - noise[index].sigma ** 2 / 4 / (_pooled(np.square(error), _POOL) + 1e-6)
            planes[index] = planes[index].copy()
            planes[index][rainbows.box] += np.float32(amount) * rainbows.weight * np.maximum(gain, 0) * error
    return tuple(planes)


def _flipping(luma: Floats, chroma: Floats, lag: int, pool: tuple[int, int], least: float = 0) -> NDArray[np.bool_]:
    """Tell where chroma flips after `lag` frames and luma shows no motion. Both are (frames, planes, rows, columns)."""
    away, back = (_pooled(_change(chroma, gap), pool) for gap in (lag, 2 * lag))
    if lag > 1:  # A flash returns too, but opposite frames do not cancel it.
        back = np.maximum(back, _pooled(_change(chroma[lag:] + chroma[:-lag], 1), pool) / 2)
    flips = (back < _MAX_DRIFT * away) & (away - back > max(least, (2 * _MIN_AMPLITUDE) ** 2))
    return flips & (_pooled(_change(luma, 2 * lag), pool) < away) if flips.any() else flips


def _confirmed_rainbows(window: Window, lag: int, box: tuple[slice, slice]) -> list[Rainbows]:
    """Return the rainbows in `box`: the connected areas that flip, and are neither lamps nor plain colours."""
    is_rgb, frames, own = not window.neutral, window.noisy, window.own.start
    chroma = np.array([[_smoothed(plane[box]) for plane in frame[1:]] for frame in frames])
    chroma /= np.float32(CHROMA_TO_RGB if is_rgb else 1)

    def totals(values: NDArray[Any]) -> NDArray[np.float64]:
        return np.bincount(areas.ravel(), values.ravel(), count).astype(np.float64)

    def luma(frame: Planes) -> Floats:
        if is_rgb:
            return np.asarray(sum(share * plane[box] for share, plane in zip(LUMA_SHARES, frame, strict=True)))
        steps = subsampling_of([frame[0].shape, frame[1].shape])
        return frame[0][tuple(slice(at.start * by, at.stop * by) for at, by in zip(box, steps, strict=True))]

    # The dots that crawl on composite video flip too, but they are fine, and blurring removes them.
    coarse = np.array([[resized(_blurred(luma(frame)), chroma.shape[2:])] for frame in frames])
    count, areas = cv2.connectedComponents(_flipping(coarse, chroma, lag, _POOL).astype(np.uint8))
    u, v = (chroma[lag:] - chroma[:-lag]).swapaxes(0, 1)
    uu, vv, uv = (totals(product.mean(axis=0)) for product in (u * u, v * v, u * v))
    blinks = totals(_change(coarse, lag) - _change(coarse, 2 * lag)) > _MAX_BLINKING**2 * (uu + vv)
    # A decoder may have left none of the stripes in luma. Their colour still runs through the hues, unlike a lamp's.
    detail = _pooled(resized(np.square(luma(frames[own]) - _blurred(luma(frames[own]))), areas.shape), (2, 1))
    sizes = np.bincount(areas.ravel())
    is_striped = totals(detail > _MIN_STRIPES**2 * _change(chroma, lag) / 4) > _MIN_STRIPED_SHARE * sizes
    spans_hues = uu * vv - uv**2 > _MIN_HUE_SPREAD * (uu + vv) ** 2
    is_rainbow = (sizes >= _MIN_AREA) & ~blinks & (is_striped | spans_hues)
    is_rainbow[0] = False
    if not is_rainbow.any():
        return []
    inside = is_rainbow[areas.astype(np.intp)].astype(np.float32)
    weight = np.minimum(2 * _pooled(inside, (5, 5)), 1)  # Pooling has cost the area its rim.
    near = [at for at in (own - lag, own + lag) if 0 <= at < len(frames)]
    steady = {
        index: (frames[own][index][box] + np.mean([frames[at][index][box] for at in near], axis=0)) / 2
        for index in range(0 if is_rgb else 1, 3)  # In RGB, some of a colour is in the first plane.
    }
    return [Rainbows(box, weight, steady)]


def _change(planes: Floats, gap: int) -> Floats:
    """Return the mean squared change of (frames, planes, rows, columns) over `gap` frames, summed over the planes."""
    change = planes[gap:] - planes[:-gap]
    return np.asarray(np.einsum("fprc,fprc->rc", change, change) / len(change), np.float32)


def _smoothed(plane: Floats) -> Floats:
    """Blur chroma along the rows only, since the false colour may be the opposite in the next row."""
    return _pooled(plane, (3, 1))


def _blurred(luma: Floats) -> Floats:
    """Return luma without the subcarrier's frequency, which is about a quarter of a cycle a sample."""
    return np.asarray(cv2.GaussianBlur(luma, (9, 1), 2), np.float32)


def _pooled(values: Floats, size: tuple[int, int]) -> Floats:
    return np.asarray(cv2.blur(values, size), np.float32)
