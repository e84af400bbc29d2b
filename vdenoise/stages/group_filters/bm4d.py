"""BM4D's filter: shrinkage in the 3D DCT of each patch and the Haar transform across the group."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.vector import lane_numbers, load, magnitude, select, splat, store, total
from vdenoise.stages.group_filters.stacks import GroupInputs, add_group, load_group


@helper
def _haar_level(stack: Floats, count: int, apart: int) -> None:
    """Replace pairs of rows by their orthonormal sums and differences. This is its own inverse."""
    width, half = stack.shape[1], np.float32(0.5**0.5)
    for row in range(0, count, 2 * apart):
        for at in range(row * width, (row + 1) * width, LANES):
            a, b = load(stack, at) * half, load(stack, at + apart * width) * half
            store(stack, at, a + b)
            store(stack, at + apart * width, a - b)


@helper
def _shrink(inputs: GroupInputs, levels: int, threshold: float, beta: float) -> float:
    """Filter the first 2**levels patches of the stack, and return the sum of the squared gains."""
    guided, stack, count = len(inputs.guide.addresses) > 0, inputs.stack, 1 << levels
    for level in range(levels):
        _haar_level(stack, count, 1 << level)
        if guided:
            _haar_level(inputs.guide_stack, count, 1 << level)
    kept = splat(0.0)
    for at in range(0, count * stack.shape[1], LANES):
        value = load(stack, at)
        if guided:
            signal = load(inputs.guide_stack, at) * load(inputs.guide_stack, at)
            gain = signal / (signal + beta)
        else:
            gain = select(magnitude(value) > threshold, 1.0, 0.0)
        if at == 0:  # The mean is never shrunk, so a plane keeps its level.
            gain = select(lane_numbers() < 1, 1.0, gain)
        kept += gain * gain
        store(stack, at, value * gain)
    for level in range(levels - 1, -1, -1):
        _haar_level(stack, count, 1 << level)
    return total(kept)


@kernel
def bm4d(inputs: GroupInputs, threshold: float, beta: float) -> None:
    """Filter each group in parts whose sizes are powers of two, the nearest patches first.

    No patch is left out, since the search may rely on any of them to cover a pixel.
    """
    for group in range(len(inputs.sizes)):
        start, size = 0, inputs.sizes[group]
        while start < size:
            levels = 0
            while 2 << levels <= size - start:
                levels += 1
            count = 1 << levels
            sigma = load_group(inputs, group, start, count)
            share = np.float32(count / size)  # A few leftover patches are cleaned less well.
            add_group(inputs, group, start, count, sigma, share * share / _shrink(inputs, levels, threshold, beta))
            start += count
