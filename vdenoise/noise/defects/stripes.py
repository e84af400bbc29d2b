"""Offsets of whole lines, be they rows or columns, told from the picture by how far-apart parts of each line agree.

All arrays have one line in each row. A line is averaged in a few `cells`, and the `steps` are the differences from each
line's cells to the next line's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats
from vdenoise.noise.defects.removal import gain_at
from vdenoise.robust import clipped_local_mean

LEAST_LINES, LEAST_CELLS = 32, 8
_UNIT_GAIN = np.ones(256, np.float32)

_BLURS = (0.0, 0.35, 0.5, 0.65, 0.8, 1.0, 1.4)  # In lines: how demosaicing and scaling may have spread the offsets.
_LOWEST_FREQUENCY = 0.5  # Radians a line. Broader stripes are mostly the picture's own.
_PEAK = 6  # Times the power around it: a frequency of a fence or of blinds.
_OUTLIER = 4  # Standard deviations: a pole or a horizon.
_SECTIONS = 8
_FILL_ROUNDS = 6  # Rounds in which the steps that could not be read are taken from the estimate.
_FAINTEST = 0.2  # Levels.
_EXPONENTS = np.arange(-1, 3.1, 0.5)
_GAINS = 0.15, 4

Spectra = NDArray[np.float64]


class StripeFit(NamedTuple):
    """The offsets that two readings of the same lines have in common.

    Attributes:
        power: Of the shared steps, at each frequency of their real FFT.
        sigma: The standard deviation of the offsets.
        certainty: In standard errors.
        share: Of a reading's power.
        evenness: The shared power in the weaker sections of the frame, over the mean. A sensor's is near 1.
    """

    power: Spectra
    sigma: float
    blur: float
    certainty: float
    share: float
    evenness: float


def is_sensor_noise(found: StripeFit, *, expected: bool) -> bool:
    """Tell whether these offsets are surely there, and all over the frame. If `expected`, they need less proof."""
    if expected:
        return found.certainty > 3 and found.sigma > _FAINTEST / 2
    return found.certainty > 5 and found.share > 0.25 and found.evenness > 0.4 and found.sigma > _FAINTEST


def cells_of(plane: Floats, count: int) -> Floats:
    """Return the means of about `count` equal stretches of each row."""
    width = max(1, plane.shape[1] // count)
    cells = plane[:, : plane.shape[1] // width * width].reshape(len(plane), -1, width)
    return np.asarray(np.einsum("rcw->rc", cells) / width, np.float32)


def ends(cells: int) -> tuple[slice, slice]:
    """Return the two ends of a line, far enough apart that no streak or object of ordinary size is in both."""
    length = 2 * cells // 5
    return slice(length), slice(cells - length, cells)


def local_energy(steps: Floats) -> Floats:
    return np.maximum(np.asarray(cv2.blur(np.square(steps), (3, 7)), np.float32), 0)


def shared_steps(steps: Floats, gain: Floats) -> Floats:
    """Return the step that each line's cells share, at a gain of 1.

    It is read mostly where the picture is flat, and is 0 where it cannot be read.
    """
    shared = np.zeros(len(steps), np.float32)
    noisy = _has_noise(steps)
    for _ in range(2):
        weights = gain * _weights(steps - gain * shared[:, None], noisy)
        shared = (weights * steps).sum(axis=1) / ((weights * gain).sum(axis=1) + np.float32(1e-12))
    sizes = np.abs(shared)
    spread = 1.48 * np.median(sizes[sizes > 0]) if sizes.any() else 0
    return np.where(np.convolve(sizes > _OUTLIER * spread, [1, 1, 1], "same"), 0, shared)


def fit(first: Sequence[Floats], second: Sequence[Floats], independent: int) -> StripeFit:
    """Fit blurred white noise to the cross spectrum of pairs of `shared_steps`, so many of them independent."""
    one, other = _spectra(first), _spectra(second)
    cross, power = (one * other.conj()).real.mean(axis=0), (np.abs(one) ** 2 + np.abs(other) ** 2).mean(axis=0) / 2
    level, angles = _smoothed(power), _angles(len(first[0]))
    weights = (angles > _LOWEST_FREQUENCY) * (power < _PEAK * level) / level**2
    spreads = np.exp(-np.square(np.outer(_BLURS, angles)))
    shapes = spreads * 4 * np.sin(angles / 2) ** 2
    matches, norms = shapes @ (weights * cross), shapes**2 @ weights + 1e-30
    best = int((matches / np.sqrt(norms)).argmax())
    variance, shape = max(matches[best] / norms[best], 0.0), shapes[best]
    products = np.prod([np.fft.irfft(part * np.sqrt(weights * shape)) for part in (one, other)], axis=0).mean(axis=0)
    noisy = np.flatnonzero(np.any(first, axis=0)[: len(products)])
    sections = [products[part].mean() for part in np.array_split(noisy, _SECTIONS) if len(part)] or [0.0]
    return StripeFit(
        variance * shape,
        float(np.sqrt(variance * spreads[best].mean())),
        _BLURS[best],
        float(matches[best] * np.sqrt(2 * independent / norms[best])),
        float(matches[best] / (shape @ (weights * level) + 1e-30)),
        float(np.quantile(sections, 0.25) / max(np.mean(sections), 1e-30)),
    )


def offsets_from(shared: Floats, power: Spectra) -> Floats:
    """Return Wiener's estimate of each line's offset, from `shared_steps` in which the offsets have this power."""
    own, angles = np.abs(_spectra([shared])[0]) ** 2, _angles(2 * len(shared) + 1)
    share = power / np.maximum(np.maximum(_smoothed(own), own / _PEAK), power + 1e-30)
    response = np.interp(angles, _angles(len(shared)), share) / (np.exp(1j * angles) - 1 + 1e-30)
    steps, unread = shared, shared == 0
    for _ in range(_FILL_ROUNDS if unread.any() else 1):
        mirrored = np.concatenate([steps, [0], -steps[::-1], [0]])
        offsets = np.fft.irfft(np.fft.rfft(mirrored) * response)[: len(shared) + 1]
        steps = np.where(unread, np.diff(offsets), shared)
    return offsets.astype(np.float32)


def fit_gain(steps: Sequence[Floats], lumas: Sequence[Floats]) -> Floats:
    """Return the power law of luma under which each end of the lines is best predicted by the other."""
    low, usual, high = np.maximum(np.quantile(np.array(lumas)[:, ::4], [0.02, 0.5, 0.98]), 8)
    gains = np.clip((np.clip(np.arange(256), low, high) / usual) ** -_EXPONENTS[:, None], *_GAINS)
    matches, norms = np.zeros((2, 256))
    for one, luma in zip(steps, lumas, strict=True):
        parts = ends(one.shape[1])
        for here, there in (parts, parts[::-1]):
            predicted = shared_steps(one[:, there], gain_at(_UNIT_GAIN, luma[:, there]))[:, None]
            weights = _weights(one[:, here], _has_noise(one[:, here])) * predicted
            levels = np.clip(luma[:, here], 0, 255).astype(np.uint8).ravel()
            matches += np.bincount(levels, (weights * one[:, here]).ravel(), 256)
            norms += np.bincount(levels, (weights * predicted).ravel(), 256)
    return gains[(gains @ matches / np.sqrt(gains**2 @ norms + 1e-30)).argmax()].astype(np.float32)


def _has_noise(steps: Floats) -> NDArray[np.bool_]:
    """Return a mask without bars, clipped areas and graphics, which would pass for the flattest picture of all."""
    energy = local_energy(steps)
    some = energy[energy > 1e-8]
    return energy > (0.03 * np.quantile(some[:: 1 + len(some) // 2000], 0.4) if len(some) else np.inf)


def _weights(misfit: Floats, noisy: NDArray[np.bool_]) -> Floats:
    energy = local_energy(misfit)
    some = energy[noisy]
    floor = np.median(some[:: 1 + len(some) // 2000]) if len(some) else 1
    return noisy / (energy + np.float32(0.25 * floor + 1e-9))


def _spectra(readings: Sequence[Floats]) -> NDArray[np.complex128]:
    return np.fft.rfft(np.array(readings, np.float64), len(readings[0]) + 1, norm="ortho")


def _angles(steps: int) -> Spectra:
    return 2 * np.pi * np.fft.rfftfreq(steps + 1)


def _smoothed(power: Spectra) -> Spectra:
    """Return the spectrum smoothed, and without its peaks."""
    window = (1, max(5, len(power) // 16 * 2 + 1))
    return np.maximum(clipped_local_mean(power[:, None], window, 3, rounds=3)[:, 0], 0) + 1e-12
