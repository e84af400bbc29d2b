"""Plain NumPy versions of the kernels: slow, short and obvious."""

import cv2
import numpy as np


def cubic(plane, x, y, slope=-0.5):
    def keys(distance):
        near, far = np.polyval([slope + 2, -slope - 3, 0, 1], distance), slope * np.polyval([1, -5, 8, -4], distance)
        return np.select([distance <= 1, distance < 2], [near, far])

    across, down = (
        keys(np.abs(at.clip(0, size - 1)[..., None] - np.arange(-2, size + 2)))
        for at, size in zip((x, y), plane.shape[::-1], strict=True)
    )
    return np.einsum("...i,ij,...j->...", down, np.pad(plane, 2, "edge"), across)


def tvl1(source, target, field, fidelity, warps, iterations, tau=0.25, theta=0.3):
    rows, columns = source.shape
    y, x = np.mgrid[:rows, :columns]
    flow, dual = field.transpose(2, 0, 1).astype(float), np.zeros((2, 2, rows, columns))
    for _ in range(warps):
        to_x, to_y = x + flow[0], y + flow[1]
        inside = (to_x > -0.5) & (to_x < columns - 0.5) & (to_y > -0.5) & (to_y < rows - 0.5)
        warped = cubic(target, to_x, to_y)
        mean = np.pad(np.where(inside, (warped + source) / 2, source), 1, "edge")
        gradient = np.stack([mean[1:-1, 2:] - mean[1:-1, :-2], mean[2:, 1:-1] - mean[:-2, 1:-1]]) / 2 * inside
        offset = ((warped - source) * inside).sum() / max(inside.sum(), 1)
        constant = warped - source - offset - (gradient * flow).sum(0)
        for _ in range(iterations):
            step = -(constant + (gradient * flow).sum(0)) / ((gradient**2).sum(0) + 1e-6)
            divergence = np.diff(dual[0], axis=2, prepend=0) + np.diff(dual[1], axis=1, prepend=0)
            flow = flow + step.clip(-fidelity * theta, fidelity * theta) * gradient + theta * divergence
            slope = np.stack([np.diff(flow, axis=2, append=flow[..., -1:]), np.diff(flow, axis=1, append=flow[:, -1:])])
            dual = (dual + tau / theta * slope) / (1 + tau / theta * np.hypot(*slope))
    return flow


def enlarged(field, shape):
    return cv2.resize(field, shape[::-1]) * np.divide(shape, field.shape[:2])[::-1]


def still_where_better(source, target, field):
    y, x = np.indices(source.shape)
    places = np.clip(x + field[..., 0], 0, x.max()), np.clip(y + field[..., 1], 0, y.max())
    moved = cubic(target, *places, slope=-0.75)
    return field * (cv2.blur((target - source) ** 2 - (moved - source) ** 2, (9, 9)) >= 0)[..., None]
