"""A search of the residual, the input less the estimate, for what is not noise, from fine scales to coarse ones."""

from collections.abc import Iterator

import cv2
import numpy as np

from vdenoise.flow.resampling import halved, resized
from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import BAND_CENTRES, Noise, PlaneNoise
from vdenoise.stages.blockwise import variance_map
from vdenoise.stages.temporal.scales import halved_spectrum
from vdenoise.stages.verify.clusters import CELL, mean_magnitudes, restore_clusters

# The mass that a cluster needs at full, half and quarter size. About three pass in a 1080p frame of white noise.
_MASSES = (105.0, 70.0, 55.0)
# Where the picture has contrast, a blotch that is given back in error does not show. Coarse scales expect less there.
_MASKED = 0.2
_UNEVEN = 2.0  # The mass rises by this share where a codec or a camera has left the noise in speckles.
_CORRELATED = 0.7  # It rises by this share where the noise is not white: real noise has heavier tails.
_CHROMA = 1.5
_SURROUNDINGS = (5, 5)  # Cells.
_MEAN_MAGNITUDE = np.sqrt(2 / np.pi)
_TAPS = np.asarray(cv2.getGaussianKernel(5, 0.8), np.float32).ravel()
_ALONG = np.square(np.cos(np.outer(BAND_CENTRES, range(-2, 3))) @ _TAPS)
_PASSED = np.outer(_ALONG, _ALONG)  # The share of each band's power that the taps pass.


def restored(noisy: Planes, estimate: Planes, noise: Noise, sensitivity: float) -> Iterator[Floats]:
    """Yield each plane of the estimate, with what is not noise given back."""
    if min(estimate[0].shape) < CELL:
        yield from estimate
        return
    luma = halved(halved(estimate[0]))
    sigmas = [np.sqrt(variance_map(own, luma, shrunk=4)) for own in noise]
    eased = 1 - np.float32(_MASKED) * _masking(luma, noise[0])
    for index, (before, after, own) in enumerate(zip(noisy, estimate, noise, strict=True)):
        mass_factor = (
            (1 + _CORRELATED * own.correlation + _UNEVEN * own.unevenness) * (_CHROMA if index else 1) / sensitivity
        )
        scales = [(mass * mass_factor, eased if scale and not index else None) for scale, mass in enumerate(_MASSES)]
        lost = _lost_detail(before - after, sigmas[index], own.spectrum, scales)
        yield after if lost is None else np.add(after, lost, out=lost)


def _masking(luma: Floats, noise: PlaneNoise) -> Floats:
    """Return a map from 0, where a small copy of the picture is flat, to 1, where its contrast is above the noise."""
    detail = cv2.blur(np.square(luma - cv2.blur(luma, _SURROUNDINGS)), _SURROUNDINGS)
    variance = noise.sigma**2 * float(noise.spectrum[:8, :8].mean()) / 16
    return np.asarray(detail / (detail + np.float32(variance)), np.float32).clip(0, 1)


def _lost_detail(
    residual: Floats, sigmas: Floats, spectrum: Floats, scales: list[tuple[float, Floats | None]]
) -> Floats | None:
    """Return the part of `residual` that is not noise, or None. `residual` is spoilt.

    Each of `scales` holds the mass that a cluster needs there, and any factors on the deviations.
    """
    if not scales or min(residual.shape) < CELL:
        return None
    (mass, factors), *coarser = scales
    power = spectrum * _PASSED
    smooth = np.asarray(cv2.sepFilter2D(residual, -1, _TAPS, _TAPS, borderType=cv2.BORDER_CONSTANT), np.float32)
    sigmas = resized(sigmas, tuple(size // CELL for size in smooth.shape))
    deviations = _deviations(smooth, sigmas * np.float32(np.sqrt(power.mean())))
    if factors is not None:
        deviations *= resized(factors, deviations.shape)
    # Coarse grain makes larger clusters. This is about 1 for white noise.
    grain = float(np.mean(np.square(power)) / power.mean() ** 2) / 4
    lost, seen = np.zeros(residual.shape, np.float32), np.zeros(residual.shape, np.bool_)
    queue = np.empty(residual.size, np.int32)
    found = restore_clusters(residual, smooth, deviations, mass * grain**1.3, seen, queue, lost)
    coarse = _lost_detail(
        halved(np.subtract(residual, lost, out=residual) if found else residual),
        sigmas,
        halved_spectrum(spectrum),
        coarser,
    )
    if coarse is None:
        return lost if found else None
    # Few rows have anything, and a cubic reaches two further.
    is_used = np.convolve(coarse.any(axis=1), np.ones(5, bool))[2:-2]
    for top, bottom in np.flatnonzero(np.diff(is_used, prepend=False, append=False)).reshape(-1, 2).tolist():
        part = lost[2 * top : 2 * bottom, : 2 * coarse.shape[1]]
        part += cv2.resize(coarse[top:bottom], part.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return lost


def _deviations(smooth: Floats, expected: Floats) -> Floats:
    """Return the deviation in each cell: what the noise model expects, or the residual's own nearby if that is more."""
    mean_magnitudes(smooth, magnitudes := np.empty_like(expected))
    ratios = magnitudes / expected
    # The cap keeps a bright thing from hiding itself and its neighbours.
    spread = cv2.blur(np.minimum(ratios / np.float32(_MEAN_MAGNITUDE), 2.5), _SURROUNDINGS)
    return np.asarray(expected * np.maximum(spread, 1), np.float32)
