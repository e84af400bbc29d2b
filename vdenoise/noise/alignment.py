"""Aligning a frame with earlier ones, so that their difference holds noise and little else."""

from collections.abc import Mapping
from functools import cache

import cv2
import numpy as np

from vdenoise.flow.dis import fast_dis_flow
from vdenoise.flow.lucas_kanade import gradient_products
from vdenoise.flow.resampling import resized, sampled
from vdenoise.frames import Floats
from vdenoise.noise.tile_grid import TileGrid
from vdenoise.robust import median_magnitude

PHASES = 16
_FLOW_AREA = 480 * 270
_FLOW_BLUR = 13
_WINDOW = 21
_PAN_RESIDUAL = 0.8  # A pan must leave no more than this share of the difference.


def sources(luma: Floats, earlier: Mapping[int, Floats], part: TileGrid) -> list[tuple[Floats, Floats]]:
    """Return the column and row that each sample in a part of `luma` has in each earlier frame, given by its lag.

    The flow is too stiff to follow the noise itself: a supple one would hide a fifth of it.
    """
    shrink = max(2, round(np.sqrt(luma.size / _FLOW_AREA)))
    shape = tuple(-(-size // shrink) for size in luma.shape)
    small, found, speed = resized(luma, shape), [], None
    for lag, other in earlier.items():
        target = resized(other, shape)
        flow = fast_dis_flow(small, target, _FLOW_BLUR, _pan(small, target) if speed is None else speed * lag)
        speed = flow / np.float32(lag)
        found.append(_refined(part.cut(luma), other, *_positions(flow, luma.shape, part)))
    return found


def for_plane(
    source: tuple[Floats, Floats], luma: TileGrid, part: TileGrid, steps: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Convert luma's `source` for a part of a plane with so many luma rows and columns to a sample."""
    shape, (x, y) = (len(part.rows), len(part.columns)), source
    if shape == x.shape:
        return source
    across = resized(x - luma.columns.astype(np.float32), shape) / np.float32(steps[1])
    down = resized(y - luma.rows.astype(np.float32)[:, None], shape) / np.float32(steps[0])
    return across + part.columns.astype(np.float32), down + part.rows.astype(np.float32)[:, None]


def _pan(source: Floats, target: Floats) -> Floats | None:
    """Return a shift of the whole picture that is too large for the flow to find by itself, if there clearly is one."""
    if min(source.shape) < _FLOW_BLUR:
        return None
    x, y = (round(step) for step in cv2.phaseCorrelate(source - source.mean(), target - target.mean())[0])
    if max(abs(x), abs(y)) <= 1:
        return None
    moved = np.roll(target, (-y, -x), axis=(0, 1))
    is_better = median_magnitude(source - moved) < _PAN_RESIDUAL * median_magnitude(source - target)
    return np.full((*source.shape, 2), (x, y), np.float32) if is_better else None


def _refined(plane: Floats, other: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Correct the positions by one Lucas-Kanade step, damped by the difference so that only texture moves them."""
    aligned = sampled(other, x, y)
    products = gradient_products(plane + aligned, plane - aligned, lambda one: cv2.blur(one, (_WINDOW, _WINDOW)))
    # The second term is for a lone straight edge, which has no inverse.
    damping = np.abs(products.tt) + (np.abs(products.xx + products.yy) + 1) / _WINDOW**2
    dx, dy = products.shifts(damping, damping)
    return x + dx, y + dy


def _positions(flow: Floats, shape: tuple[int, ...], part: TileGrid) -> tuple[Floats, Floats]:
    """Return the column and the row that `flow` points to, for each sample in a part of a plane."""
    rows, columns = part.rows.astype(np.float32), part.columns.astype(np.float32)
    tall, wide = shape[0] / flow.shape[0], shape[1] / flow.shape[1]
    cells = (columns + 0.5) / wide - 0.5, (rows + 0.5) / tall - 0.5
    across, down = (_stretched(_stretched(flow[..., axis].T, cells[0]).T, cells[1]) for axis in (0, 1))
    return across * wide + columns, down * tall + rows[:, None]


def _stretched(values: Floats, places: Floats) -> Floats:
    """Interpolate the rows linearly at these places."""
    places = np.clip(places, 0, len(values) - 1)
    above, values = places.astype(np.intp), np.ascontiguousarray(values)
    steps = np.diff(values, axis=0, append=values[-1:])
    return values[above] + steps[above] * (places % 1)[:, None]


@cache
def sampling_power(bands: int) -> Floats:
    """Return the share of power that `sampled` passes along one axis, as (PHASES of a pixel, bands)."""
    impulse = np.zeros((1, 9), np.float32)
    impulse[0, 4] = 1
    x = (np.arange(2, 6) + np.arange(PHASES)[:, None] / PHASES).astype(np.float32)
    taps = sampled(impulse, x, np.zeros_like(x))
    waves = np.exp(1j * np.outer(np.arange(4), np.pi * (np.arange(bands) + 0.5) / bands))
    return (np.abs(taps @ waves) ** 2).astype(np.float32)
