"""The guided dual-domain filter of Knaus and Zwicker, equations 3.1 to 3.10, for 16 neighbouring pixels at once.

Windows have any odd size, so the DFT is a product of matrices. Folding a window into its four parts that are even or
odd along each axis leaves real cosine and sine transforms of a quarter of the size.
"""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.exponential import decay
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import Vector, load, maximum, minimum, splat, store
from vdenoise.stages.dual_domain.parameters import EPANECHNIKOV, GAUSSIAN, DdfStep
from vdenoise.stages.dual_domain.spectrum import windowed_power
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import Channels, Strip

_QUARTER_TURN_SQUARED = (np.pi / 2) ** 2
# The parts, by the transform down and across. Only the real part of the noisy spectrum is needed: the first two.
_COS_COS, _SIN_SIN, _COS_SIN, _SIN_COS = range(4)


class _Tables(NamedTuple):
    """Constants over one quarter of the window, or of its spectrum."""

    share: Floats  # A half for each axis that a position lies on: the fold meets it that much more often.
    spatial: Floats
    waves: Floats  # Cosines, then sines, by frequency and position.
    inverse_power: Floats


class _DdfScratch(NamedTuple):
    """The kernel's scratch space. Each array holds a vector, one pixel to a lane, for every position of a quarter."""

    mask: Floats
    guide: Floats
    noisy: Floats
    halfway: Floats


