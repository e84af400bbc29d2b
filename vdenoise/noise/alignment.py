"""Aligning a frame with earlier ones, so that their difference holds noise and little else."""

from collections.abc import Mapping
from functools import cache

import cv2
import numpy as np

from vdenoise.flow.dis import fast_dis_flow
from vdenoise.flow.resampling import resized, sampled
from vdenoise.frames import Floats
from vdenoise.noise.tile_grid import TileGrid

PHASES = 16
_FLOW_AREA = 480 * 270
_FLOW_BLUR = 13
_WINDOW = 21
_CLEARLY = 0.8


def sources(luma: Floats, earlier: Mapping[int, Floats], part: TileGrid) -> list[tuple[Floats, Floats]]:
    """For each earlier frame, given by its lag: the column and row there of each sample in a part of `luma`.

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
    """Luma's `source` for a part of a plane with so many luma rows and columns to a sample."""
    shape, (x, y) = (len(part.rows), len(part.columns)), source
    if shape == x.shape:
        return source
    across = resized(x - luma.columns.astype(np.float32), shape) / np.float32(steps[1])
    down = resized(y - luma.rows.astype(np.float32)[:, None], shape) / np.float32(steps[0])
    return across + part.columns.astype(np.float32), down + part.rows.astype(np.float32)[:, None]


def _pan(source: Floats, target: Floats) -> Floats | None:
    """A shift of the whole picture that is too large for the flow to find by itself, if there clearly is one."""
    if min(source.shape) < _FLOW_BLUR:
        return None
    x, y = (round(step) for step in cv2.phaseCorrelate(source - source.mean(), target - target.mean())[0])
    if max(abs(x), abs(y)) <= 1:
        return None
    moved = np.roll(target, (-y, -x), axis=(0, 1))
    is_better = np.median(np.abs(source - moved)) < _CLEARLY * np.median(np.abs(source - target))
    return np.full((*source.shape, 2), (x, y), np.float32) if is_better else None


def _refined(plane: Floats, other: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """One Lucas-Kanade step, damped by the difference itself so that only texture moves it."""
    aligned = sampled(other, x, y)
    change, total = plane - aligned, plane + aligned
    gx, gy = (cv2.Sobel(total, -1, *order, ksize=1, scale=1 / 4) for order in ((1, 0), (0, 1)))
    xx, xy, yy, right, down, damping = (
        np.asarray(cv2.blur(one * another, (_WINDOW, _WINDOW)), np.float32)
        for one, another in ((gx, gx), (gx, gy), (gy, gy), (gx, change), (gy, change), (change, change))
    )
    damping = np.abs(damping) + (np.abs(xx + yy) + 1) / _WINDOW**2  # A lone straight edge has no inverse.
    xx, yy = xx + damping, yy + damping
    determinant = xx * yy - xy * xy
    return x + (yy * right - xy * down) / determinant, y + (xx * down - xy * right) / determinant


def _positions(flow: Floats, shape: tuple[int, ...], part: TileGrid) -> tuple[Floats, Floats]:
    """The column and the row that `flow` points to, for each sample in a part of a plane."""
    rows, columns = part.rows.astype(np.float32), part.columns.astype(np.float32)
    tall, wide = shape[0] / flow.shape[0], shape[1] / flow.shape[1]
    cells = (columns + 0.5) / wide - 0.5, (rows + 0.5) / tall - 0.5
    across, down = (_stretched(_stretched(flow[..., axis].T, cells[0]).T, cells[1]) for axis in (0, 1))
    return across * wide + columns, down * tall + rows[:, None]


def _stretched(values: Floats, places: Floats) -> Floats:
    """Rows at these places between the given ones."""
    places = np.clip(places, 0, len(values) - 1)
    above, values = places.astype(np.intp), np.ascontiguousarray(values)
    steps = np.diff(values, axis=0, append=values[-1:])
    return values[above] + steps[above] * (places % 1)[:, None]


@cache
def sampling_power(bands: int) -> Floats:
    """(PHASES, bands): the share of power that `sampled` passes along one axis, by fraction of a pixel and band."""
    impulse = np.zeros((1, 9), np.float32)
    impulse[0, 4] = 1
    x = (np.arange(2, 6) + np.arange(PHASES)[:, None] / PHASES).astype(np.float32)
    taps = sampled(impulse, x, np.zeros_like(x))
    waves = np.exp(1j * np.outer(np.arange(4), np.pi * (np.arange(bands) + 0.5) / bands))
    return (np.abs(taps @ waves) ** 2).astype(np.float32)
