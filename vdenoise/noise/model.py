"""Noise as a value: per plane, a level by brightness and a spatial spectrum."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self, TypeAlias

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.dct import dct_basis

SPECTRUM_SIZE = 32
MIN_SIGMA = 1e-3  # Keeps divisions by the noise finite; far below one step of 16-bit video.


@cache
def dct_response(size: int) -> Floats:
    """(size, SPECTRUM_SIZE): the share of each DCT basis function's energy that lies in each band of a spectrum."""
    samples = 8
    angles = np.pi * (np.arange(SPECTRUM_SIZE * samples) + 0.5) / (SPECTRUM_SIZE * samples)
    energy = np.abs(dct_basis(size) @ np.exp(1j * np.outer(np.arange(size), angles))) ** 2
    bands = energy.reshape(size, SPECTRUM_SIZE, samples).sum(axis=2)
    return (bands / bands.sum(axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class PlaneNoise:
    """The noise of one plane of one frame.

    Attributes:
        brightness: Rising values of the luma plane, whichever plane this noise is in.
        levels: The standard deviation of one sample at each brightness; linear between, constant beyond.
        spectrum: (SPECTRUM_SIZE, SPECTRUM_SIZE) power by vertical and horizontal frequency, in equal bands from zero
            to the Nyquist limit. Its mean is 1.
        sigma: The standard deviation at the picture's typical brightness.
        persistence: The correlation between the noise of consecutive frames, as a codec leaves it.
        given: Whether the user stated this sigma.
        gain: What `scaled` has multiplied the levels by, for a stage that finds a level of its own.
    """

    brightness: Floats
    levels: Floats
    spectrum: Floats
    sigma: float
    persistence: float = 0.0
    given: bool = False
    gain: float = 1.0

    @classmethod
    def white(cls, sigma: float, *, given: bool = True) -> Self:
        sigma = max(float(sigma), MIN_SIGMA)
        flat = np.ones((SPECTRUM_SIZE, SPECTRUM_SIZE), np.float32)
        return cls(np.array([0, 255], np.float32), np.full(2, sigma, np.float32), flat, sigma, given=given)

    @property
    def is_white(self) -> bool:
        """Whether the spectrum is flat. The level may still depend on brightness."""
        return bool(np.ptp(self.spectrum) < 1e-6)

    def scaled(self, gain: float) -> Self:
        levels = np.maximum(self.levels * np.float32(gain), np.float32(MIN_SIGMA))
        return replace(self, levels=levels, sigma=max(self.sigma * gain, MIN_SIGMA), gain=self.gain * gain)

    def sigma_at(self, luma: Floats) -> Floats:
        """The standard deviation where the luma plane has these values."""
        return np.interp(luma, self.brightness, self.levels).astype(np.float32)

    def dct_variance(self, rows: int, columns: int) -> Floats:
        """The variance of each coefficient of a block's orthonormal DCT, for noise of level 1."""
        return dct_response(rows) @ self.spectrum @ dct_response(columns).T

    def fourier_power(self, size: int) -> Floats:
        """The spectrum on the grid of a (size, size) FFT, in NumPy's order."""
        band = np.abs(np.fft.fftfreq(size)) * 2 * SPECTRUM_SIZE - 0.5
        weights = np.stack([np.interp(band, np.arange(SPECTRUM_SIZE), one) for one in np.eye(SPECTRUM_SIZE)], axis=1)
        return (weights @ self.spectrum @ weights.T).astype(np.float32)


Noise: TypeAlias = tuple[PlaneNoise, ...]
