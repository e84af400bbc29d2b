"""Random numbers and random fields."""

import cv2
import numpy as np


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def blurred(clip: np.ndarray, across: float, down: float | None = None) -> np.ndarray:
    """Blur each frame with a Gaussian."""
    widths = max(across, 0.01), max(across if down is None else down, 0.01)
    return np.stack(
        [cv2.GaussianBlur(frame, (0, 0), widths[0], sigmaY=widths[1]).reshape(frame.shape) for frame in clip]
    )


def field(
    random: np.random.Generator, shape: tuple[int, ...], across: float = 0, down: float | None = None
) -> np.ndarray:
    """Return Gaussian noise of unit variance, blurred within each frame."""
    margin = int(2 * max(across, down or 0))
    white = random.standard_normal((shape[0], shape[1] + 2 * margin, shape[2] + 2 * margin, *shape[3:]), np.float32)
    noise = blurred(white, across, down)[:, margin : margin + shape[1], margin : margin + shape[2]]
    return noise / noise.std()
