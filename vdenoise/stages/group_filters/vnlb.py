"""VNLB's filter: the patches of a group are Gaussian, and are Wiener-filtered along its principal components."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.eigen import Components, add_rows, clear, dots, leading_components
from vdenoise.kernels.vector import LANES, load, maximum, splat, store, total
from vdenoise.stages.group_filters.stacks import Job, add_group, centre, load_group

FLAT = 0.95  # A group whose total variance is below this share of the noise's holds no detail.


@helper
def _is_flat(job: Job, mean: Floats, variance: Floats) -> bool:
    basis, depth = job.basis, job.positions.shape[2]
    samples = depth * basis.rows * basis.columns
    sums = spread = splat(0.0)
    for at in range(0, len(mean), LANES):
        sums += load(mean, at)
    level = np.float32(0) if basis.is_dct else total(sums) / np.float32(samples)
    for at in range(0, len(mean), LANES):
        spread += load(variance, at)
    result = total(spread)
    for at in range(1 if basis.is_dct else 0, len(mean)):
        result += (mean[at] - level) ** 2 * (basis.whitening[at] > 0)
    return result < FLAT * samples


@kernel
def vnlb(job: Job, threshold: float, rank: int, beta: float, work: Components, moments: Floats, P: Floats) -> None:
    """`moments` is scratch space for four rows of a stack."""
    guided, stack, width = len(job.guide.addresses) > 0, job.stack, job.stack.shape[1]
    mean, guide_mean, variance, residual = moments[0], moments[1], moments[2], moments[3]
    model, noise_in_model = (job.guide_stack, np.float32(0)) if guided else (stack, np.float32(1))
    filtered, one = job.guide_stack, np.float32(1)
    for group in range(len(job.sizes)):
        count = job.sizes[group]
        sigma = load_group(job, group, count)
        centre(stack, count, mean, variance)
        flat = guided and _is_flat(job, mean, variance)
        if guided:
            centre(model, count, guide_mean, variance)
        found = leading_components(model, count, threshold + noise_in_model, rank, work)
        gains = work.values
        kept = P[2]
        for component in range(found):
            signal = gains[component] - noise_in_model
            gains[component] = signal / (signal + beta)
            kept += gains[component] ** 2
        clear(residual)
        for member in range(count):
            dots(work.vectors, 0, found, stack[member], work.weights)
            for component in range(found):
                work.weights[component] *= gains[component]
            if P[3] > 0 and guided:
                dots(work.vectors, 0, found, filtered[member], work.couplings)
                for component in range(found):
                    work.weights[component] -= P[3] * work.couplings[component]
                for at in range(member * width, (member + 1) * width, LANES):
                    store(filtered, at, load(filtered, at) * P[3])
            else:
                clear(filtered[member])
            add_rows(work.vectors, 0, found, work.weights, one, filtered[member])
            for at in range(0, width, LANES):
                left = load(stack, member * width + at) - load(filtered, member * width + at)
                store(residual, at, load(residual, at) + left * left)
        for at in range(0, width, LANES):
            gain = maximum(1.0 - P[0] * np.float32(count) / (load(residual, at) + 1e-12), 0.0)
            offset = load(mean, at)
            if guided:
                offset += (load(guide_mean, at) - offset) * (one if flat else P[1])
            for row in range(at, count * width, width):
                store(stack, row, offset + load(filtered, row) + (load(stack, row) - load(filtered, row)) * gain)
        add_group(job, group, count, sigma, one / kept)