def filter_strip(gray: DdfStep, colour: DdfStep, window: Window, strip: Strip, channels: Channels) -> list[Piece]:
    """Filter a strip, by the step `gray` if it holds only luma and otherwise by `colour`."""
    step, noise = colour if len(strip.steering) > 1 else gray, window.noise[strip.frame]
    size, side = step.radius + 1, -(-(step.radius + 1) // 6) * 6  # Whole blocks of `_transform`.
    positions = np.arange(size)
    angles = 2 * np.pi * positions / (2 * step.radius + 1)
    share = np.outer(*[np.where(positions, 1, 0.5)] * 2)
    spatial = share * np.exp(-np.add.outer(positions**2, positions**2) / (2 * step.sigma_s**2))
    waves = np.zeros((2, side, size))
    waves[:, :size] = np.cos(np.outer(angles, positions)), np.sin(np.outer(angles, positions))
    power = np.array([windowed_power(noise[plane], step.sigma_s, angles, angles) for plane in strip.planes])
    tables = _Tables(*(table.astype(np.float32) for table in (share, np.maximum(spatial, 1e-9), waves, 1 / power)))
    parts = aligned(4, side, side, LANES)
    noisy_parts = parts if channels.noisy is channels.guide else aligned(*parts.shape)
    scratch = _DdfScratch(aligned(size, size, 4, LANES), parts, noisy_parts, aligned(side, side, LANES))
    out = aligned(len(strip.planes), len(strip.rows), -(-strip.shape[1] // LANES) * LANES)
    # One type for each field, or Numba would compile anew when a setting is a whole number.
    typed = DdfStep._make(type(plain)(value) for plain, value in zip((0, 0.0, 0.0, 0.0, 0, 0, 0.0), step, strict=True))
    _filter(channels, typed, tables, scratch, noisy_parts is not parts, out)
    return strip.pieces(out)


@kernel
def _filter(
    channels: Channels, step: DdfStep, tables: _Tables, scratch: _DdfScratch, guided: bool, out: Floats
) -> None:
    noisy, guide, variance, precision = channels
    stride, waves, gain = guide.shape[2], tables.waves, step.confidence / (2 * step.radius + 1) ** 2
    for row in range(out.shape[1]):
        for column in range(0, out.shape[2], LANES):
            centre = (row + step.radius) * stride + column + step.radius
            support, energy = _bilateral(guide, precision, centre, step, tables, scratch.mask)
            for channel in range(len(out)):
                for turn in range(1 + guided):
                    plane, parts = (noisy[channel], scratch.noisy) if turn else (guide[channel], scratch.guide)
                    _fold(plane, centre, scratch.mask, step.confidence / support, parts)
                    for part in range(2 if turn else 4):
                        _transform(parts[part], waves[int(part in (_SIN_SIN, _SIN_COS))], scratch.halfway)
                        _transform(scratch.halfway, waves[int(part in (_SIN_SIN, _COS_SIN))], parts[part])
                scale = 1.0 / (load(variance[channel], centre) * energy * step.gamma_f)
                found = _noise(scratch, tables.inverse_power[channel], tables.share, scale, step.fourier_falloff)
                store(out[channel], row * out.shape[2] + column, load(noisy[channel], centre) - found * gain)


@helper
def _falloff(t: Vector, shape: int) -> Vector:
    """Return the weight at `t`, a squared distance in units of the range, for one of the falloffs of `parameters`."""
    if shape == GAUSSIAN:
        return decay(t)
    if shape == EPANECHNIKOV:
        return maximum(1.0 - t, 0.0)
    if shape < 0:
        return 1.0 - decay(1.0 / t)
    t = minimum(t * (np.float32(1) / np.float32(shape)), _QUARTER_TURN_SQUARED)
    # cos(sqrt(t)), to 2e-7. Its powers get a floor, since subnormal floats are slow.
    cosine = power = (((t * 2.3237e-5 - 1.385742e-3) * t + 4.16641e-2) * t - 0.4999993) * t + 1.0
    for _ in range(shape - 1):
        power = maximum(power * cosine, 1e-9)
    return power


@helper
def _bilateral(
    guide: Floats, precision: Floats, centre: int, step: DdfStep, tables: _Tables, mask: Floats
) -> tuple[Vector, Vector]:
    """Write the weights k of each position's four mirror images, times its share. Return the sums of k and k^2."""
    size, stride, last = step.radius + 1, guide.shape[2], len(guide) - 1
    support = energy = splat(0.0)
    for channel in range(last + 1):
        middle = centre + channel * guide.shape[1] * stride
        level, scale = load(guide, middle), load(precision, middle) / step.gamma_r
        for y in range(size):
            for x in range(size):
                at, squares = (y * size + x) * 4 * LANES, splat(0.0)
                for offset in (y * stride + x, y * stride - x, x - y * stride, -x - y * stride):
                    difference = load(guide, middle + offset) - level
                    weight = difference * scale * difference
                    if channel:
                        weight += load(mask, at)
                    if channel == last:
                        weight = _falloff(weight, step.range_falloff) * tables.spatial[y, x]
                        support += weight
                        squares += weight * weight
                    store(mask, at, weight)
                    at += LANES
                energy += squares * (np.float32(1) / tables.share[y, x])
    return support, energy


@helper
def _fold(plane: Floats, centre: int, mask: Floats, mean_scale: Vector, parts: Floats) -> None:
    """Write the even and odd parts of the masked differences, less their spatial noise estimate."""
    size, stride, side = len(mask), plane.shape[1], parts.shape[1]
    level, weighted = load(plane, centre), splat(0.0)
    for y in range(size):
        below, above = centre + y * stride, centre - y * stride
        for x in range(size):
            at = (y * size + x) * 4 * LANES
            a = (load(plane, below + x) - level) * load(mask, at)
            a += (load(plane, below - x) - level) * load(mask, at + LANES)
            a += (load(plane, above + x) - level) * load(mask, at + 2 * LANES)
            weighted += a + (load(plane, above - x) - level) * load(mask, at + 3 * LANES)
    level += weighted * mean_scale
    part = side * side * LANES
    for y in range(size):
        below, above = centre + y * stride, centre - y * stride
        for x in range(size):
            at, to = (y * size + x) * 4 * LANES, (y * side + x) * LANES
            a = (load(plane, below + x) - level) * load(mask, at)
            b = (load(plane, below - x) - level) * load(mask, at + LANES)
            c = (load(plane, above + x) - level) * load(mask, at + 2 * LANES)
            d = (load(plane, above - x) - level) * load(mask, at + 3 * LANES)
            store(parts, to + _COS_COS * part, (a + b) + (c + d))
            store(parts, to + _SIN_SIN * part, (a - b) - (c - d))
            store(parts, to + _COS_SIN * part, (a - b) + (c - d))
            store(parts, to + _SIN_COS * part, (a + b) - (c + d))


@helper
def _transform(source: Floats, waves: Floats, out: Floats) -> None:
    """Set `out = (waves @ source).T`, in blocks of three by two, whose sums fill the registers of AVX2."""
    size, stride = waves.shape[1], len(source) * LANES
    for x in range(0, size, 2):
        for u in range(0, size, 3):
            a0 = a1 = a2 = b0 = b1 = b2 = splat(0.0)
            for y in range(size):
                a, b = load(source, y * stride + x * LANES), load(source, y * stride + (x + 1) * LANES)
                w0, w1, w2 = waves[u, y], waves[u + 1, y], waves[u + 2, y]
                a0, a1, a2 = a0 + a * w0, a1 + a * w1, a2 + a * w2
                b0, b1, b2 = b0 + b * w0, b1 + b * w1, b2 + b * w2
            at = x * stride + u * LANES
            store(out, at, a0)
            store(out, at + LANES, a1)
            store(out, at + 2 * LANES, a2)
            store(out, at + stride, b0)
            store(out, at + stride + LANES, b1)
            store(out, at + stride + 2 * LANES, b2)


@helper
def _noise(scratch: _DdfScratch, inverse_power: Floats, share: Floats, scale: Vector, falloff: int) -> Vector:
    """Return the sum in equation 3.6. Each (u, v) stands for itself, (u, -v), and the conjugates of both."""
    guide, noisy, side = scratch.guide, scratch.noisy, scratch.guide.shape[1]
    part, found = side * side * LANES, splat(0.0)
    for u in range(len(share)):
        for v in range(len(share)):
            at, unit = (u * side + v) * LANES, scale * inverse_power[u, v]
            for sign in (np.float32(1), np.float32(-1)):
                real = load(guide, at + _COS_COS * part) - load(guide, at + _SIN_SIN * part) * sign
                imaginary = load(guide, at + _SIN_COS * part) + load(guide, at + _COS_SIN * part) * sign
                value = load(noisy, at + _COS_COS * part) - load(noisy, at + _SIN_SIN * part) * sign
                found += value * share[u, v] * _falloff((real * real + imaginary * imaginary) * unit, falloff)
    return found * 2.0
