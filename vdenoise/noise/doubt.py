"""Doubting a reading of the noise where every block holds change that no flow follows: water, spray, rain, foliage.

Such picture is uneven from block to block, and most of all at low frequencies, whereas a codec makes noise uneven at
high ones. Its spectrum also climbs ever faster towards the low frequencies, where that of noise levels off.
`python -m benchmarks.fit_margins` fits the weights of these clues.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from vdenoise.noise.blocks import SCALES
from vdenoise.noise.ceilings import ROUNDED, fitted_weights
from vdenoise.noise.evidence import BAND_SIZES, FREQUENCY, MIDDLE, Evidence, Terms

_LOW, _MIDDLE, _FINE, _FINEST = (np.digitize(FREQUENCY, (2.6, 5, 7)) == part for part in range(4))
_TOP = FREQUENCY > 6
_OCTAVES = (6, 4, 2.5, 1.3, 0.6)  # Their borders, as indices of the finest scale's DCT.


def clues(own: Evidence, luma: Evidence) -> dict[str, float]:
    """Those of a plane of video, from the evidence at the finest scale."""
    change = own.readings["near calm 0"]
    return {
        "constant": 1.0,
        "level": float(own.readings["picture flat 0"] @ MIDDLE),
        "convexity": float(change[_LOW].mean() - 2 * change[_MIDDLE].mean() + change[_FINE].mean()),
        "luma's low near calm rise 2": float(luma.clues["near calm rise 2"][_LOW].mean()),
        "luma's low picture over far calm 2": float(luma.clues["picture over far calm 2"][_LOW].mean()),
        "luma's top near calm rise 1": float(luma.clues["near calm rise 1"][_TOP].mean()),
    }


def whiteness(luma: Evidence) -> float:
    """1 if the change is level at the finest detail, and not from rounding. A camera's noise falls off there."""
    change = luma.readings["near calm 0"]
    finest = change[_FINEST].mean()
    return float(np.exp(-2 * (max(change[_FINE].mean() - finest, 0) + max(ROUNDED - finest, 0))))


def doubt_of(own: Evidence, luma: Evidence) -> float:
    """From 0 to 1. Noise that is white at the top is likely to be so all over, so there a doubt counts double."""
    weights: Mapping[str, float] = fitted_weights()["doubt"]["video"]
    total = sum(weights[name] * value for name, value in clues(own, luma).items())
    return float(np.clip(total * (1 + whiteness(luma)), 0, 1))


def doubted(variances: Sequence[np.ndarray], finest_scale: Terms, doubt: float) -> list[np.ndarray]:
    """Lower the logarithms of the variances at each scale, by the share `doubt` of what may be picture.

    That is what the top octave has beyond the change in the flattest blocks, and each other one beyond the finer one.
    """
    scales, values = SCALES[: len(variances)], np.concatenate(variances)
    values -= doubt * max((variances[0] - finest_scale["near flat 0"])[_TOP].mean(), 0)
    octaves = np.digitize(np.concatenate([FREQUENCY / scale for scale in scales]), _OCTAVES)
    weights = np.concatenate([BAND_SIZES / scale**5 for scale in scales])
    for octave in range(1, octaves.max() + 1):
        finer, own = octaves == octave - 1, octaves == octave
        level = np.log(np.average(np.exp(values[finer]), weights=weights[finer]))
        values[own] -= doubt * np.maximum(values[own] - level, 0)
    return np.split(values, len(scales))
