"""NL-DCT's filter: each DCT coefficient is Gaussian over the group, and is shrunk towards its mean."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.vector import load, maximum, store
from vdenoise.stages.group_filters.stacks import GroupInputs, add_group, centre, load_group


@kernel
def nldct(inputs: GroupInputs, beta: float, moments: Floats) -> None:
    """Filter each group, and add it to the sums. `moments` is scratch space for three rows of a stack."""
    guided, stack, width = len(inputs.guide.addresses) > 0, inputs.stack, inputs.stack.shape[1]
    mean, guide_mean, variance = moments[0], moments[1], moments[2]
    for group in range(len(inputs.sizes)):
        count = inputs.sizes[group]
        sigma = load_group(inputs, group, 0, count)
        centre(stack, count, mean, variance)
        if guided:
            centre(inputs.guide_stack, count, guide_mean, variance)
        for at in range(0, width, LANES):
            signal = load(variance, at) if guided else maximum(load(variance, at) - 1.0, 0.0)
            gain = signal / (signal + beta)
            offset = load(mean, at)
            if guided:
                offset = load(guide_mean, at) + (offset - load(guide_mean, at)) * gain
            for row in range(at, count * width, width):
                store(stack, row, offset + load(stack, row) * gain)
        add_group(inputs, group, 0, count, sigma, np.float32(1))
