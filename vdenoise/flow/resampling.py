"""Resizing planes, and sampling them between their pixels, with OpenCV.

Each function imports OpenCV itself: it is slow to load, and checking a chain imports this module.
"""

import numpy as np

from vdenoise.frames import Floats

_POINTS_PER_ROW = 1024  # OpenCV takes points only in rows of a limited length.


def resized(plane: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the plane at another size, by area averaging."""
    import cv2

    if plane.shape == shape:
        return plane
    # OpenCV is quick only at halving. These ways are several times faster than its general one.
    if len(plane) % (4 * shape[0]) == 0 and plane.shape[1] % (4 * shape[1]) == 0:
        return resized(halved(plane), shape)
    if len(plane) > 2 * shape[0] and len(plane) % shape[0] == 0:
        plane = plane.reshape(shape[0], -1, *plane.shape[1:]).mean(axis=1, dtype=np.float32)
    return np.asarray(cv2.resize(plane, (shape[1], shape[0]), interpolation=cv2.INTER_AREA), np.float32)


def shrunk(plane: Floats, factor: int) -> Floats:
    """Return the plane `factor` times smaller, by area averaging. Rows and columns left over are dropped."""
    rows, columns = plane.shape[0] // factor, plane.shape[1] // factor
    return resized(plane[: factor * rows, : factor * columns], (rows, columns))


def halved(plane: Floats) -> Floats:
    return shrunk(plane, 2)


def enlarged(plane: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the plane at another size, by bilinear interpolation."""
    import cv2

    return np.asarray(cv2.resize(plane, (shape[1], shape[0])), np.float32)


def sampled(plane: Floats, x: Floats, y: Floats) -> Floats:
    """Return the plane at these columns and rows, by cubic interpolation. It is mirrored at its edges."""
    import cv2

    return np.asarray(cv2.remap(plane, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT), np.float32)


def sampled_linearly(plane: Floats, x: Floats, y: Floats) -> Floats:
    """Return a plane or a flow field at these columns and rows, by bilinear interpolation. Its edges are repeated."""
    import cv2

    return np.asarray(cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), np.float32)


def sampled_at_points(plane: Floats, x: Floats, y: Floats) -> Floats:
    """Return the plane at a flat list of points of any length, by cubic interpolation. Its edges are repeated."""
    import cv2

    shape = len(x) // _POINTS_PER_ROW + 1, _POINTS_PER_ROW
    x_rows, y_rows = (np.resize(one.astype(np.float32), shape) for one in (x, y))
    values = cv2.remap(plane, x_rows, y_rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(values, np.float32).ravel()[: len(x)]
