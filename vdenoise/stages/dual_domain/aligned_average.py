"""The input of DA3D on video: an average along the flow. One noisy frame would undo the other frames' work."""

from collections.abc import Sequence

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.stages.alignment import aligned_strips
from vdenoise.stages.protocol import Window
from vdenoise.stages.strips import Channels, Strip

_MATCH_SQUARE = (5, 5)
_MAX_MISMATCH = 20.0  # In noise variances. Capping it keeps the running sums of the box filter exact enough.


def aligned_average(window: Window, strip: Strip, own: Channels) -> Channels:
    """Return channels whose noisy planes are the estimate plus the mean of its residuals along the flow.

    A residual holds little of the picture, so unlike the frames it can be averaged without blur or ghosts. The variance
    becomes that of the mean.
    """
    frame = strip.frame
    removed, weights = own.noisy - own.guide, {frame: np.ones_like(own.guide[0])}
    for target, noisy, estimate in aligned_strips(window, strip):
        weights[target] = _match_weight(own, estimate)
        removed += weights[target] * (noisy - estimate)
    in_order = [weights[target] for target in sorted(weights)]
    total = np.sum(in_order, axis=0)
    energy = np.stack([_sum_variance(in_order, window.noise[frame][plane].persistence) for plane in strip.planes])
    return own._replace(noisy=own.guide + removed / total, variance=own.variance * energy / np.square(total))


def _match_weight(own: Channels, other: Floats) -> Floats:
    """Return a weight for each sample, which falls from 1 as another frame's estimate differs from the guide."""
    mismatch = np.einsum("cyx,cyx->yx", np.square(other - own.guide), own.precision)
    local = cv2.blur(np.minimum(mismatch, _MAX_MISMATCH * len(other), out=mismatch), _MATCH_SQUARE)
    return np.exp(local * np.float32(-1 / len(other)), dtype=np.float32)


def _sum_variance(weights: Sequence[Floats], persistence: float) -> Floats:
    """Return the variance of a weighted sum of frames of unit noise, each correlated with the last by `persistence`."""
    energy, earlier = np.zeros_like(weights[0]), np.zeros_like(weights[0])
    for weight in weights:
        if persistence:
            energy += 2 * earlier * weight
            earlier = (earlier + weight) * np.float32(persistence)
        energy += weight * weight
    return energy
