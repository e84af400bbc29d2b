"""Telling noise from dynamic texture: water, spray, rain and foliage, which change in every block as noise does.

Such texture is uneven from block to block, and most of all at low frequencies, whereas a codec makes noise uneven at
high ones. Its spectrum also climbs ever faster towards the low frequencies, where that of noise levels off.
One weighted sum of such features suits noisy footage and another clean footage, and the larger counts.
"""

from collections.abc import Sequence

import numpy as np

from vdenoise.noise.band_statistics import BAND_SIZES, FREQUENCY, HIGH, BandStatistics, midband, non_whiteness
from vdenoise.noise.blocks import FAR, NEAR, PICTURE, SCALES
from vdenoise.noise.weights import Features, Weights, load_weights, weighted_sum

_LOW, _MIDDLE, _FINE, _FINEST = (np.digitize(FREQUENCY, (2.6, 5, 7)) == part for part in range(4))
# These limits were chosen, not fitted. Each pair is what noise may show, and what is surely not noise.
_UNEVEN, _WHITE, _BRIGHT = (0.22, 0.42), (0.3, 0.6), (0.135, 0.175)
_TEXTURED, _ALL_TEXTURE, _DRIFTING = (0.9, 1.4), (1.3, 1.7), (0.8, 1.3)
_MODERATE_SHARE = 0.33
_OCTAVES = (6, 4, 2.5, 1.3, 0.6)  # Their borders, as indices of the finest scale's DCT.


def texture_share(plane: BandStatistics, luma: BandStatistics, skew: float) -> float:
    """Return the share, from 0 to 1, that `without_texture` is to take off the reading of a plane of video."""
    return float(np.clip(texture_score(texture_features(plane, luma, skew), load_weights("margins")["texture"]), 0, 1))


def texture_score(features: Features, sums: dict[str, Weights]) -> np.ndarray:
    """Return the share before it is clipped. The features may be arrays, with a value for each of many planes."""
    noisy = np.minimum(weighted_sum(sums["noisy"], features), features["cap"])
    return np.asarray(np.max([noisy, weighted_sum(sums["clean"], features), features["floor"]], 0) * features["gate"])


def texture_features(plane: BandStatistics, luma: BandStatistics, skew: float) -> Features:
    """Return the features of the two sums, and the cap, floor and gate that limit them."""
    change, luma_change = plane.calm[NEAR, 0], luma.calm[NEAR, 0]
    whiteness = np.exp(-2 * non_whiteness(luma_change[_FINE].mean(), luma_change[_FINEST].mean()))
    return {
        "constant": 1.0,
        "level": midband(plane.level),
        "convexity": change[_LOW].mean() - 2 * change[_MIDDLE].mean() + change[_FINE].mean(),
        "high far calm rise 2": plane.calm_rise(FAR, 2)[HIGH].mean(),
        "high near over far flat 1": (plane.flat[NEAR, 1] - plane.flat[FAR, 1])[HIGH].mean(),
        "luma low patchiness": luma.calm_rise(NEAR, 2)[_LOW].mean(),
        "luma low picture over far calm 2": (luma.calm[PICTURE, 2] - luma.calm[FAR, 2])[_LOW].mean(),
        "luma patchiness": midband(luma.calm_rise(NEAR, 2)),
        "luma high near calm rise 1": luma.calm_rise(NEAR, 1)[HIGH].mean(),
        "luma high near calm gap": luma.calm_gap(NEAR)[HIGH].mean(),
        "luma high picture calm gap": luma.calm_gap(PICTURE)[HIGH].mean(),
        "cap": _MODERATE_SHARE + whiteness,  # Where a camera's noise is strong, much of the rise is noise.
        "floor": _MODERATE_SHARE * _ramp(skew, (_BRIGHT[0], 2 * _BRIGHT[0])),
        "gate": _gate(luma, skew, whiteness),
    }


def without_texture(variances: Sequence[np.ndarray], plane: BandStatistics, share: float) -> list[np.ndarray]:
    """Lower the logarithms of the variances at each scale by this share of what may be texture.

    That is what the top octave has beyond the change in the flattest blocks, and each other one beyond the finer one.
    """
    scales, values = SCALES[: len(variances)], np.concatenate(variances)
    values -= share * max((variances[0] - plane.flat[NEAR, 0])[HIGH].mean(), 0)
    octaves = np.digitize(np.concatenate([FREQUENCY / scale for scale in scales]), _OCTAVES)
    weights = np.concatenate([BAND_SIZES / scale**5 for scale in scales])
    for octave in range(1, octaves.max() + 1):
        finer, own = octaves == octave - 1, octaves == octave
        level = np.log(np.average(np.exp(values[finer]), weights=weights[finer]))
        values[own] -= share * np.maximum(values[own] - level, 0)
    return np.split(values, len(scales))


def _gate(luma: BandStatistics, skew: float, whiteness: float) -> float:
    """Return the factor on the weighted sums: 0 where all blocks change alike, and up to 2 where the noise is white.

    A real camera's noise is uneven and blotchy too. So there must be a sign that it never gives: a white floor, change
    that is mostly bright, or change that grows with the texture: steeply, or while it builds up over frames.
    """
    near = luma.calm_rise(NEAR, 2)[_LOW].mean()
    far = max(luma.calm_rise(FAR, 2)[_LOW].mean(), luma.flat_rise(FAR, 2)[_LOW].mean(), 0)
    unevenness = min(np.sqrt(max(near, 0) * far), 2 * far)  # Skipped blocks raise `near` alone.
    texture, drift = luma.flat_rise(NEAR, 2)[_LOW].mean(), (luma.flat[FAR, 1] - luma.flat[NEAR, 1])[_LOW].mean()
    drifting = min(_ramp(texture, _TEXTURED), _ramp(drift, _DRIFTING))
    sign = max(_ramp(whiteness, _WHITE), _ramp(skew, _BRIGHT), _ramp(texture, _ALL_TEXTURE), drifting)
    return _ramp(unevenness, _UNEVEN) * sign * (1 + whiteness)


def _ramp(value: float, span: tuple[float, float]) -> float:
    return float(np.interp(value, span, (0, 1)))
