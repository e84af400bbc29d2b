"""Values that fill only a small part of their type, such as a microscope's counts, spread over the stages' levels.

The noise estimator and the filters expect a picture that spans much of 0..255. So one map, fitted once to a few frames
of the whole clip, takes the values there and the results back. It is a straight line, or for photons a root.
"""

import logging
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import MIN_SIGMA, Noise, PlaneNoise
from vdenoise.noise.profile import Colour
from vdenoise.pipeline.engine.shot_noise import BLOCK, ShotNoise, fit_shot_noise, step_of

_log = logging.getLogger("vdenoise")

_MOST_FRAMES, _LEAST_FRAMES, _MOST_SAMPLES = 24, 4, 50_000_000
_SAMPLES_OF_A_PLANE = 1 << 17
_OUTLIERS = 0.001  # At each end, such as hot pixels. They are not clipped, only left outside 0..255.
_LEAST_ORDINARY_SPAN = 32
_BRIGHTEST_HIGHLIGHT = 64 * 255
_NARROWEST_SPAN = 1e-25  # The gain must fit in float32.
_COARSE_STEP = 3  # In levels, between values that may be single photons, however they were scaled.
_LARGEST_SIGMA = 25  # In the stages' levels. A few photons would otherwise be all noise from black to white.
_FAINTEST_WHOLE_SIGMA = 2  # In counts. Below it, rounding the result costs more than the noise that is left.
_TONES = 24
_PLAUSIBLE = 5  # How many times larger or smaller than the roughness a true sigma can be.


@dataclass(frozen=True)
class Scaling:
    """A stage sees `(level - black) * gain`, after any shot noise has been evened out."""

    black: float = 0.0
    gain: float = 1.0
    shot: ShotNoise | None = None

    def __bool__(self) -> bool:
        return self != Scaling()

    @property
    def is_drastic(self) -> bool:
        """Whether the values as they are would make no picture on a screen."""
        return not 0.25 < self.gain < 4

    def to_stages(self, frame: Planes) -> Planes:
        return tuple(map(self._inward, frame)) if self else frame

    def from_stages(self, frame: Planes, removed: float = 1.0) -> Planes:
        """`removed` is the share of the noise's variance that the frame has lost."""
        return tuple(self._outward(plane, removed) for plane in frame) if self else frame

    def evident_noise(self, planes: int) -> Noise | None:
        """In the stages' levels, where the estimator would take it for a drawing."""
        if self.shot is None or not self.shot.sparse:
            return None
        white = PlaneNoise.white(self.shot.sigma * self.gain, given=False)
        return (white,) * planes

    def noise_to_stages(self, noise: Noise, colour: Colour) -> Noise:
        """From the clip's own 8-bit levels, in which profiles and reports are."""
        return tuple(self._plane_noise(plane, colour, inward=True) for plane in noise) if self else noise

    def noise_from_stages(self, noise: Noise, colour: Colour) -> Noise:
        return tuple(self._plane_noise(plane, colour, inward=False) for plane in noise) if self else noise

    def _inward(self, values: Floats) -> Floats:
        return ((self.shot.evened(values) if self.shot else values) - np.float32(self.black)) * np.float32(self.gain)

    def _outward(self, levels: Floats, removed: float = 0.0) -> Floats:
        values = levels / np.float32(self.gain) + np.float32(self.black)
        return self.shot.restored(values, removed) if self.shot else values

    def _plane_noise(self, noise: PlaneNoise, colour: Colour, *, inward: bool) -> PlaneNoise:
        luma, tones = np.float32(3**0.5 if colour == "rgb" else 1), noise.brightness
        if self.shot:  # A straight line between two tones would not stay one.
            tones = np.linspace(0, 255, _TONES, dtype=np.float32)
            tones = luma * (self._outward(tones) if inward else tones)
        mapped = luma * (self._inward if inward else self._outward)(tones / luma)
        slope = self.gain * (self.shot.slope((tones if inward else mapped) / luma) if self.shot else 1)
        levels = np.interp(tones, noise.brightness, noise.levels) * (slope if inward else 1 / slope)
        least, sigma = MIN_SIGMA * inward, noise.sigma * (self.gain if inward else 1 / self.gain)
        levels = np.maximum(levels, least).astype(np.float32)
        return replace(noise, brightness=_rising(mapped.astype(np.float64)), levels=levels, sigma=max(sigma, least))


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
    def of(cls, plane: Floats) -> Self:
        low, middle, high = np.quantile(plane, (_OUTLIERS, 0.5, 1 - _OUTLIERS), method="nearest").tolist()
        if low == high:  # Single photons, or a few spots on black.
            low, high = float(plane.min()), float(plane.max())
        bends = np.diff(plane, 2, axis=1)
        return cls(low, middle, high, float(np.abs(bends).mean()) * (np.pi / 12) ** 0.5 if bends.size else 0.0)

    @classmethod
    def over(cls, parts: Iterable[Self]) -> Self:
        lows, middles, highs, roughnesses = zip(*map(astuple, parts), strict=True)
        return cls(min(lows), max(middles), max(highs), float(np.median(roughnesses)))

    @property
    def is_ordinary(self) -> bool:
        """Whether it could be a picture as video has it: dark or flat perhaps, or with highlights far above white."""
        is_beyond = not -255 < self.middle <= 2 * 255 or max(self.high, -self.low) > _BRIGHTEST_HIGHLIGHT
        return self.high - self.low >= _LEAST_ORDINARY_SPAN and not is_beyond


