"""Fresh grain with the level, tone curve and size of measured noise."""

import cv2
import numpy as np

from vdenoise.frames import Floats, Shape
from vdenoise.noise.model import BAND_CENTRES, PlaneNoise
from vdenoise.stages.finishing.emphasis import Emphasis, tone_map, with_band_gain, with_tone_gain

_SALT = 0x6772616E  # So that it never repeats a program's own seeded noise.
_RADIUS = 15
_WAVES = np.cos(np.outer(np.arange(-_RADIUS, _RADIUS + 1), BAND_CENTRES))
# Bars, title cards and burnt-out skies never had grain, so it fades out within so many levels of black and white.
_INSIDE, _FADED = np.array([0.5, 3]), np.array([0, 1, 1, 0], np.float32)
_FULL_REMOVAL = 0.85  # A filter that removes so much of the measured level has left next to nothing.


def white_noise(shape: Shape, frame: int, plane: int) -> Floats:
    """Return noise of level 1 that depends only on the frame's and the plane's number."""
    return np.random.Generator(np.random.PCG64([_SALT, frame, plane])).standard_normal(shape, dtype=np.float32)


def missing_noise(noise: PlaneNoise, removed: Floats, luma: Floats, shares: Emphasis, kept: float) -> PlaneNoise:
    """Return the noise that brings a plane back to its source's `noise`, given what is still there.

    Args:
        removed: All that the filters took out. Of that, `shares` stay out, and then the share `kept` is put back.
    """

    def lacking(share: Floats) -> Floats:
        return np.sqrt(1 - np.square(1 - share))

    sample = np.s_[::4, ::4]
    measured = np.mean(np.square(noise.sigma_at(luma[sample]) * noise.shading_of(luma[sample].shape)))
    done = min(float(np.sqrt(np.mean(np.square(removed[sample])) / measured)) / _FULL_REMOVAL, 1)
    tones, by_tone = shares.tone_curve()
    noise = with_tone_gain(noise, tones, lacking(np.float32(done * (1 - kept)) * by_tone))
    noise = with_tone_gain(noise, np.concatenate([shares.black + _INSIDE, shares.white - _INSIDE[::-1]]), _FADED)
    return with_band_gain(noise, lacking(shares.band_gains()))


def grain_like(noise: PlaneNoise, white: Floats, luma: Floats) -> Floats:
    """Shape a plane of white noise to this noise, for a picture with this luma."""
    taps = _WAVES @ np.sqrt(noise.spectrum) @ _WAVES.T
    taps = (taps / np.linalg.norm(taps)).astype(np.float32)
    # Mirrored noise would be stronger along the frame's edges.
    shaped = cv2.filter2D(np.pad(white, _RADIUS, mode="wrap"), -1, taps)[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
    levels = tone_map(noise.brightness, noise.levels, luma, white.shape) * noise.shading_of(white.shape)
    return np.asarray(shaped * levels, np.float32)
