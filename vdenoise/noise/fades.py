"""Following fades, in which the noise shrinks with the picture too quickly for the samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import Noise

_STRIPS, _RUN = 48, 32  # A frame is read in so many pairs of rows, in runs of so many samples.
_QUIET_SHARE = 0.25
_BLANK = 0.01
_FADED = 0.85  # Contrast and noise both vary by less without a fade.
_QUICK = 0.02  # The change of contrast in a frame that spoils a difference.
_MAX_GAIN = 4.0


class FrameContrast(NamedTuple):
    """The standard deviation of a frame's luma, and that of the finest detail in its quieter parts."""

    overall: float
    detail: float

    @classmethod
    def of(cls, luma: Floats) -> Self:
        step, width = max(len(luma) // _STRIPS, 2), luma.shape[1] // (2 * _RUN) * 2 * _RUN
        down = luma[:-1:step, :width] - luma[1::step, :width]
        runs = np.square(down[:, ::2] - down[:, 1::2]).reshape(-1, _RUN).mean(axis=1) / 4
        runs = np.sort(runs[runs > _BLANK])
        return cls(float(luma[::step].std()), float(runs[int(_QUIET_SHARE * len(runs))]) ** 0.5 if len(runs) else 0.0)


def is_fading(contrasts: Sequence[FrameContrast]) -> bool:
    return min(contrasts).overall < _FADED**2 * max(contrasts).overall


def without_fade(earlier: Mapping[int, Planes], contrasts: Sequence[FrameContrast]) -> Mapping[int, Planes]:
    """Scale the earlier frames to the contrast of the latest one, if the contrast is changing steadily."""
    gains = {lag: (contrasts[-1].overall + _BLANK) / (contrasts[-1 - lag].overall + _BLANK) for lag in earlier}
    paces = np.array([np.log(gain) / lag for lag, gain in gains.items()])
    if not (np.all(paces > _QUICK) or np.all(paces < -_QUICK)):
        return earlier
    return {
        lag: tuple((plane - plane.mean()) * np.float32(min(gain, _MAX_GAIN)) + plane.mean() for plane in earlier[lag])
        for lag, gain in gains.items()
    }


def with_codec_error(noise: Noise, sigma: float, own: FrameContrast, full: FrameContrast) -> Noise:
    """Return the noise with a codec's error of this `sigma`, which also shrinks in a fade."""
    sigma *= min(own.overall / (_FADED * full.overall + _BLANK), 1)
    return tuple(replace(plane, compression=sigma) for plane in noise) if sigma else noise


def faded(noise: Noise, own: FrameContrast, full_noise: Noise, full: FrameContrast) -> Noise:
    """Return a frame's noise, lowered as far as both its contrast and its detail lie below a `full` frame's."""
    if own.overall >= _FADED * full.overall:
        return noise
    expected = min(full_noise[0].sigma * float(full_noise[0].dct_variance(2, 2)[1, 1]) ** 0.5, full.detail)
    share = max(own.overall / full.overall, own.detail / (expected + _BLANK))
    gain = share * full_noise[0].sigma / noise[0].sigma
    return tuple(plane.scaled(gain) for plane in noise) if share < _FADED and gain < 1 else noise
