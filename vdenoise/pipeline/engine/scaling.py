"""Values that fill only a small part of their type, such as a microscope's counts, spread over the stages' levels.

The noise estimator and the filters expect a picture that spans much of 0..255. So one linear map, fitted once to a few
frames of the whole clip, takes the values there and the results back.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import MIN_SIGMA, Noise
from vdenoise.noise.profile import Colour

_MOST_FRAMES, _LEAST_FRAMES, _MOST_SAMPLES = 24, 4, 50_000_000
_SAMPLES_OF_A_PLANE = 1 << 17
_OUTLIERS = 0.001  # At each end, such as hot pixels. They are not clipped, only left outside 0..255.
_LEAST_ORDINARY_SPAN = 32
_BRIGHTEST_HIGHLIGHT = 64 * 255
_NARROWEST_SPAN = 1e-25  # The gain must fit in float32.
_PLAUSIBLE = 5  # How many times larger or smaller than the roughness a true sigma can be.


@dataclass(frozen=True)
class Scaling:
    """A stage sees `(level - black) * gain`."""

    black: float = 0.0
    gain: float = 1.0

    def __bool__(self) -> bool:
        return (self.black, self.gain) != (0, 1)

    @property
    def is_drastic(self) -> bool:
        """Whether the values as they are would make no picture on a screen."""
        return not 0.25 < self.gain < 4

    def to_stages(self, frame: Planes) -> Planes:
        return tuple((plane - np.float32(self.black)) * np.float32(self.gain) for plane in frame) if self else frame

    def from_stages(self, frame: Planes) -> Planes:
        return tuple(plane / np.float32(self.gain) + np.float32(self.black) for plane in frame) if self else frame

    def noise_to_stages(self, noise: Noise, colour: Colour) -> Noise:
        """From the clip's own 8-bit levels, in which profiles and reports are."""
        return _mapped(noise, self.gain, -self._luma_black(colour) * self.gain, MIN_SIGMA) if self else noise

    def noise_from_stages(self, noise: Noise, colour: Colour) -> Noise:
        return _mapped(noise, 1 / self.gain, self._luma_black(colour), 0) if self else noise

    def _luma_black(self, colour: Colour) -> float:
        return self.black * (3**0.5 if colour == "rgb" else 1)


@dataclass(frozen=True)
class Spread:
    """Where the values of some frames lie, in 8-bit levels.

    Attributes:
        roughness: The sigma of white noise that would make neighbours differ as much.
    """

    low: float
    middle: float
    high: float
    roughness: float

    @classmethod
    def of(cls, frames: Iterable[Planes], *, until_ordinary: bool) -> Self:
        found: list[tuple[float, float, float, float]] = []
        for frame in frames:
            found += map(_statistics, frame)
            lows, middles, highs, roughnesses = zip(*found, strict=True)
            spread = cls(min(lows), max(middles), max(highs), float(np.median(roughnesses)))
            if until_ordinary and spread.is_ordinary:
                break
        return spread

    @property
    def is_ordinary(self) -> bool:
        """Whether it could be a picture as video has it: dark or flat perhaps, or with highlights far above white."""
        is_beyond = not -255 < self.middle <= 2 * 255 or max(self.high, -self.low) > _BRIGHTEST_HIGHLIGHT
        return self.high - self.low >= _LEAST_ORDINARY_SPAN and not is_beyond


def fit_scaling(frames: Iterable[Planes], level: float, sigma: float | None, *, always: bool) -> Scaling:
    """For gray or RGB `frames` of a type in which one 8-bit level has the value `level`.

    Unless `always`, ordinary pictures stay as they are. If `sigma` was plainly meant in the data's own units, say so.
    """
    spread = Spread.of(frames, until_ordinary=not always)
    if sigma and not 0.1 < level < 10 and 1 / _PLAUSIBLE < spread.roughness * level / sigma < _PLAUSIBLE:
        logging.getLogger("vdenoise").warning(
            "sigma is in 8-bit levels, so %g means %.3g in this data's own units, where its noise is about %.2g; "
            "give %.3g if you meant those units, or leave sigma out to have the noise measured",
            *(sigma, sigma * level, spread.roughness * level, sigma / level),
        )
    if (spread.is_ordinary and not always) or spread.high - spread.low < _NARROWEST_SPAN:
        return Scaling()
    return Scaling(spread.low, 255 / (spread.high - spread.low))


def frames_to_fit(count: int, samples: int) -> list[int]:
    """The first, the last and evenly between, of `count` frames with `samples` values in each."""
    wanted = min(count, _MOST_FRAMES, max(_LEAST_FRAMES, _MOST_SAMPLES // samples))
    return np.linspace(0, count - 1, wanted).round().astype(int).tolist()


def _statistics(plane: Floats) -> tuple[float, float, float, float]:
    rows = plane[:: 1 + plane.size // _SAMPLES_OF_A_PLANE]
    low, middle, high = np.quantile(rows, (_OUTLIERS, 0.5, 1 - _OUTLIERS), method="nearest").tolist()
    if low == high:  # Single photons, or a few spots on black.
        low, high = float(plane.min()), float(plane.max())
    bends = np.diff(rows, 2, axis=1)
    return low, middle, high, float(np.abs(bends).mean()) * (np.pi / 12) ** 0.5 if bends.size else 0.0


def _mapped(noise: Noise, gain: float, shift: float, least: float) -> Noise:
    return tuple(
        replace(
            plane,
            brightness=_rising(plane.brightness.astype(np.float64) * gain + shift),
            levels=np.maximum(plane.levels * np.float32(gain), np.float32(least)),
            sigma=max(plane.sigma * gain, least),
        )
        for plane in noise
    )


def _rising(brightness: np.ndarray) -> Floats:
    """Still so in the six digits that a profile stores, however high the offset."""
    steps = np.arange(len(brightness)) * 2e-5 * np.abs(brightness).max()
    return (np.maximum.accumulate(brightness - steps) + steps).astype(np.float32)
