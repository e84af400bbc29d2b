"""DA3D on one strip: Algorithm 1 of Pierazzo and Facciolo, with its shortcut and its minimum tree."""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.exponential import decay
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, splat, store, total
from vdenoise.stages.channels import Channels
from vdenoise.stages.dual_domain.fourier import AREA, HALF, IMAGINARY, ROUND_TRIP_GAIN, SIDE, forward, inverse
from vdenoise.stages.dual_domain.minimum_tree import MinimumTree, find_lowest, refresh, tree_of_zeros

MARGIN = HALF
_OFFSETS = np.arange(-HALF, HALF, dtype=np.float32)  # From a patch's centre, along either axis.
_LEVEL, _ACROSS, _DOWN, _SHARPNESS = range(4)  # What is known of each channel at a patch: its plane and its range.


class Rules(NamedTuple):
    """The stage's settings, as float32."""

    sigma_s: float
    gamma_r: float
    gamma_f: float
    sigma_sr: float
    gamma_rr: float
    regression: float
    tau: float
    eta: float
    doubt: float


class _Scratch(NamedTuple):
    local: Floats
    mask: Floats
    patch: Floats
    guide_spectrum: Floats
    spectrum: Floats


def weighted_sums(channels: Channels, power: Floats, columns: int, rules: Rules) -> tuple[Floats, Floats]:
    """The sums of the patches of each filtered channel, and of their weights, margins included.

    `power` is (channels, 64, 32), in the order of `fourier.frequencies`.
    """
    sums, weights = aligned(*channels.variance.shape), aligned(*channels.variance.shape[1:])
    tree = tree_of_zeros(MARGIN, len(weights) - 2 * MARGIN, columns)
    scratch = _Scratch(aligned(len(channels.guide), 4), *(aligned(AREA) for _ in range(4)))
    _cover(channels, power, rules, tree, scratch, sums, weights)
    return sums, weights


@kernel
def _cover(
    channels: Channels, power: Floats, rules: Rules, tree: MinimumTree, scratch: _Scratch, sums: Floats, weights: Floats
) -> None:
    noisy, guide, variance, sharpness = channels
    local, mask, patch, guide_spectrum, spectrum = scratch
    while tree.nodes[1] < rules.tau:
        row, column = find_lowest(tree, weights)
        corner = row * weights.shape[1] + column
        for channel in range(len(guide)):
            local[channel, _LEVEL] = guide[channel, row + HALF, column + HALF]
            local[channel, _ACROSS] = local[channel, _DOWN] = 0
            local[channel, _SHARPNESS] = sharpness[channel, row + HALF, column + HALF]
        if rules.regression:
            _bilateral(guide, corner, local, rules.sigma_sr, rules.gamma_rr, mask)
            for channel in range(len(guide)):
                _fit_slopes(noisy[channel], corner, mask, local[channel])
        support = _bilateral(guide, corner, local, rules.sigma_s, rules.gamma_r, mask)
        blend = support / (support + rules.doubt) if support >= rules.eta else np.float32(0)
        for channel in range(len(sums)):
            mean = np.float32(0)
            if blend > 0:
                _masked(guide[channel], corner, local[channel], mask, support, patch)
                forward(patch, guide_spectrum)
                mean = _masked(noisy[channel], corner, local[channel], mask, support, patch)
                forward(patch, spectrum)
                _shrink(spectrum, guide_spectrum, power[channel], rules.gamma_f, variance[channel], corner, mask)
                inverse(spectrum, patch)
            _aggregate(patch, mean, local[channel], mask, blend, guide[channel], corner, sums[channel])
        _add_weights(mask, corner, weights)
        refresh(tree, weights, row - HALF, column - HALF, SIDE)


@helper
def _bilateral(guide: Floats, corner: int, local: Floats, sigma_s: float, gamma_r: float, mask: Floats) -> float:
    """The weights of equations 2 and 12, on the guide less its planes. Returns their sum."""
    stride, spatial, last = guide.shape[2], np.float32(0.5) / (sigma_s * sigma_s), len(guide) - 1
    support = splat(0.0)
    for channel in range(last + 1):
        start, down = corner + channel * guide.shape[1] * stride, local[channel, _DOWN]
        sharpness = local[channel, _SHARPNESS] / gamma_r
        for lane in range(0, SIDE, LANES):
            x = load(_OFFSETS, lane)
            level, spread = x * local[channel, _ACROSS] + local[channel, _LEVEL], x * x * spatial
            for row in range(SIDE):
                y, at = splat(_OFFSETS[row]), row * SIDE + lane
                difference = load(guide, start + row * stride + lane) - (y * down + level)
                distance = load(mask, at) if channel else y * y * spatial + spread
                distance += difference * sharpness * difference
                if channel == last:
                    distance = decay(distance)
                    support += distance
                store(mask, at, distance)
    return total(support)


