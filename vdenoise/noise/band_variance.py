"""Estimating the noise's variance in each frequency band from the statistics of the blocks.

Every reading can be too high for a reason of its own: the picture holds texture, and differences hold what could not be
aligned. Each can be too low where noise is frozen or wiped. So three readings are each corrected by a weighted sum of
features, and the lowest counts. Bounds that were not fitted keep the result to what noise can be.

All values are logarithms. `band` is a plane's statistics at the scale in question; `plane` and `luma` are those of the
same plane and of luma at the finest scale.
"""

import numpy as np

from vdenoise.noise.band_statistics import FREQUENCY, HIGH, BandStatistics, midband, non_whiteness
from vdenoise.noise.blocks import FAR, FAR_LAG, NEAR, PICTURE
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.noise.weights import Features, load_weights, weighted_sum

_FINE = (FREQUENCY > BLOCK_SIZE / 2) & ~HIGH
_TOLERANCE = 0.08  # Readings this close count as equal.
_NON_WHITE_SLACK = 8.0  # How quickly the bound for white noise lifts as the spectrum falls off.
_UNEVENNESS_PENALTY = 1.5
_MAX_CORRELATION = 0.78  # Between frames, of the noise that the lower bound allows for.


def log_variances(band: BandStatistics, plane: BandStatistics, luma: BandStatistics, scale: int) -> np.ndarray:
    """Return the logarithm of the noise's variance in each band of a plane that was shrunk by `scale`."""
    features = band_features(band, plane, luma, scale)
    sums = load_weights("estimator")["still" if band.is_still else "video"]
    fitted, _ = soft_minimum(np.stack([features[reading] + weighted_sum(sums[reading], features) for reading in sums]))
    if band.is_still:
        slack = _NON_WHITE_SLACK * non_whiteness(luma.level[_FINE].mean() - _TOLERANCE, luma.level[HIGH].mean())
        return np.asarray(np.minimum(fitted, plane.level[HIGH].mean() + slack))
    return np.maximum(np.minimum(fitted, _upper_bound(band, plane, luma)), _lower_bound(band, plane))


def band_features(band: BandStatistics, plane: BandStatistics, luma: BandStatistics, scale: int) -> Features:
    """Return the three readings, and the features that correct them. In video those are zero for Gaussian noise."""
    level = midband(plane.level)
    if band.is_still:
        frequency, texture = np.log(2 * FREQUENCY / (scale * BLOCK_SIZE)), midband(plane.flat_rise(PICTURE, 2))
        high_over_middle, plane_over_luma = plane.level[HIGH].mean() - level, level - midband(luma.level)
        return {
            "picture flat 0": band.level,
            "picture flat 1": band.flat[PICTURE, 1],
            "picture calm 1": band.calm[PICTURE, 1],
            "band over middle": band.level - level,
            "high over middle": high_over_middle,
            "plane over luma": plane_over_luma,
            "flat rise 1 * frequency": band.flat_rise(PICTURE, 1) * frequency,
            "luma flat rise 1": midband(luma.flat_rise(PICTURE, 1)),
            "texture": texture,
            "texture * frequency": texture * frequency,
            "texture * level": texture * level,
            "texture * high over middle": texture * high_over_middle,
            "texture * plane over luma": texture * plane_over_luma,
        }
    patchiness = band.calm_rise(NEAR, 2)
    return {
        "picture flat 1": band.flat[PICTURE, 1],
        "far flat 0": band.flat[FAR, 0],
        "far calm 1": band.calm[FAR, 1],
        "patchiness": patchiness,
        "patchiness * level": patchiness * level,
        "patchiness * band over middle": patchiness * (band.level - level),
        "near kurtosis": band.kurtosis[NEAR],
        "far calm gap": band.calm_gap(FAR),
        "far calm rise 1": band.calm_rise(FAR, 1),
        "near over far flat 0": band.flat[NEAR, 0] - band.flat[FAR, 0],
        "near over far calm 1": band.calm[NEAR, 1] - band.calm[FAR, 1],
        "plane near calm gap": midband(plane.calm_gap(NEAR)),
        "plane far kurtosis": midband(plane.kurtosis[FAR]),
        "plane picture over far flat 0": midband(plane.level - plane.flat[FAR, 0]),
        "plane near over far flat 1": midband(plane.flat[NEAR, 1] - plane.flat[FAR, 1]),
        "plane near calm rise 1 * chroma": midband(plane.calm_rise(NEAR, 1)) * (plane is not luma),
        "luma far kurtosis": midband(luma.kurtosis[FAR]),
        "luma near over far calm 0": midband(luma.calm[NEAR, 0] - luma.calm[FAR, 0]),
        "luma near over far calm 1": midband(luma.calm[NEAR, 1] - luma.calm[FAR, 1]),
    }


def soft_minimum(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a smooth minimum along the first axis, and its derivatives. Where all values agree, it equals them."""
    gaps = (values - values.min(axis=0)) / _TOLERANCE
    shares = np.exp(-gaps) / np.exp(-gaps).sum(axis=0)
    return (shares * values).sum(axis=0), shares * (1 - gaps + (shares * gaps).sum(axis=0))


def _upper_bound(band: BandStatistics, plane: BandStatistics, luma: BandStatistics) -> np.ndarray:
    """Return the change in flat blocks, plus what is seen to be frozen, or patchy whatever the texture."""
    frozen = max(0, *(midband(one.frozen_gap - one.flat_rise(NEAR, 1)) for one in (plane, luma)))
    frozen_in_band = (band.frozen_gap - band.flat_rise(NEAR, 1)) * band.evenness
    patchy = max(midband(plane.calm_rise(NEAR, 2) - plane.flat_rise(NEAR, 2)), 0)
    unaligned = np.maximum(band.flat_rise(NEAR, 2) - midband(plane.flat_rise(NEAR, 2)), 0)
    return np.asarray(band.flat[NEAR, 1] - unaligned / 2 + np.maximum(frozen_in_band, frozen) + patchy)


def _lower_bound(band: BandStatistics, plane: BandStatistics) -> np.ndarray:
    """Return the change that is Gaussian and alike in all blocks. That is noise, whatever the picture holds."""

    def change(signal: int) -> np.ndarray:
        rise = np.maximum(abs(midband(plane.calm_rise(signal, 2))), band.calm_rise(signal, 2))
        unevenness = rise + 2 * np.maximum(band.kurtosis[signal], 0)
        return np.asarray(band.calm[signal, 0] - _UNEVENNESS_PENALTY * unevenness)

    # Noise that persists has not all changed even in the far frame. Only a little is added, as slipping looks the same.
    correlation = 1 - np.exp(min(midband(plane.calm[NEAR, 0] - plane.calm[FAR, 0]), 0))
    unchanged = min(correlation, _MAX_CORRELATION) ** FAR_LAG
    # A codec's skipped patches only look like persistent noise.
    unchanged *= max(1 - 2 * _UNEVENNESS_PENALTY * abs(midband(plane.calm_rise(NEAR, 2))), 0)
    # An even texture that slips also changes alike in all blocks, but the few flat ones then show less.
    flattest = np.minimum(band.flat[PICTURE, 1], band.level + _TOLERANCE)
    return np.asarray(np.minimum(np.maximum(change(NEAR), change(FAR) - np.log(1 - unchanged)), flattest))
