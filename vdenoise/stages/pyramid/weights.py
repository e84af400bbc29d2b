"""How far an estimate should go towards its plates, in each cell and in each of three bands.

The bands are finer than a cell, up to a few cells, and coarser. A band's weight is 1 / (1 + z²). With powers in units
of that band's noise, z has two terms: the step's power times the doubt of the plates, and the power by which the plates
fit the noisy frame worse than the estimate does. The second protects what is brief or faint where nothing moves. The
factors were fitted on simulated shots, some with such things in them, and then moved to the safe side.
"""

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.blurring import blur
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.memory import flat
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.temporal.scales import halved_spectrum

# Means over each cell: the step, the noisy frame less the estimate, the step squared, their product, and the squared
# gap between the two plates.
STEP, RESIDUAL, POWER, PRODUCT, GAP = range(5)
FINE, MIDDLE, COARSE = range(3)

DOUBTED = np.float32(10), np.float32(8), np.float32(8)
WORSE = np.float32(1.3), np.float32(0.8), np.float32(0.8)
CROSSTALK = np.float32(0.45)  # The share of the middle band's power that counts against the fine band.
LEAST_GAP, LEAST_UNREST = np.float32(0.03), np.float32(0.005)
RESTLESS = np.float32(0.4), np.float32(0.2), np.float32(0.3)  # Against calm: the fine z, the middle z and the doubt.
NARROW, BROAD = (np.asarray(cv2.getGaussianKernel(*size), np.float32).ravel() for size in ((5, 0.9), (7, 1.4)))
_MOST_PERSISTENCE = 0.8
_LARGEST_Z = np.float32(1e6)


def weighed(means: Floats, variances: Floats, unrest: Floats, noise: PlaneNoise, spare: float) -> tuple[Floats, ...]:
    """Return each cell's fine weight, what the other bands add to that, and its calm. It spoils `means`."""
    maps, calm = np.empty((10, *variances.shape), np.float32), np.empty_like(variances)
    line, haste = np.empty(calm.shape[1] + len(BROAD), np.float32), np.float32(1 / max(spare, 1e-6))
    _weigh(means, np.reciprocal(variances), unrest, band_precisions(noise), haste, NARROW, BROAD, line, maps, calm)
    return means[POWER], means[STEP], calm


def band_precisions(noise: PlaneNoise) -> Floats:
    """Return one over each band's variance, for noise of level 1. An estimate keeps more of noise that persists."""
    in_cells, persistence = halved_spectrum(halved_spectrum(noise.spectrum)), min(noise.persistence, _MOST_PERSISTENCE)
    middle, coarse = in_cells.mean(), halved_spectrum(halved_spectrum(in_cells)).mean()
    variances = np.maximum([1 - middle, middle - coarse, coarse], 1e-4) * (1 + persistence) / (1 - persistence)
    return np.asarray(1 / variances, np.float32)


@kernel
def _weigh(
    means: Floats,
    precisions: Floats,
    unrest: Floats,
    bands: Floats,
    haste: float,
    narrow: Floats,
    broad: Floats,
    line: Floats,
    maps: Floats,
    calm: Floats,
) -> None:
    powers, misfits, slow_step, slow_residual, power, misfit = maps[:3], maps[3:6], maps[6], maps[7], maps[8], maps[9]
    blur(means[STEP], broad, line, slow_step)
    blur(means[RESIDUAL], broad, line, slow_residual)
    for band in range(3):
        _products(
            band,
            flat(means[STEP]),
            flat(slow_step),
            flat(means[STEP]),
            flat(slow_step),
            flat(means[POWER]),
            flat(power),
        )
        _products(
            band,
            flat(means[STEP]),
            flat(slow_step),
            flat(means[RESIDUAL]),
            flat(slow_residual),
            flat(means[PRODUCT]),
            flat(misfit),
        )
        _normalise(flat(power), flat(misfit), flat(precisions), bands[band])
        blur(power, broad if band == COARSE else narrow, line, powers[band])
        blur(misfit, broad if band == COARSE else narrow, line, misfits[band])
    blur(means[GAP], narrow, line, power)
    doubts, gaps, scales, motions = flat(misfit), flat(power), flat(precisions), flat(unrest)
    for at in range(len(doubts)):
        doubts[at] = np.sqrt((gaps[at] * scales[at] * bands[FINE] + LEAST_GAP) * (motions[at] + LEAST_UNREST))
    fine, middle, coarse = flat(powers[FINE]), flat(powers[MIDDLE]), flat(powers[COARSE])
    for at in range(len(doubts)):
        fine[at] += CROSSTALK * middle[at]
    for band in range(3):
        own, worse, doubted, weight = flat(powers[band]), flat(misfits[band]), DOUBTED[band], WORSE[band]
        for at in range(len(own)):
            doubt = np.sqrt(doubts[at]) if band == COARSE else doubts[at]  # Poor alignment hardly shows there.
            own[at] = min(_LARGEST_Z, doubted * doubt * own[at] + weight * max(worse[at], np.float32(0)))
    out = flat(calm)
    for at in range(len(out)):
        out[at] = _weight(haste * (RESTLESS[0] * fine[at] + RESTLESS[1] * middle[at] + RESTLESS[2] * doubts[at]))
    gains, step, slow = flat(means[POWER]), flat(means[STEP]), flat(slow_step)
    for at in range(len(out)):
        gains[at] = _weight(fine[at])
    for at in range(len(out)):
        step[at] = (_weight(middle[at]) - gains[at]) * step[at] + (_weight(coarse[at]) - _weight(middle[at])) * slow[at]


@helper
def _products(band: int, a: Floats, slow_a: Floats, b: Floats, slow_b: Floats, whole: Floats, out: Floats) -> None:
    """Write the product of two planes within a band, from their cells' means, those blurred, and the `whole` one."""
    for at in range(len(out) if band == FINE else 0):
        out[at] = whole[at] - a[at] * b[at]
    for at in range(len(out) if band == MIDDLE else 0):
        out[at] = (a[at] - slow_a[at]) * (b[at] - slow_b[at])
    for at in range(len(out) if band == COARSE else 0):
        out[at] = slow_a[at] * slow_b[at]


@helper
def _normalise(power: Floats, product: Floats, precisions: Floats, gain: float) -> None:
    """Put the power in units of the noise, and turn the product into |noisy - plates|² - |noisy - estimate|²."""
    for at in range(len(power)):
        scale = gain * precisions[at]
        power[at], product[at] = power[at] * scale, (power[at] - product[at] - product[at]) * scale


@inlined
def _weight(z: float) -> float:
    return np.float32(1) / (np.float32(1) + z * z)  # type: ignore[return-value]