@helper
def _fit_slopes(noisy: Floats, corner: int, mask: Floats, local: Floats) -> None:
    """Equation 11: weighted least squares, through the guide's value at the centre."""
    xx = xy = yy = xv = yv = splat(0.0)
    for lane in range(0, SIDE, LANES):
        column = column_y = column_v = splat(0.0)
        for row in range(SIDE):
            weight, y = load(mask, row * SIDE + lane), splat(_OFFSETS[row])
            value = load(noisy, corner + row * noisy.shape[1] + lane) - local[_LEVEL]
            column += weight
            column_v += weight * value
            weight *= y
            column_y += weight
            yy += weight * y
            yv += weight * value
        x = load(_OFFSETS, lane)
        xx += column * x * x
        xy += column_y * x
        xv += column_v * x
    ridge = 1e-3 + 1e-5 * total(xx + yy)  # A mask that is a point or a line leaves a slope open.
    a, b, c, u, v = total(xx) + ridge, np.float64(total(xy)), total(yy) + ridge, total(xv), total(yv)
    local[_ACROSS] = (c * u - b * v) / (a * c - b * b)
    local[_DOWN] = (a * v - b * u) / (a * c - b * b)


@helper
def _masked(plane: Floats, corner: int, local: Floats, mask: Floats, support: float, patch: Floats) -> float:
    """Equation 4, less the weighted mean, which it returns."""
    stride, down, weighted = plane.shape[1], local[_DOWN], splat(0.0)
    for row in range(SIDE):
        level, partial = _OFFSETS[row] * down + local[_LEVEL], splat(0.0)
        for lane in range(0, SIDE, LANES):
            value = load(plane, corner + row * stride + lane) - (load(_OFFSETS, lane) * local[_ACROSS] + level)
            store(patch, row * SIDE + lane, value)
            partial += value * load(mask, row * SIDE + lane)
        weighted += partial
    mean = total(weighted) / support
    for at in range(0, AREA, LANES):
        store(patch, at, (load(patch, at) - mean) * load(mask, at))
    return mean


@helper
def _shrink(
    spectrum: Floats, guide: Floats, power: Floats, gamma_f: float, variance: Floats, corner: int, mask: Floats
) -> None:
    """Equations 8 and 9, with a variance for each sample and a power for each frequency."""
    noise = splat(0.0)
    for row in range(SIDE):
        partial = splat(0.0)
        for lane in range(0, SIDE, LANES):
            weight = load(mask, row * SIDE + lane)
            partial += weight * weight * load(variance, corner + row * variance.shape[1] + lane)
        noise += partial
    threshold = gamma_f * total(noise)
    for at in range(0, IMAGINARY, LANES):
        real, imaginary = load(guide, at), load(guide, at + IMAGINARY)
        factor = decay(load(power, at) * threshold / (real * real + imaginary * imaginary))
        store(spectrum, at, load(spectrum, at) * factor)
        store(spectrum, at + IMAGINARY, load(spectrum, at + IMAGINARY) * factor)


@helper
def _aggregate(
    patch: Floats, mean: float, local: Floats, mask: Floats, blend: float, guide: Floats, corner: int, sums: Floats
) -> None:
    """Undo the mask, put the plane back, and add with weight mask squared. The guide gets the share not trusted."""
    gain, rest, across = blend / np.float32(ROUND_TRIP_GAIN), np.float32(1) - blend, blend * local[_ACROSS]
    for row in range(SIDE):
        level = blend * (_OFFSETS[row] * local[_DOWN] + local[_LEVEL] + mean)
        for lane in range(0, SIDE, LANES):
            at, weight = corner + row * sums.shape[1] + lane, load(mask, row * SIDE + lane)
            smooth = load(_OFFSETS, lane) * across + level + load(guide, at) * rest
            store(sums, at, load(sums, at) + weight * (weight * smooth + load(patch, row * SIDE + lane) * gain))


@helper
def _add_weights(mask: Floats, corner: int, weights: Floats) -> None:
    for row in range(SIDE):
        for lane in range(0, SIDE, LANES):
            at, weight = corner + row * weights.shape[1] + lane, load(mask, row * SIDE + lane)
            store(weights, at, load(weights, at) + weight * weight)
