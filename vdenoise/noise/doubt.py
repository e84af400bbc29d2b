"""Doubting a reading of the noise where every block holds change that no flow follows: water, spray, rain, foliage.

Such picture is uneven from block to block, and most of all at low frequencies, whereas a codec makes noise uneven at
high ones. Its spectrum also climbs ever faster towards the low frequencies, where that of noise levels off.
One weighted sum of such clues suits noisy footage and another clean, and the larger counts.
`python -m tools.fit.margins` fits their weights.
"""

from collections.abc import Sequence

import numpy as np

from vdenoise.noise.blocks import SCALES
from vdenoise.noise.ceilings import ROUNDED, fitted_weights
from vdenoise.noise.evidence import BAND_SIZES, FREQUENCY, HIGH, MIDDLE, BandStatistics, Terms

_LOW, _MIDDLE, _FINE, _FINEST = (np.digitize(FREQUENCY, (2.6, 5, 7)) == part for part in range(4))
# Each pair is what noise may show, and what is surely not noise.
_UNEVEN, _WHITE, _BRIGHT = (0.22, 0.42), (0.3, 0.6), (0.135, 0.175)
_TEXTURED, _ALL_TEXTURE, _DRIFTING = (0.9, 1.4), (1.3, 1.7), (0.8, 1.3)
_MODERATE = 0.33
_OCTAVES = (6, 4, 2.5, 1.3, 0.6)  # Their borders, as indices of the finest scale's DCT.


def clues(own: BandStatistics, luma: BandStatistics) -> dict[str, float]:
    """Those of a plane of video, from the evidence at the finest scale."""
    change = own.readings["near calm 0"]
    found = {
        "constant": 1.0,
        "level": own.readings["picture flat 0"] @ MIDDLE,
        "convexity": change[_LOW].mean() - 2 * change[_MIDDLE].mean() + change[_FINE].mean(),
    }
    for scope, evidence in (("", own), ("luma's ", luma)):
        for name, values in evidence.clues.items():
            parts = {"low": values[_LOW].mean(), "middle": values @ MIDDLE, "top": values[HIGH].mean()}
            found |= {f"{scope}{part} {name}": value for part, value in parts.items()}
    return found


def _whiteness(luma: BandStatistics) -> float:
    """1 if the change is level at the finest detail, and not from rounding. A camera's noise falls off there."""
    change = luma.readings["near calm 0"]
    finest = change[_FINEST].mean()
    return float(np.exp(-2 * (max(change[_FINE].mean() - finest, 0) + max(ROUNDED - finest, 0))))


def gain(luma: BandStatistics, skew: float) -> float:
    """The factor on the weighted sums: none where all blocks change alike, and double where the noise is white.

    A real camera's noise is uneven and blotchy too. So there must be a sign that it never gives: a white floor, change
    that is mostly bright, or change that grows with the texture: steeply, or while it builds up over frames.
    """
    near, *far = (luma.clues[f"{name} rise 2"][_LOW].mean() for name in ("near calm", "far calm", "far flat"))
    rise = min(np.sqrt(max(near, 0) * max(*far, 0)), 2 * max(far))  # Skipped blocks raise the first alone.
    texture, drift = (luma.clues[name][_LOW].mean() for name in ("near flat rise 2", "near over far flat 1"))
    white = _whiteness(luma)
    drifting = min(_share(texture, _TEXTURED), _share(-drift, _DRIFTING))
    sign = max(_share(white, _WHITE), _share(skew, _BRIGHT), _share(texture, _ALL_TEXTURE), drifting)
    return _share(rise, _UNEVEN) * sign * (1 + white)


def _share(value: float, span: tuple[float, float]) -> float:
    return float(np.interp(value, span, (0, 1)))


def doubt_of(own: BandStatistics, luma: BandStatistics, skew: float) -> float:
    """From 0 to 1, for a plane of video."""
    found = clues(own, luma)
    sums = {kind: sum(one[name] * found[name] for name in one) for kind, one in fitted_weights()["doubts"].items()}
    noisy = min(sums["noisy"], _MODERATE + _whiteness(luma))  # Much of a rise is a camera's noise, if that is strong.
    total = max(noisy, sums["clean"], _MODERATE * _share(skew, (_BRIGHT[0], 2 * _BRIGHT[0])))
    return float(np.clip(total * gain(luma, skew), 0, 1))


def doubted(variances: Sequence[np.ndarray], finest_scale: Terms, doubt: float) -> list[np.ndarray]:
    """Lower the logarithms of the variances at each scale, by the share `doubt` of what may be picture.

    That is what the top octave has beyond the change in the flattest blocks, and each other one beyond the finer one.
    """
    scales, values = SCALES[: len(variances)], np.concatenate(variances)
    values -= doubt * max((variances[0] - finest_scale["near flat 0"])[HIGH].mean(), 0)
    octaves = np.digitize(np.concatenate([FREQUENCY / scale for scale in scales]), _OCTAVES)
    weights = np.concatenate([BAND_SIZES / scale**5 for scale in scales])
    for octave in range(1, octaves.max() + 1):
        finer, own = octaves == octave - 1, octaves == octave
        level = np.log(np.average(np.exp(values[finer]), weights=weights[finer]))
        values[own] -= doubt * np.maximum(values[own] - level, 0)
    return np.split(values, len(scales))
