"""The noise that is left in the mean of a block. A codec or a camera can hold noise for longer than a block lasts."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from vdenoise.flow.resampling import enlarged, resized
from vdenoise.frames import Floats
from vdenoise.kernels.blocks import BLOCK
from vdenoise.kernels.dct import dct_basis
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import variance_in_time

_MOST_BLOCKS, _FEWEST_BLOCKS = 1500, 24
_FLAT_SHARE = 0.25
_QUIET_SHARE, _QUIET_RANGE = 0.2, 1.6  # A block counts if its power is at most so many times that quantile's.


def noise_of_mean(noise: PlaneNoise, frames: int) -> PlaneNoise:
    """Predict the noise in the mean of so many frames, from how it persists between two.

    Speckles even out in a mean, so it needs less of a margin.
    """
    share = float(variance_in_time(frames, noise.persistence)[0]) / frames
    margin = noise.margin**0.5
    return replace(noise.scaled(share**0.5 / margin), margin=margin, persistence=noise.persistence ** (frames / 2))


def measured(predicted: PlaneNoise, most: float, means: Sequence[Floats], variances: Floats, gain: float) -> PlaneNoise:
    """Raise the predicted noise in each band where the difference of two means, which are in register, shows more.

    Motion also makes them differ, so only flat and quiet blocks count. Flatness is judged on their sum, whose noise is
    independent of the difference's.

    Args:
        most: The sigma of a single frame, which a mean cannot exceed.
        variances: A map of the predicted variance.
        gain: The factor that the predicted sigma has over a measured one: the strength and the margin.
    """
    rows, columns = (size // BLOCK for size in means[0].shape)
    if rows * columns < _FEWEST_BLOCKS:
        return predicted
    step, basis = int(np.ceil(np.sqrt(rows * columns / _MOST_BLOCKS))), dct_basis(BLOCK)
    tiled = (mean[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns, BLOCK) for mean in means)
    first, second = (basis @ blocks.swapaxes(1, 2)[::step, ::step] @ basis.T for blocks in tiled)
    expected = resized(variances, (rows, columns))[::step, ::step, None, None] * predicted.dct_variance(BLOCK, BLOCK)
    powers = np.square([first + second, first - second], dtype=np.float64) / (2 * expected / gain**2 + 1e-12)
    powers[..., 0, 0] = powers[..., 0, 1]  # A block's level follows the light.
    detail, change = powers.mean(axis=(3, 4))
    is_flat = detail <= np.quantile(detail, _FLAT_SHARE)
    quiet = powers[1][is_flat & (change <= _QUIET_RANGE * np.quantile(change[is_flat], _QUIET_SHARE))].mean(axis=0)
    factors = cv2.blur(quiet, (3, 3)).clip(1, max((most / predicted.sigma) ** 2, 1)).astype(np.float32)
    power = predicted.spectrum * enlarged(factors, predicted.spectrum.shape)
    return replace(predicted.scaled(float(power.mean()) ** 0.5), spectrum=power / power.mean())
