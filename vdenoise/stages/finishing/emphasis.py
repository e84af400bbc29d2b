"""Factors on the strength for shadows and highlights, and for fine grain and coarse blotches.

A factor acts in two ways. Down to a strength of 1, it scales the noise that the filters are told of. Below that, a
filter would leave the noise in specks, and never all of it. So a share of what it removed is put back instead.
"""

from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from vdenoise.flow.resampling import enlarged, resized
from vdenoise.frames import Floats
from vdenoise.noise.model import BAND_CENTRES, MIN_SIGMA, PlaneNoise

_TONES = np.linspace(0.2, 0.7, 17, dtype=np.float32)  # Shadows give way to highlights over these shares of white.
_HIGHLIGHT_SHARE = np.sin(np.linspace(0, np.pi / 2, len(_TONES))) ** 2
_SPLIT = 2.0  # The sigma, in luma pixels, of the blur that parts the sizes. They meet at a period of 8 pixels.


@dataclass(frozen=True)
class Emphasis:
    """The four factors for one plane.

    Attributes:
        black: Luma's value for black, and `white` likewise.
        steps: The luma pixels to one of this plane's samples, down and across.
    """

    shadow: float = 1.0
    highlight: float = 1.0
    fine: float = 1.0
    coarse: float = 1.0
    black: float = 0.0
    white: float = 255.0
    steps: tuple[float, float] = (1, 1)

    def split(self, strength: float) -> tuple[Self, Self]:
        """Return the factors on the noise that the filters are told of, and the shares of their work that stay."""
        factors = np.array([self.shadow, self.highlight, self.fine, self.coarse])
        told = np.maximum(factors, 1 / max(strength, 1))
        return self._with(*told.tolist()), self._with(*(factors / told).tolist())

    def on_noise(self, noise: PlaneNoise) -> PlaneNoise:
        """Return the noise with its level multiplied by these factors."""
        if self._by_tone:
            noise = with_tone_gain(noise, *self.tone_curve())
        return with_band_gain(noise, self.band_gains()) if self._by_size else noise

    def on_plane(self, plane: Floats, luma: Floats) -> Floats:
        """Return a plane of noise, multiplied by these factors. `luma` is the picture that it belongs to."""
        if self._by_size:
            plane = np.float32(self.fine) * plane + np.float32(self.coarse - self.fine) * self._coarse_part(plane)
        return plane * tone_map(*self.tone_curve(), luma, plane.shape) if self._by_tone else plane

    def __bool__(self) -> bool:
        return self._by_tone or self._by_size

    def tone_curve(self) -> tuple[Floats, Floats]:
        """Return rising values of luma, and the factor at each."""
        factors = self.shadow + (self.highlight - self.shadow) * _HIGHLIGHT_SHARE
        return np.float32(self.black) + np.float32(self.white - self.black) * _TONES, factors.astype(np.float32)

    def band_gains(self) -> Floats:
        """Return the factor in each band of a spectrum."""
        blurred = np.outer(*(np.exp(-0.5 * (BAND_CENTRES * _SPLIT / step) ** 2) for step in self.steps))
        return np.asarray(self.fine + (self.coarse - self.fine) * blurred * (2 - blurred), np.float32)

    def _with(self, shadow: float, highlight: float, fine: float, coarse: float) -> Self:
        return replace(self, shadow=shadow, highlight=highlight, fine=fine, coarse=coarse)

    @property
    def _by_tone(self) -> bool:
        return self.shadow != 1 or self.highlight != 1

    @property
    def _by_size(self) -> bool:
        return self.fine != 1 or self.coarse != 1

    def _coarse_part(self, plane: Floats) -> Floats:
        """Blur a plane, and add the blur of what that lost. One blur alone would leave a trace of each blotch."""
        down, across = (_SPLIT / step for step in self.steps)
        once = cv2.GaussianBlur(plane, (0, 0), across, sigmaY=down, borderType=cv2.BORDER_REFLECT)
        lost = cv2.GaussianBlur(plane - once, (0, 0), across, sigmaY=down, borderType=cv2.BORDER_REFLECT)
        return np.add(once, lost, dtype=np.float32)


def with_tone_gain(noise: PlaneNoise, tones: Floats, gains: Floats) -> PlaneNoise:
    brightness = np.union1d(noise.brightness, tones).astype(np.float32)
    levels = noise.sigma_at(brightness) * np.interp(brightness, tones, gains).astype(np.float32)
    return replace(noise, brightness=brightness, levels=np.maximum(levels, np.float32(MIN_SIGMA)))


def with_band_gain(noise: PlaneNoise, gains: Floats) -> PlaneNoise:
    power = noise.spectrum * np.square(gains) + np.float32(1e-12)
    return replace(noise.scaled(float(power.mean()) ** 0.5), spectrum=power / power.mean())


def tone_map(tones: Floats, values: Floats, luma: Floats, shape: tuple[int, ...]) -> Floats:
    """Return a curve's value at each sample of a plane, by the brightness there."""
    small = resized(luma, tuple(-(-size // 2) for size in luma.shape))
    return enlarged(np.interp(small, tones, values).astype(np.float32), shape)