def fit_scaling(frames: Iterable[Planes], level: float, sigma: float | None, *, is_raw: bool, warns: bool) -> Scaling:
    """For gray or RGB `frames` of a type in which one 8-bit level has the value `level`.

    Ordinary pictures stay as they are, unless they are of a kind that `is_raw`, as instruments write it, and their
    noise is not given as a `sigma`. If it `warns`, that is of a sigma in the data's own units, or of too few photons.
    """
    planes: list[Floats] = []
    spreads: list[Spread] = []
    for frame in frames:
        planes += map(_strips, frame)
        spreads += map(Spread.of, planes[len(spreads) :])
        spread = Spread.over(spreads)
        may_stay = spread.is_ordinary and not (is_raw and sigma is None)
        if may_stay and (sigma is not None or step_of(planes[-1]) < _COARSE_STEP):
            break
    if sigma and warns:
        _check_units(sigma, spread, level)
    if spread.high - spread.low < _NARROWEST_SPAN:
        return Scaling()
    is_coarse = sigma is None and step_of(planes[-1]) >= _COARSE_STEP
    may_be_photons = sigma is None and (is_coarse or not may_stay)
    shot = fit_shot_noise(planes, spread.high, counted_only=not is_raw) if may_be_photons else None
    if shot is None:
        return Scaling() if may_stay else Scaling(spread.low, 255 / (spread.high - spread.low))
    if warns and level >= 1 and shot.sigma * level < _FAINTEST_WHOLE_SIGMA:
        _log.warning("whole numbers cannot hold a result of so few photons; convert the input to floats to keep it")
    low, high = shot.evened(np.array([max(spread.low, shot.dark), spread.high], np.float32)).tolist()
    return Scaling(low, min(255 / (high - low), _LARGEST_SIGMA / shot.sigma), shot)


def frames_to_fit(count: int, samples: int) -> list[int]:
    """The first, the last and evenly between, of `count` frames with `samples` values in each."""
    wanted = min(count, _MOST_FRAMES, max(_LEAST_FRAMES, _MOST_SAMPLES // samples))
    return np.linspace(0, count - 1, wanted).round().astype(int).tolist()


def _strips(plane: Floats) -> Floats:
    """Evenly spread rows of blocks."""
    kept = np.arange(len(plane)) // BLOCK % (1 + plane.size // _SAMPLES_OF_A_PLANE) == 0
    return plane[kept]


def _check_units(sigma: float, spread: Spread, level: float) -> None:
    roughness = spread.roughness
    if 0.1 < level < 10 or not roughness:
        return
    fits_own_units = 1 / _PLAUSIBLE < roughness * level / sigma < _PLAUSIBLE
    is_absurd = sigma > spread.high - spread.low if level > 1 else sigma < roughness / 50 and not spread.is_ordinary
    if fits_own_units or is_absurd:
        _log.warning(
            "sigma is in 8-bit levels, so %g means %.3g in this data's own units, where its noise is about %.2g; "
            "give %.3g if you meant those units, or leave sigma out to have the noise measured",
            *(sigma, sigma * level, roughness * level, sigma / level),
        )


def _rising(brightness: np.ndarray) -> Floats:
    """Still so in the six digits that a profile stores, however high the offset."""
    steps = np.arange(len(brightness)) * 2e-5 * np.abs(brightness).max()
    return (np.maximum.accumulate(brightness - steps) + steps).astype(np.float32)
