"""One Lucas-Kanade step over whole planes: the small shifts that best explain a difference of two pictures.

`tubes` takes the same step for a single tile, inside a kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats


class GradientProducts(NamedTuple):
    """Local means of the products of the gradient across (x), the gradient down (y) and the difference (t)."""

    xx: Floats
    yy: Floats
    xy: Floats
    xt: Floats
    yt: Floats
    tt: Floats

    def shifts(self, damping_x: Floats, damping_y: Floats) -> tuple[Floats, Floats]:
        """Solve for (dx, dy). The damping holds each back where there is little texture."""
        xx, yy, xy = self.xx + damping_x, self.yy + damping_y, self.xy
        determinant = xx * yy - xy * xy
        return (yy * self.xt - xy * self.yt) / determinant, (xx * self.yt - xy * self.xt) / determinant


def gradient_products(total: Floats, difference: Floats, average: Callable[[Floats], np.ndarray]) -> GradientProducts:
    """Return the products for two pictures with this sum and this difference. `average` takes the local means."""
    x, y = (np.asarray(cv2.Sobel(total, -1, dx, 1 - dx, ksize=1, scale=1 / 4), np.float32) for dx in (1, 0))
    pairs = (x, x), (y, y), (x, y), (x, difference), (y, difference), (difference, difference)
    return GradientProducts(*(average(one * other) for one, other in pairs))
