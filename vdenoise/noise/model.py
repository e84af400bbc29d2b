"""The noise model: for each plane, a level by brightness and place, and a spatial spectrum."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vdenoise.frames import Floats
from vdenoise.kernels.dct import dct_basis

SPECTRUM_SIZE = 32
BAND_CENTRES = np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE  # Of a spectrum, in radians a sample.
SHADING_SIZE = 5
MAX_PERSISTENCE = 0.95
MIN_SIGMA = 1e-3  # Keeps divisions by the noise finite; far below one step of 16-bit video.


def grid_weights(shares: ArrayLike, count: int) -> Floats:
    """Return (len(shares), count) weights that interpolate linearly between `count` nodes spread from 0 to 1."""
    nodes = np.arange(count, dtype=np.float32)
    return np.maximum(1 - np.abs(np.asarray(shares, np.float32).clip(0, 1)[:, None] * (count - 1) - nodes), 0)


def interpolation_weights(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return (len(points), len(nodes)) weights that interpolate linearly between any rising nodes."""
    return np.stack([np.interp(points, nodes, one) for one in np.eye(len(nodes))], axis=1)


@cache
def dct_response(size: int, scale: int = 1) -> Floats:
    """Return (size, SPECTRUM_SIZE): the share of each DCT basis function's energy in each band of a spectrum.

    The block is of a plane that was shrunk by `scale`.
    """
    samples = 8
    angles = np.pi * (np.arange(SPECTRUM_SIZE * samples) + 0.5) / (SPECTRUM_SIZE * samples)
    basis = np.repeat(dct_basis(size), scale, axis=1)
    energy = np.abs(basis @ np.exp(1j * np.outer(np.arange(size * scale), angles))) ** 2
    bands = energy.reshape(size, SPECTRUM_SIZE, samples).sum(axis=2)
    return (bands / bands.sum(axis=1, keepdims=True)).astype(np.float32)


@lru_cache
def shading_weights(size: int) -> Floats:
    """Return the (SHADING_SIZE, size) weights of each node along a side of a plane. Nothing may write to them."""
    return np.ascontiguousarray(grid_weights((np.arange(size, dtype=np.float32) + 0.5) / size, SHADING_SIZE).T)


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
        margin: A factor on the levels that filters do best with. Speckles and patches need more than even noise does.
        shading: (SHADING_SIZE, SHADING_SIZE) factors on the levels, on a grid from corner to corner of the plane.
        areas: Further factors, with sharp borders, for equal cells of a frame that has an inset. No profile has them.
        compression: The sigma of white noise that stands for a codec's own error, which no measurement shows.
    """

    brightness: Floats
    levels: Floats
    spectrum: Floats
    sigma: float
    persistence: float = 0.0
    given: bool = False
    margin: float = 1.0
    shading: Floats = field(default_factory=lambda: np.ones((SHADING_SIZE, SHADING_SIZE), np.float32))
    areas: Floats | None = None
    compression: float = 0.0

    @classmethod
    def white(cls, sigma: float, *, given: bool = True) -> Self:
        sigma = max(float(sigma), MIN_SIGMA)
        flat = np.ones((SPECTRUM_SIZE, SPECTRUM_SIZE), np.float32)
        return cls(np.array([0, 255], np.float32), np.full(2, sigma, np.float32), flat, sigma, given=given)

    @cached_property
    def correlation(self) -> float:
        """The noise's distance from being white and fresh in every frame. It rises smoothly from 0 to 1."""
        power = self.spectrum / self.spectrum.mean()
        return min(2 * float(power.std()) + 2 * self.persistence, 1.0)

    @property
    def unevenness(self) -> float:
        """The noise's distance, from 0 to 1, from Gaussian noise of one level. Processing and compression raise it."""
        return min(self.persistence + 2 * max(self.margin - 1, 0), 1.0)

    @cached_property
    def is_uniform(self) -> bool:
        """Tell whether one level holds at every brightness and place."""
        return not (np.ptp(self.levels) or np.any(self.shading != 1) or self.areas is not None)

    def scaled(self, gain: float) -> Self:
        levels = np.maximum(self.levels * np.float32(gain), np.float32(MIN_SIGMA))
        return replace(self, levels=levels, sigma=max(self.sigma * gain, MIN_SIGMA))

    def assumed(self, strength: float) -> Self:
        """Return the noise that a filter at this strength is to remove: with the margin and the codec's error."""
        noise = self._with_compression() if self.compression else self
        return noise.scaled(strength * noise.margin)

    def _with_compression(self) -> Self:
        """Give each band the larger of the noise and the codec's error. The rest is weighted by their powers."""
        sigma = self.sigma * self.margin
        power = np.maximum(np.float32(sigma**2) * self.spectrum, np.float32(self.compression**2))
        total, share = float(power.mean()) ** 0.5, sigma**2 / (sigma**2 + self.compression**2)
        margin = self.margin**share
        return replace(
            self,
            levels=(self.levels / np.float32(self.sigma)) ** np.float32(share) * np.float32(total / margin),
            spectrum=power / power.mean(),
            sigma=total / margin,
            persistence=share * self.persistence,
            margin=margin,
            shading=self.shading ** np.float32(share),
            compression=0.0,
        )

    def sigma_at(self, luma: Floats) -> Floats:
        """Return the standard deviation where the luma plane has these values."""
        return np.interp(luma, self.brightness, self.levels).astype(np.float32)

    def shading_of(self, shape: tuple[int, ...], rows: range | None = None) -> Floats:
        """Return the factor on the levels at each sample of a plane of this shape, or of some of its rows."""
        down, across = map(shading_weights, shape)
        chosen = slice(None) if rows is None else slice(rows.start, rows.stop)
        shading = down[:, chosen].T @ self.shading @ across
        return shading if self.areas is None else shading * self.areas_of(shape)[chosen]

    def areas_of(self, shape: tuple[int, ...], nodes: tuple[ArrayLike, ArrayLike] = ((0, 1), (0, 1))) -> Floats:
        """Return the areas on another grid, which covers the plane evenly between the shares in `nodes`."""
        assert self.areas is not None
        rows, columns = (
            np.interp((np.arange(size) + 0.5) / size, np.linspace(0, 1, np.size(own)), np.ravel(own)) * cells
            for size, own, cells in zip(shape, nodes, self.areas.shape, strict=True)
        )
        return self.areas.take(rows.astype(int), 0, mode="clip").take(columns.astype(int), 1, mode="clip")

    def cropped(self, rows: ArrayLike, columns: ArrayLike) -> Self:
        """Return the noise of a part of the plane, whose shading has its nodes at these shares of the whole."""
        areas = None if self.areas is None else self.areas_of(self.areas.shape, (rows, columns))
        down, across = grid_weights(rows, SHADING_SIZE), grid_weights(columns, SHADING_SIZE)
        return replace(self, shading=down @ self.shading @ across.T, areas=areas)

    def dct_variance(self, rows: int, columns: int) -> Floats:
        """Return the variance of each coefficient of a block's orthonormal DCT, for noise of level 1."""
        return dct_response(rows) @ self.spectrum @ dct_response(columns).T

    def fourier_power(self, size: int) -> Floats:
        """Return the spectrum on the grid of a (size, size) FFT, in NumPy's order."""
        bands = np.abs(np.fft.fftfreq(size)) * 2 * SPECTRUM_SIZE - 0.5
        weights = interpolation_weights(bands, np.arange(SPECTRUM_SIZE))
        return (weights @ self.spectrum @ weights.T).astype(np.float32)


Noise: TypeAlias = tuple[PlaneNoise, ...]
