"""Taking known defects out of a frame, or out of a part of one."""

import cv2
import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Ints, Planes
from vdenoise.noise.defects.model import Correction, PlaneCorrection

_RADIUS = 3
_AROUND = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1].reshape(2, -1).T
_WEIGHTS = 1 / np.maximum(np.square(_AROUND).sum(axis=1), 1) ** 2


def corrected(
    frame: Planes, correction: Correction, luma_span: float = 1.0, corner: tuple[int, int] = (0, 0)
) -> Planes:
    """Return the frame without its defects. It may be a crop that starts at the luma row and column `corner`.

    Args:
        luma_span: The level of white in the luma plane, over 255.
    """
    luma = cv2.blur(frame[0], (5, 5)) / np.float32(luma_span)
    return tuple(_corrected(plane, own, luma, corner) for plane, own in zip(frame, correction, strict=False))


def fill_in(plane: Floats, bad_samples: Ints) -> None:
    """Replace these samples, in place, by a mean of the good ones nearest to them."""
    bad = np.zeros(plane.shape, bool)
    bad[bad_samples[:, 0], bad_samples[:, 1]] = True
    rows, columns = np.clip(bad_samples[:, None] + _AROUND, 0, np.array(plane.shape) - 1).transpose(2, 0, 1)
    weights = _WEIGHTS * np.where(bad[rows, columns], 1e-9, 1)
    plane[bad_samples[:, 0], bad_samples[:, 1]] = (weights * plane[rows, columns]).sum(axis=1) / weights.sum(axis=1)


def gain_at(gain: Floats, luma: Floats) -> Floats:
    return np.asarray(cv2.LUT(np.clip(luma, 0, 255).astype(np.uint8), gain), np.float32)


def _corrected(plane: Floats, correction: PlaneCorrection, luma: Floats, corner: tuple[int, int]) -> Floats:
    top, left = (place // step for place, step in zip(corner, correction.step, strict=True))
    rows, columns = slice(top, top + plane.shape[0]), slice(left, left + plane.shape[1])
    result = plane.copy()
    if correction.stripes or correction.pattern is not None:
        luma = resized(luma, plane.shape)
        for stripes in correction.stripes:
            offsets = stripes.offsets[rows] if stripes.offsets.shape[1] == 1 else stripes.offsets[:, columns]
            result -= gain_at(stripes.gain, luma) * offsets
        if correction.pattern is not None:
            result -= correction.pattern[rows, columns]
        np.copyto(result, plane, where=_is_blank(plane))
    bad_samples = correction.bad_samples - np.array([top, left], np.int32)
    fill_in(result, bad_samples[((bad_samples >= 0) & (bad_samples < plane.shape)).all(axis=1)])
    return result


def _is_blank(plane: Floats) -> np.ndarray:
    """Return a mask of bars, clipped areas and flat graphics. They hold nothing of the sensor to subtract."""
    square = np.ones((4, 4), np.uint8)
    level = cv2.compare(cv2.dilate(plane, square), cv2.erode(plane, square), cv2.CMP_EQ)
    return np.asarray(cv2.dilate(level, square, anchor=(1, 1))) > 0
