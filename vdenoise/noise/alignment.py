"""Aligning a frame with the one before it, so that their difference holds noise and little else."""

from functools import cache

import cv2
import numpy as np

from vdenoise.frames import Floats, resized

PHASES = 16
_DIS_MINIMUM = 32  # DIS refuses smaller pictures.
_FLOW_AREA = 480 * 270


def dense_flow(source: Floats, target: Floats) -> Floats:
    """A quick flow, (rows, columns, 2) as (dx, dy), on `source` and pointing to `target`. Any size and range."""
    rows, columns = source.shape
    low, high = min(source.min(), target.min()), max(source.max(), target.max())
    gain = 255 / max(float(high - low), 1e-3)
    margins = 0, max(0, _DIS_MINIMUM - rows), 0, max(0, _DIS_MINIMUM - columns)
    first, second = (
        cv2.copyMakeBorder(cv2.convertScaleAbs(plane - low, alpha=gain), *margins, cv2.BORDER_REPLICATE)
        for plane in (source, target)
    )
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    solver.setFinestScale(0)
    solver.setPatchStride(6)
    solver.setGradientDescentIterations(8)
    return np.asarray(solver.calc(first, second, None)[:rows, :columns], np.float32)  # type: ignore[call-overload]


def stiff_flow(source: Floats, target: Floats) -> Floats:
    """A flow on a coarser grid, too smooth to follow the noise itself: a supple one would hide a fifth of it."""
    shrink = max(2, round(np.sqrt(source.size / _FLOW_AREA)))
    shape = tuple(-(-size // shrink) for size in source.shape)
    return np.asarray(cv2.blur(dense_flow(resized(source, shape), resized(target, shape)), (13, 13)), np.float32)


def positions(flow: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The column and the row that `flow` points to, for each sample of a plane."""
    rows, columns = shape
    x = cv2.resize(flow[..., 0] * np.float32(columns / flow.shape[1]), (columns, rows))
    y = cv2.resize(flow[..., 1] * np.float32(rows / flow.shape[0]), (columns, rows))
    across, down = np.arange(columns, dtype=np.float32), np.arange(rows, dtype=np.float32)[:, None]
    return np.asarray(x + across, np.float32), np.asarray(y + down, np.float32)


def sampled(plane: Floats, x: Floats, y: Floats) -> Floats:
    return np.asarray(cv2.remap(plane, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT), np.float32)


@cache
def sampling_power(bands: int) -> Floats:
    """(PHASES, bands): the share of power that `sampled` passes along one axis, by fraction of a pixel and band."""
    impulse = np.zeros((1, 9), np.float32)
    impulse[0, 4] = 1
    x = (np.arange(2, 6) + np.arange(PHASES)[:, None] / PHASES).astype(np.float32)
    taps = sampled(impulse, x, np.zeros_like(x))
    waves = np.exp(1j * np.outer(np.arange(4), np.pi * (np.arange(bands) + 0.5) / bands))
    return (np.abs(taps @ waves) ** 2).astype(np.float32)
