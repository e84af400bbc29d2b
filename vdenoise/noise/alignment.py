"""Aligning a frame with the one before it, so that their difference holds noise and little else."""

from functools import cache

import numpy as np

from vdenoise.flow.dis import quick_flow
from vdenoise.frames import Floats, resized, sampled
from vdenoise.noise.mosaic import Mosaic

PHASES = 16
_FLOW_AREA = 480 * 270


def stiff_flow(source: Floats, target: Floats) -> Floats:
    """A flow on a coarser grid, too smooth to follow the noise itself: a supple one would hide a fifth of it."""
    shrink = max(2, round(np.sqrt(source.size / _FLOW_AREA)))
    shape = tuple(-(-size // shrink) for size in source.shape)
    return quick_flow(resized(source, shape), resized(target, shape), blur=13)


def positions(flow: Floats, shape: tuple[int, ...], part: Mosaic) -> tuple[Floats, Floats]:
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
