"""Stretching values that fill only a small part of their type, such as a microscope's counts, to the stages' levels.

The noise estimator and the filters expect a picture that spans much of 0..255. So one map, fitted once to a few frames
of the whole clip, takes the values there and the results back. It is a straight line, or for photons a root.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import MIN_SIGMA, Noise, PlaneNoise
from vdenoise.noise.profile import ColourModel
from vdenoise.pipeline.clip.shot_noise import (
    BLOCK,
    ShotNoise,
    are_drawn_points,
    fit_shot_noise,
    step_of,
    typical_sigma,
)

_log = logging.getLogger("vdenoise")

_SAMPLES_OF_A_PLANE = 1 << 17
_OUTLIERS = 0.001  # At each end, such as hot pixels. They are not clipped, only left outside 0..255.
_APART = 2  # Times the span of the other values: a gap that sets saturated or missing samples apart from them.
_BULK = 0.1, 0.9  # The quantiles between which most of a picture lies.
_LEAST_SIGMA = 1.5  # In the stages' levels. The estimator takes much fainter noise for none.
_MOST_WIDENING = 200  # Of the gain, for the sake of such noise.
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
    """The map from a clip's levels to the stages': `(level - black) * gain`, after any shot noise is evened out.

    Attributes:
        bounds: If the clip has outliers, the stages see them cut off at these values, and the result keeps them.
    """

    black: float = 0.0
    gain: float = 1.0
    shot: ShotNoise | None = None
    bounds: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return self != Scaling()

    @property
    def is_drastic(self) -> bool:
        """True if the values as they are would make no picture on a screen."""
        return not 0.25 < self.gain < 4

    def suits(self, plane: Floats) -> bool:
        """Tell whether a later frame's plane still lies near the range that this scaling was fitted to."""
        sample = _strips(plane)
        if not self and sample.min() >= 0 and sample.max() <= 255:  # Most streams; quantiles are slow.
            return True
        spread = Spread.of(sample)
        if not self:
            return not spread.is_beyond_video
        low, high = self._inward(np.array([spread.low, spread.high], np.float32))
        is_cut_off = self.bounds is not None and (spread.low < self.bounds[0] or spread.high > self.bounds[1])
        return bool(low > -255 and high < 2 * 255 and not is_cut_off)

    def to_stages(self, frame: Planes) -> Planes:
        if self.bounds:
            frame = tuple(plane.clip(*self.bounds) for plane in frame)
        return tuple(map(self._inward, frame)) if self else frame

    def from_stages(self, frame: Planes, removed: float = 1.0) -> Planes:
        """Undo the map, for a frame that has lost the share `removed` of its noise's variance."""
        return tuple(self._outward(plane, removed) for plane in frame) if self else frame

    def is_outlier(self, values: Floats) -> NDArray[np.bool_]:
        """Tell which values were cut off, though rounding or the removal of stripes has moved them since."""
        low, high = self.bounds or (-np.inf, np.inf)
        margin = 0.05 * (high - low) if self.bounds else 0
        return (values < low + margin) | (values > high - margin)

    def evident_noise(self, planes: int) -> Noise | None:
        """Return the noise of sparse photons, which the estimator would take for a drawing. None for other clips."""
        if self.shot is None or not self.shot.sparse:
            return None
        white = PlaneNoise.white(self.shot.sigma * self.gain, given=False)
        return (white,) * planes

    def noise_to_stages(self, noise: Noise, colour: ColourModel) -> Noise:
        """Convert noise from the clip's own 8-bit levels, which profiles and reports use."""
        return tuple(self._plane_noise(plane, colour, inward=True) for plane in noise) if self else noise

    def noise_from_stages(self, noise: Noise, colour: ColourModel) -> Noise:
        return tuple(self._plane_noise(plane, colour, inward=False) for plane in noise) if self else noise

    def _inward(self, values: Floats) -> Floats:
        return ((self.shot.evened(values) if self.shot else values) - np.float32(self.black)) * np.float32(self.gain)

    def _outward(self, levels: Floats, removed: float = 0.0) -> Floats:
        values = levels / np.float32(self.gain) + np.float32(self.black)
        return self.shot.restored(values, removed) if self.shot else values

    def _plane_noise(self, noise: PlaneNoise, colour: ColourModel, *, inward: bool) -> PlaneNoise:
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
    """The range in which the values of some frames lie, in 8-bit levels, without saturated or missing samples.

    Attributes:
        roughness: The sigma of white noise that would make neighbours differ as much.
        least: The lowest value with those samples. `most` likewise.
    """

    low: float
    middle: float
    high: float
    roughness: float
    least: float
    most: float

    @classmethod
    def of(cls, plane: Floats) -> Self:
        least, middle, most = low, _, high = _quantiles(plane)
        if low == high:  # Single photons, or a few spots on black.
            least, most = low, high = float(plane.min()), float(plane.max())
        elif (rest := plane[(plane > least) & (plane < most)]).size:
            inner_low, inner_middle, inner_high = _quantiles(rest)
            gap = _APART * (inner_high - inner_low) or np.inf
            low = inner_low if inner_low - least > gap else least
            high = inner_high if most - inner_high > gap else most
            middle = middle if low <= middle <= high else inner_middle
        bends = np.diff(plane.clip(low, high) if (low, high) != (least, most) else plane, 2, axis=1)
        roughness = float(np.abs(bends).mean()) * (np.pi / 12) ** 0.5 if bends.size else 0.0
        return cls(low, middle, high, roughness, least, most)

    @classmethod
    def over(cls, parts: Sequence[Self]) -> Self:
        """Combine the ranges of several planes. One of a single value, such as a saturated frame's, does not count."""
        pictures = [part for part in parts if part.low < part.high] or parts
        lows, middles, highs, roughnesses, _, _ = zip(*map(astuple, pictures), strict=True)
        least, most = min(part.least for part in parts), max(part.most for part in parts)
        return cls(min(lows), max(middles), max(highs), float(np.median(roughnesses)), least, most)

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The values at which to cut off outliers. None if there are none."""
        low, high = 2 * self.low - self.high, 2 * self.high - self.low
        return (low, high) if self.least < low or self.most > high else None

    @property
    def is_beyond_video(self) -> bool:
        return not -255 < self.middle <= 2 * 255 or max(self.high, -self.low) > _BRIGHTEST_HIGHLIGHT

    @property
    def is_ordinary(self) -> bool:
        """True for a picture as video has it: dark or flat perhaps, or with highlights far above white."""
        return self.high - self.low >= _LEAST_ORDINARY_SPAN and not self.is_beyond_video


def fit_scaling(frames: Iterable[Planes], level: float, sigma: float | None, *, is_raw: bool, warns: bool) -> Scaling:
    """Fit a scaling to gray or RGB `frames`, of a type in which one 8-bit level has the value `level`.

    Args:
        sigma: The noise, if the user has stated it.
        is_raw: Whether instruments write this type. If not, or with a `sigma`, ordinary pictures stay as they are.
        warns: Whether to warn of a sigma that seems to be in the data's own units, and of too few photons.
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
    if spread.bounds:  # From here on, outliers are NaN.
        planes = [np.where((plane < spread.bounds[0]) | (plane > spread.bounds[1]), np.nan, plane) for plane in planes]
    may_be_photons = sigma is None and (is_coarse or not may_stay)
    shot = fit_shot_noise(planes, spread.high, counted_only=not is_raw) if may_be_photons else None
    if shot and are_drawn_points(planes, len(frame), shot, level):
        shot = None
    if shot is None:
        return Scaling() if may_stay else _linear(planes, spread)
    if warns and level >= 1 and shot.sigma * level < _FAINTEST_WHOLE_SIGMA:
        _log.warning("whole numbers cannot hold a result of so few photons; convert the input to floats to keep it")
    low, high = shot.evened(np.array([max(spread.low, shot.dark), spread.high], np.float32)).tolist()
    return Scaling(low, min(255 / (high - low), _LARGEST_SIGMA / shot.sigma), shot, spread.bounds)


