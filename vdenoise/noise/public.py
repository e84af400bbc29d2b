"""The part of the noise model that is promised to programs and plugins. Importing it loads no library."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vdenoise.frames import Floats
    from vdenoise.noise.model import Noise


class NoiseModel:
    """The noise of a picture. Each attribute has one entry for each plane, luma first; arrays are copies.

    Gray has one plane, and YUV its own three. RGB has luma and two chroma planes from an orthonormal transform, so
    independent noise of 20 in red, green and blue reads 20 in all three, and luma spans 0..442.
    """

    def __init__(self, planes: Noise) -> None:
        self._planes = planes

    @property
    def sigma(self) -> tuple[float, ...]:
        """The standard deviation at the picture's typical brightness, in 8-bit levels at any bit depth."""
        return tuple(float(plane.sigma) for plane in self._planes)

    @property
    def brightness(self) -> tuple[Floats, ...]:
        """Rising values of luma, also for the chroma planes: those at which `levels` are given."""
        return tuple(plane.brightness.copy() for plane in self._planes)

    @property
    def levels(self) -> tuple[Floats, ...]:
        """The standard deviation at each `brightness`. `numpy.interp(luma, brightness[0], levels[0])` maps it."""
        return tuple(plane.levels.copy() for plane in self._planes)

    @property
    def spectrum(self) -> tuple[Floats, ...]:
        """Power by vertical and horizontal frequency, in equal bands from zero to the Nyquist limit. Its mean is 1."""
        return tuple(plane.spectrum.copy() for plane in self._planes)

    @property
    def persistence(self) -> tuple[float, ...]:
        """The correlation between the noise of consecutive frames: 0 from a sensor, more after a codec."""
        return tuple(float(plane.persistence) for plane in self._planes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: sigma {', '.join(f'{sigma:.3g}' for sigma in self.sigma)}>"
