"""Averages of measurements: between two moments of a scene, and over a whole clip."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.model import MIN_SIGMA, Noise, PlaneNoise

_KNOTS = 16


def interpolated(first: PlaneNoise, second: PlaneNoise, share: float) -> PlaneNoise:
    """Return the noise `share` of the way from `first` to `second`."""
    if first is second or share == 0:
        return first
    if first.areas is not None or second.areas is not None:  # A border does not fade.
        return first if share < 0.5 else second
    brightness = np.union1d(first.brightness, second.brightness)

    def mixed(one: Floats, other: Floats) -> Floats:
        return one if one is other else one + np.float32(share) * (other - one)

    return PlaneNoise(
        brightness,
        mixed(first.sigma_at(brightness), second.sigma_at(brightness)),
        mixed(first.spectrum, second.spectrum),
        first.sigma + share * (second.sigma - first.sigma),
        first.persistence + share * (second.persistence - first.persistence),
        margin=first.margin + share * (second.margin - first.margin),
        shading=mixed(first.shading, second.shading),
    )


def typical_noise(frames: Iterable[Noise]) -> Noise:
    """Return each plane's median noise over these frames."""
    return tuple(map(median_noise, zip(*frames, strict=True)))


def median_noise(noises: Sequence[PlaneNoise]) -> PlaneNoise:
    """Return the median of many frames' noise. Frames with none, such as black ones, count only if all are so."""
    noises = [noise for noise in noises if noise.sigma > MIN_SIGMA] or noises
    if all(noise is noises[0] for noise in noises):
        return replace(noises[0], areas=None)
    low, high = min(noise.brightness[0] for noise in noises), max(noise.brightness[-1] for noise in noises)
    brightness = np.linspace(low, high, _KNOTS, dtype=np.float32)
    spectrum = np.median([noise.spectrum for noise in noises], axis=0)
    return PlaneNoise(
        brightness,
        np.median([noise.sigma_at(brightness) for noise in noises], axis=0),
        spectrum / spectrum.mean(),
        float(np.median([noise.sigma for noise in noises])),
        float(np.median([noise.persistence for noise in noises])),
        margin=float(np.median([noise.margin for noise in noises])),
        shading=np.median([noise.shading for noise in noises], axis=0),
    )
