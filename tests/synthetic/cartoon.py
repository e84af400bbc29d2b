"""A generated cartoon, in the Yaroslavsky paper's sense: smooth parts with sharp, curved borders."""

import numpy as np


def cartoon(side: int = 256) -> np.ndarray:
    """Return a (side, side) float32 picture in 0..255."""
    y, x = np.mgrid[:side, :side] / side
    picture = 50 + 30 * x
    picture[y > 0.72 + 0.08 * np.sin(9 * x)] = 150
    angle, distance = np.arctan2(y - 0.36, x - 0.36), np.hypot(y - 0.36, x - 0.36)
    blob = distance < 0.22 + 0.04 * np.cos(5 * angle)
    picture[blob] = (230 - 50 * y)[blob]
    picture[distance < 0.07] = 20
    picture[(np.hypot(y - 0.3, x - 0.8) < 0.15) & (np.hypot(y - 0.26, x - 0.74) > 0.13)] = 190
    return picture.astype(np.float32)
