"""Columns, or rows, whose offsets stay from frame to frame."""

import cv2
import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats
from vdenoise.noise.defects import stripes
from vdenoise.noise.defects.model import Stripes
from vdenoise.noise.defects.removal import gain_at
from vdenoise.noise.defects.samples import DefectSamples
from vdenoise.noise.scan_lines import regular_lines

_CELLS = 48
# Unless the picture moves across them, stripes are the sensor's only if they are this sharp and, over the noise, faint.
_STILL_BLUR, _STILL_SIGMA = 1.0, 0.8


def find_fixed_lines(
    early: Floats, late: Floats, luma: Floats, axis: int, samples: DefectSamples, *, expected: bool
) -> tuple[Stripes, float] | None:
    """Return the offsets along `axis` of a plane with these two means, and their standard deviation, if it has any.

    Args:
        expected: Whether luma has them. Chroma then needs less proof.
    """
    if early.shape[axis] < stripes.LEAST_LINES or early.shape[1 - axis] < stripes.LEAST_CELLS:
        return None
    halves = [np.diff(_cells(plane, axis), axis=0) for plane in (early, late)]
    found = _fit(halves, np.ones_like(halves[0]))
    if not stripes.is_sensor_noise(found, expected=expected):
        return None
    is_strong = found.blur > _STILL_BLUR or found.sigma > _STILL_SIGMA * samples.noise
    # Scan lines whose period is no whole number have so many harmonics that they would pass for a sensor's.
    if is_strong and not expected and (not samples.camera_moves(axis) or regular_lines(luma, axis) is not None):
        return None
    steps, luma = (halves[0] + halves[1]) / 2, _cells(resized(luma, early.shape), axis)[1:]
    gain = stripes.fit_gain([steps], [luma])
    gains = gain_at(gain, luma)
    found = _fit(halves, gains)
    offsets = stripes.offsets_from(stripes.shared_steps(steps, gains), found.power)
    return Stripes(np.expand_dims(offsets, 1 - axis), gain), found.sigma


def _cells(plane: Floats, axis: int) -> Floats:
    return stripes.cells_of(np.asarray(cv2.transpose(plane), np.float32) if axis else plane, _CELLS)


def _fit(halves: list[Floats], gains: Floats) -> stripes.StripeFit:
    """Fit one end of the lines early against the other end late, since these share neither picture nor noise."""
    one, other = (
        [stripes.shared_steps(half[:, end], gains[:, end]) for half in halves] for end in stripes.ends(gains.shape[1])
    )
    return stripes.fit(one, other[::-1], independent=1)
