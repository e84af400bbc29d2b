"""How far an estimate should go towards its plates, in each cell and in each of four bands.

The bands are finer than a cell, a few cells, a few more, and all that is coarser. A band's weight is 1 / (1 + z²). With
powers in units of that band's noise, z has three terms:

- the step's power times the doubt of the plates, which rises with motion;
- the power by which the plates fit the noisy frame worse than the estimate does, and the squared power, which protect
  what is brief or small;
- a share of the next band's z, since a faint thing shows there first and would lose its outline. The coarsest band has
  no say in the others, so a picture is still cleaned while its light changes.

The factors were fitted on simulated shots, some with faint and brief things in them, and then moved to the safe side.
"""

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.blurring import add_scaled, blur
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.memory import flat
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.temporal.scales import halved_spectrum

# Means over each cell: the step, the noisy frame less the estimate, the step squared, their product, and the squared
# gap between the two plates.
STEP, RESIDUAL, POWER, PRODUCT, GAP = range(5)
BANDS = 4

DOUBTED = np.float32(10), np.float32(10), np.float32(6), np.float32(6)
WORSE = np.float32(0.8), np.float32(0.4), np.float32(0.5), np.float32(1.2)
PEAK = np.float32(0.5), np.float32(3), np.float32(2), np.float32(2)
VETO = np.float32(0.5), np.float32(0.3)
LEAST_GAP, LEAST_UNREST = np.float32(0.03), np.float32(0.005)
RESTLESS = np.float32(0.6), np.float32(0.45)  # What speaks against calm: the finest band's z, and the doubt.
NARROW, BROAD = (np.asarray(cv2.getGaussianKernel(*size), np.float32).ravel() for size in ((5, 0.9), (7, 1.4)))
SHARPENING = np.array([-0.125, 1.25, -0.125], np.float32)  # It undoes the blur of averaging cells and interpolating.
_COARSE_SHARE = 0.3  # Each of the last two bands has about this share of the noise in the mean of 16x16 samples.
_MOST_PERSISTENCE = 0.8
_LARGEST_Z = np.float32(1e6)


def weighed(means: Floats, variances: Floats, unrest: Floats, noise: PlaneNoise, spare: float) -> tuple[Floats, ...]:
    """Return each cell's weight in the finest band, what the other bands add to that, and its calm."""
    maps, out = np.empty((13, *variances.shape), np.float32), np.empty((2, *variances.shape), np.float32)
    calm, line = np.empty_like(variances), np.empty(variances.shape[1] + len(BROAD), np.float32)
    _find_z(means, np.reciprocal(variances), unrest, band_precisions(noise), NARROW, BROAD, line, maps)
    _find_weights(maps, np.float32(1 / max(spare, 1e-6)), SHARPENING, line, out, calm)
    return out[0], out[1], calm


def band_precisions(noise: PlaneNoise) -> Floats:
    """Return one over each band's variance, for noise of level 1. An estimate keeps more of noise that persists."""
    in_cells, persistence = halved_spectrum(halved_spectrum(noise.spectrum)), min(noise.persistence, _MOST_PERSISTENCE)
    middle, coarse = in_cells.mean(), halved_spectrum(halved_spectrum(in_cells)).mean()
    variances = np.maximum([1 - middle, middle - coarse, _COARSE_SHARE * coarse, _COARSE_SHARE * coarse], 1e-5)
    return np.asarray((1 - persistence) / (1 + persistence) / variances, np.float32)


@kernel
def _find_z(
    means: Floats,
    precisions: Floats,
    unrest: Floats,
    bands: Floats,
    narrow: Floats,
    broad: Floats,
    line: Floats,
    maps: Floats,
) -> None:
    """Write to `maps` each band's z, the step's three coarse bands, and the doubt. The rest is scratch space."""
    z, steps, doubts, residuals, power, misfit = maps[:4], maps[4:7], maps[7], maps[8:11], maps[11], maps[12]
    _split(means[STEP], broad, line, power, steps)
    _split(means[RESIDUAL], broad, line, power, residuals)
    blur(means[GAP], narrow, line, doubts)
    doubt, scales, motion = flat(doubts), flat(precisions), flat(unrest)
    for at in range(len(doubt)):
        doubt[at] = np.sqrt((doubt[at] * scales[at] * bands[0] + LEAST_GAP) * (motion[at] + LEAST_UNREST))
    for band in range(BANDS - 1, -1, -1):
        step, residual = (steps[band - 1], residuals[band - 1]) if band else (means[STEP], means[RESIDUAL])
        _product(flat(step), flat(step), flat(means[POWER]), band == 0, flat(power))
        _product(flat(step), flat(residual), flat(means[PRODUCT]), band == 0, flat(misfit))
        _normalise(flat(power), flat(misfit), scales, bands[band], PEAK[band])
        taps = narrow if band < 2 else broad
        blur(power, taps, line, z[band])
        blur(misfit, taps, line, power)
        own, worse, doubted, weight = flat(z[band]), flat(power), DOUBTED[band], WORSE[band]
        for at in range(len(own)):
            own[at] = min(_LARGEST_Z, doubted * doubt[at] * own[at] + weight * max(worse[at], np.float32(0)))
        if band < BANDS - 2:
            add_scaled(flat(z[band + 1]), VETO[band], own)


@helper
def _split(cells: Floats, taps: Floats, line: Floats, spare: Floats, out: Floats) -> None:
    """Write three bands that add up to a map of cells, the finest first."""
    blur(cells, taps, line, out[1])
    blur(out[1], taps, line, spare)
    blur(spare, taps, line, out[2])
    whole, fine, middle = flat(cells), flat(out[0]), flat(out[1])
    for at in range(len(whole)):
        fine[at] = whole[at] - middle[at]
    add_scaled(flat(out[2]), np.float32(-1), middle)


@helper
def _product(one: Floats, other: Floats, whole: Floats, within: bool, out: Floats) -> None:
    """Write the product of two maps or, if `within` the cells, what the `whole` product has beyond that."""
    for at in range(len(out)):
        out[at] = whole[at] - one[at] * other[at] if within else one[at] * other[at]


@helper
def _normalise(power: Floats, product: Floats, precisions: Floats, gain: float, peak: float) -> None:
    """Put the power in units of the noise, and the product as |noisy - plates|² - |noisy - estimate|².

    Where that is positive, it also gets up to `peak` times the squared power.
    """
    for at in range(len(power)):
        scale = gain * precisions[at]
        own, worse = power[at] * scale, (power[at] - product[at] - product[at]) * scale
        power[at], product[at] = (
            own,
            worse + peak * own * min(max(np.float32(4) * worse, np.float32(0)), own, _LARGEST_Z),
        )


@kernel
def _find_weights(maps: Floats, haste: float, sharpening: Floats, line: Floats, out: Floats, calm: Floats) -> None:
    finest, doubt, gains, calms, added = flat(maps[0]), flat(maps[7]), flat(out[0]), flat(calm), flat(maps[8])
    for at in range(len(gains)):
        calms[at] = _weight(haste * (RESTLESS[0] * finest[at] + RESTLESS[1] * doubt[at]))
    for at in range(len(gains)):
        gains[at], added[at] = _weight(finest[at]), 0
    for band in range(1, BANDS):
        z, step = flat(maps[band]), flat(maps[3 + band])
        for at in range(len(gains)):
            added[at] += (_weight(z[at]) - gains[at]) * step[at]
    blur(maps[8], sharpening, line, out[1])


@inlined
def _weight(z: float) -> float:
    return np.float32(1) / (np.float32(1) + z * z)  # type: ignore[return-value]
