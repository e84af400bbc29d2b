"""Sharpening that steepens edges, and neither overshoots them nor touches what could be noise."""

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.model import BAND_CENTRES, PlaneNoise
from vdenoise.stages.finishing.emphasis import tone_map

_BLUR, _FINEST = 1.4, 0.7  # Pixels. Detail between these sizes is raised; finer detail would make edges jagged.
_GAIN = 2.5  # On the detail, at an amount of 1.
_GATE = 2.5, 5.0  # Sharpening fades in between these slopes, in deviations of the noise's own slope.
_LEFT = 0.4  # Of the noise, at most, after a filter at full strength.
_GENTLEST = 0.15  # Levels a pixel, likewise. The steps of an 8-bit gradient are no edges.
_ALONG = np.exp(-((BAND_CENTRES * _BLUR) ** 2))
_SLOPE_POWER = np.outer(_ALONG, _ALONG) * np.add.outer(*[np.sin(BAND_CENTRES) ** 2] * 2) / 2


def sharpening(luma: Floats, noise: PlaneNoise, amount: float, strength: float) -> Floats:
    """Return what to add to a luma plane, from which `noise` was removed at this `strength`."""
    soft = _blurred(luma, _BLUR)
    push = (_blurred(luma, _FINEST) - soft) * np.float32(_GAIN * amount) * _edges(soft, noise, strength)
    # No sample may pass its brightest or darkest neighbour: that is a halo. It nears them softly, and in step with
    # the samples around it.
    above, below = (np.abs(extreme(luma, np.ones((3, 3), np.uint8)) - luma) for extreme in (cv2.dilate, cv2.erode))
    room = np.where(push > 0, above, below)
    push *= room / np.sqrt(room * room + push * push + np.float32(1e-12))
    return np.clip(_blurred(push, _FINEST), -below, above)


def _blurred(plane: Floats, sigma: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(plane, (0, 0), sigma, borderType=cv2.BORDER_REPLICATE), np.float32)


def _edges(soft: Floats, noise: PlaneNoise, strength: float) -> Floats:
    """Return a map from 0, where noise could explain the slope, to 1."""
    across, down = (
        cv2.Sobel(soft, -1, *axis, scale=1 / 8, borderType=cv2.BORDER_REPLICATE) for axis in ((1, 0), (0, 1))
    )
    left = 1 - (1 - _LEFT) * min(strength, 1) ** 2
    slopes = noise.levels * np.float32(left * np.sqrt(np.mean(noise.spectrum * _SLOPE_POWER)))
    expected = tone_map(noise.brightness, np.maximum(slopes, np.float32(_GENTLEST)), soft, soft.shape)
    ratio = np.sqrt(across * across + down * down) / (expected * noise.shading_of(soft.shape))
    return np.asarray((ratio - _GATE[0]) / (_GATE[1] - _GATE[0]), np.float32).clip(0, 1)