def _linear(planes: Sequence[Floats], spread: Spread) -> Scaling:
    """Spread the range over 0..255, or a narrower one if a few very bright things would leave the noise too faint."""
    whole = Scaling(spread.low, 255 / (spread.high - spread.low), bounds=spread.bounds)
    sigma = typical_sigma(planes)
    if not 0 < sigma * whole.gain < _LEAST_SIGMA:
        return whole
    pictures = (plane[~np.isnan(plane)] for plane in planes)
    low, high = np.median([np.quantile(values, _BULK) for values in pictures if values.size], axis=0).tolist()
    margin = max(high - low, 20 * sigma)
    low, high = max(low - margin, spread.low), min(high + margin, spread.high)
    gain = 255 / (high - low)
    return replace(whole, black=low, gain=min(gain, _MOST_WIDENING * whole.gain)) if gain > 2 * whole.gain else whole


def _quantiles(values: Floats) -> list[float]:
    return [float(value) for value in np.quantile(values, (_OUTLIERS, 0.5, 1 - _OUTLIERS), method="nearest")]


def _strips(plane: Floats) -> Floats:
    """Return evenly spread rows of blocks, as a sample of a large plane."""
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
    """Make the values rise strictly, even in the six digits that a profile stores, however high their offset."""
    steps = np.arange(len(brightness)) * 2e-5 * np.abs(brightness).max()
    return (np.maximum.accumulate(brightness - steps) + steps).astype(np.float32)
