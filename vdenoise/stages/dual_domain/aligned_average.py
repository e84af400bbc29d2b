"""What DA3D filters on video. One noisy frame would undo the work that other frames put into the estimate."""

from collections.abc import Sequence

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.stages.alignment import aligned_strips
from vdenoise.stages.channels import Channels, Strip
from vdenoise.stages.protocol import Window

_MATCH_SQUARE = (5, 5)
_WORST_MISMATCH = 20.0  # In noise variances. Capping it keeps the running sums of the box filter exact enough.


def aligned_average(window: Window, strip: Strip, own: Channels) -> Channels:
    """The estimate plus the mean, along the flow, of what it removed from each frame; and that mean's variance.

    What was removed holds little of the picture, so unlike the frames it can be averaged without blur or ghosts.
    """
    frame = strip.frame
    removed, weights = own.noisy - own.guide, {frame: np.ones_like(own.guide[0])}
    for target, noisy, estimate in aligned_strips(window, strip):
        weights[target] = _likeness(own, estimate)
        removed += weights[target] * (noisy - estimate)
    in_order = [weights[target] for target in sorted(weights)]
    total = np.sum(in_order, axis=0)
    energy = np.stack([_energy(in_order, window.noise[frame][plane].persistence) for plane in strip.planes])
    return own._replace(noisy=own.guide + removed / total, variance=own.variance * energy / np.square(total))


def _likeness(own: Channels, other: Floats) -> Floats:
    mismatch = np.einsum("cyx,cyx->yx", np.square(other - own.guide), own.sharpness)
    local = cv2.blur(np.minimum(mismatch, _WORST_MISMATCH * len(other), out=mismatch), _MATCH_SQUARE)
    return np.exp(local * np.float32(-1 / len(other)), dtype=np.float32)


def _energy(weights: Sequence[Floats], persistence: float) -> Floats:
    """The variance of a weighted sum of frames of unit noise, each correlated with the last by `persistence`."""
    energy, earlier = np.zeros_like(weights[0]), np.zeros_like(weights[0])
    for weight in weights:
        if persistence:
            energy += 2 * earlier * weight
            earlier = (earlier + weight) * np.float32(persistence)
        energy += weight * weight
    return energy
