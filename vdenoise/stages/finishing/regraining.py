"""Fresh grain with the level, tone curve and size of measured noise."""

import cv2
import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Shape
from vdenoise.noise.model import BAND_CENTRES, PlaneNoise
from vdenoise.stages.finishing.emphasis import Emphasis, tone_map, with_band_gain, with_tone_gain

_SALT = 0x6772616E  # So that it never repeats a program's own seeded noise.
_RADIUS = 15
_WAVES = np.cos(np.outer(np.arange(-_RADIUS, _RADIUS + 1), BAND_CENTRES))
_UNTOUCHED = 0.05  # Of the power that is removed elsewhere.
_MOST_SAMPLES, _PRIOR_SAMPLES = 100_000, 50
_LEVELS = np.arange(-64, 513, dtype=np.float32)  # All of luma, which in RGB reaches 442.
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

    by_tone = np.interp(_LEVELS, *shares.tone_curve()) * _share_removed(noise, removed, luma) * (1 - kept)
    return with_band_gain(
        with_tone_gain(noise, _LEVELS, lacking(by_tone.astype(np.float32))), lacking(shares.band_gains())
    )


def _share_removed(noise: PlaneNoise, removed: Floats, luma: Floats) -> Floats:
    """Return how much of the noise is gone at each of `_LEVELS`.

    Bars, title cards and burnt-out skies lie at one level, where nothing was removed. So they get no grain.
    """
    step = 1 + int((removed.size / _MOST_SAMPLES) ** 0.5)
    tones, removed = resized(luma, removed.shape)[::step, ::step], removed[::step, ::step]
    ratios = np.square(removed / (noise.sigma_at(tones) * noise.shading_of(tones.shape))).clip(0, 9).ravel()
    levels = (np.rint(tones).clip(_LEVELS[0], _LEVELS[-1]) - _LEVELS[0]).astype(np.intp).ravel()
    sums, counts = (np.bincount(levels, weights, len(_LEVELS)) for weights in (ratios, None))
    power = (sums + _PRIOR_SAMPLES * ratios.mean()) / (counts + _PRIOR_SAMPLES)
    # A level with a crowd of untouched samples has no grain at all, nor have those beside it.
    is_flat = (counts > 4 * _PRIOR_SAMPLES) & (sums < _UNTOUCHED * counts * ratios.mean())
    power[np.convolve(is_flat, np.ones(3, bool), "same")] = 0
    return np.minimum(np.sqrt(power) / _FULL_REMOVAL, 1).astype(np.float32)


def grain_like(noise: PlaneNoise, white: Floats, luma: Floats) -> Floats:
    """Shape a plane of white noise to this noise, for a picture with this luma."""
    taps = _WAVES @ np.sqrt(noise.spectrum) @ _WAVES.T
    taps = (taps / np.linalg.norm(taps)).astype(np.float32)
    # Mirrored noise would be stronger along the frame's edges.
    shaped = cv2.filter2D(np.pad(white, _RADIUS, mode="wrap"), -1, taps)[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
    levels = tone_map(noise.brightness, noise.levels, luma, white.shape) * noise.shading_of(white.shape)
    return np.asarray(shaped * levels, np.float32)
