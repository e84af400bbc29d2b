"""DA3D on one strip: Algorithm 1 of Pierazzo and Facciolo, with its shortcut and its minimum tree."""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.exponential import decay
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, splat, store, total
from vdenoise.stages.dual_domain import fourier
from vdenoise.stages.dual_domain.aligned_average import aligned_average
from vdenoise.stages.dual_domain.fourier import AREA, HALF, IMAGINARY, ROUND_TRIP_GAIN, SIDE
from vdenoise.stages.dual_domain.minimum_tree import MinimumTree, find_lowest, refresh, tree_of_zeros
from vdenoise.stages.dual_domain.spectrum import windowed_power
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import Channels, Strip

MARGIN = HALF
# The range follows sigma down to this many levels. Below, patches would shrink to points, each at a patch's full cost.
_MIN_RANGE_SIGMA = 2.0
_OFFSETS = np.arange(-HALF, HALF, dtype=np.float32)  # From a patch's centre, along either axis.
_LEVEL, _ACROSS, _DOWN, _PRECISION = range(4)  # What is known of each channel at a patch: its plane and its range.


class Da3dParams(NamedTuple):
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


class _Da3dScratch(NamedTuple):
    local: Floats
    mask: Floats
    patch: Floats
    guide_spectrum: Floats
    spectrum: Floats


def filter_strip(params: Da3dParams, sigma_s: float, window: Window, strip: Strip, channels: Channels) -> list[Piece]:
    """Return the weighted sums of the strip's patches, which spill into its margin. `sigma_s` has full precision."""
    noise, (height, columns) = window.noise[strip.frame], strip.shape
    channels = channels._replace(precision=np.minimum(channels.precision, _MIN_RANGE_SIGMA**-2))
    if len(window.noisy) > 1:
        channels = aligned_average(window, strip, channels)
    horizontal, vertical = fourier.frequencies()
    power = np.array([windowed_power(noise[plane], sigma_s, vertical, horizontal).T for plane in strip.planes])
    sums, weights = aligned(*channels.variance.shape), aligned(*channels.variance.shape[1:])
    scratch = _Da3dScratch(aligned(len(channels.guide), 4), *(aligned(AREA) for _ in range(4)))
    _cover(channels, power, params, tree_of_zeros(MARGIN, len(strip.rows), columns), scratch, sums, weights)
    first = strip.rows.start - MARGIN
    kept = slice(max(-first, 0), height - first), slice(MARGIN, MARGIN + columns)
    pairs = zip(strip.planes, sums, strict=True)
    return [Piece(strip.frame, plane, max(first, 0), plane_sums[kept], weights[kept]) for plane, plane_sums in pairs]


@kernel
def _cover(
    channels: Channels,
    power: Floats,
    params: Da3dParams,
    tree: MinimumTree,
    scratch: _Da3dScratch,
    sums: Floats,
    weights: Floats,
) -> None:
    """Filter a patch round the sample of lowest weight, again and again, until every sample has the weight `tau`."""
    noisy, guide, variance, precision = channels
    local, mask, patch, guide_spectrum, spectrum = scratch
    while tree.nodes[1] < params.tau:
        row, column = find_lowest(tree, weights)
        corner = row * weights.shape[1] + column
        for channel in range(len(guide)):
            local[channel, _LEVEL] = guide[channel, row + HALF, column + HALF]
            local[channel, _ACROSS] = local[channel, _DOWN] = 0
            local[channel, _PRECISION] = precision[channel, row + HALF, column + HALF]
        if params.regression:
            _bilateral(guide, corner, local, params.sigma_sr, params.gamma_rr, mask)
            for channel in range(len(guide)):
                _fit_slopes(noisy[channel], corner, mask, local[channel])
        support = _bilateral(guide, corner, local, params.sigma_s, params.gamma_r, mask)
        blend = support / (support + params.doubt) if support >= params.eta else np.float32(0)
        for channel in range(len(sums)):
            mean = np.float32(0)
            if blend > 0:
                _masked(guide[channel], corner, local[channel], mask, support, patch)
                fourier.forward(patch, guide_spectrum)
                mean = _masked(noisy[channel], corner, local[channel], mask, support, patch)
                fourier.forward(patch, spectrum)
                _shrink(spectrum, guide_spectrum, power[channel], params.gamma_f, variance[channel], corner, mask)
                fourier.inverse(spectrum, patch)
            _aggregate(patch, mean, local[channel], mask, blend, guide[channel], corner, sums[channel])
        _add_weights(mask, corner, weights)
        refresh(tree, weights, row - HALF, column - HALF, SIDE)


@helper
def _bilateral(guide: Floats, corner: int, local: Floats, sigma_s: float, gamma_r: float, mask: Floats) -> float:
    """Write the weights of equations 2 and 12, on the guide less its fitted planes, to `mask`. Return their sum."""
    stride, spatial, last = guide.shape[2], np.float32(0.5) / (sigma_s * sigma_s), len(guide) - 1
    support = splat(0.0)
    for channel in range(last + 1):
        start, down = corner + channel * guide.shape[1] * stride, local[channel, _DOWN]
        precision = local[channel, _PRECISION] / gamma_r
        for lane in range(0, SIDE, LANES):
            x = load(_OFFSETS, lane)
            level, spread = x * local[channel, _ACROSS] + local[channel, _LEVEL], x * x * spatial
            for row in range(SIDE):
                y, at = splat(_OFFSETS[row]), row * SIDE + lane
                difference = load(guide, start + row * stride + lane) - (y * down + level)
                distance = load(mask, at) if channel else y * y * spatial + spread
                distance += difference * precision * difference
                if channel == last:
                    distance = decay(distance)
                    support += distance
                store(mask, at, distance)
    return total(support)


@helper
def _fit_slopes(noisy: Floats, corner: int, mask: Floats, local: Floats) -> None:
    """Fit a plane by weighted least squares, through the guide's value at the centre (equation 11)."""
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
    """Write the masked patch less its weighted mean (equation 4), and return that mean."""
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
    """Shrink the spectrum (equations 8 and 9), with a variance for each sample and a power for each frequency."""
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
