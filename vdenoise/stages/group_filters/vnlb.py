"""VNLB's filter: the patches of a group are Gaussian, and are Wiener-filtered along its principal components."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.eigen import LanczosScratch, add_rows, clear, dots, leading_components
from vdenoise.kernels.memory import flat
from vdenoise.kernels.vector import highest, load, maximum, splat, store
from vdenoise.kernels.wiener import WienerScratch, wiener
from vdenoise.stages.group_filters.stacks import GroupInputs, add_group, centre, load_group

FLAT = 0.95  # A group whose total variance is below this share of the noise's holds no detail.
MEAN_NOISE = 0.3  # The share of the noise's variance that the mean patch may keep, if the noise is not white.
MAX_VARIANCE = 1e12  # With such a variance, as round a firefly in a render, eigenvalues would overflow when squared.
MEAN_WEIGHT = np.float32(2)  # The mean's noise counts as that of so many components.
RESIDUAL = 1.5  # What the components miss is kept where its variance is above this.


@helper
def _largest(row: Floats) -> float:
    most = load(row, 0)
    for at in range(LANES, len(row), LANES):
        most = maximum(most, load(row, at))
    return highest(most)


@helper
def _flatness(inputs: GroupInputs, mean: Floats, variance: Floats, nearly_flat: float) -> float:
    """Return 1 if the group's total variance is FLAT or less, falling to 0 at `nearly_flat` more."""
    basis = inputs.basis
    samples = inputs.positions.shape[2] * basis.rows * basis.columns
    level = power = np.float32(0)
    for at in range(0 if basis.is_dct else len(mean)):
        level += mean[at] / np.float32(samples)
    for at in range(len(mean)):
        is_detail = basis.whitening[at] > 0 and (at > 0 or not basis.is_dct)
        power += variance[at] + (mean[at] - level) * (mean[at] - level) * is_detail
    return min(max(1 - (power / samples - FLAT) / (nearly_flat + 1e-6), 0), 1)


@helper
def _mix_mean_with_guide(mean: Floats, guide_mean: Floats, share: float) -> None:
    """Take a `share` of the mean patch's level, and of its coefficients that hold little signal, from the guide.

    Noise that is not white does not average out over overlapping patches, so the mean would bring back blotches.
    """
    level = mean[0] + share * (guide_mean[0] - mean[0])
    for at in range(0, len(mean), LANES):
        clean, own = load(guide_mean, at), load(mean, at)
        store(mean, at, own + (clean - own) * (share * np.float32(MEAN_NOISE)) / (clean * clean + MEAN_NOISE))
    mean[0] = level


@helper
def _project(stack: Floats, count: int, found: int, work: LanczosScratch, out: Floats) -> None:
    """Write each patch to `out`, with its components scaled by the gains in `work.values`."""
    for member in range(count):
        dots(work.vectors, 0, found, stack[member], work.weights)
        for component in range(found):
            work.weights[component] *= work.values[component]
        clear(out[member])
        add_rows(work.vectors, 0, found, work.weights, np.float32(1), out[member])


@helper
def _centre_group(inputs: GroupInputs, count: int, nearly_flat: float, moments: Floats) -> bool:
    """Centre the stacks, and write the mean and the model's variance to `moments`.

    Return False if that variance is too large to work with.
    """
    mean, variance, guide_mean = moments[0], moments[1], moments[2]
    centre(inputs.stack, count, mean, variance)
    if len(inputs.guide.addresses):
        flatness = _flatness(inputs, mean, variance, nearly_flat)
        centre(inputs.guide_stack, count, guide_mean, variance)
        _mix_mean_with_guide(mean, guide_mean, inputs.basis.correlation)
        for at in range(0, len(mean), LANES):
            store(mean, at, load(mean, at) + (load(guide_mean, at) - load(mean, at)) * flatness)
    return _largest(variance) < MAX_VARIANCE


@helper
def _assemble(inputs: GroupInputs, count: int, filtered: Floats, beta: float, moments: Floats) -> None:
    """Put in the stack the mean, the filtered patches, and what they leave out where that is more than noise."""
    stack, width = inputs.stack, inputs.stack.shape[1]
    for at in range(0, width, LANES):
        mean, variance, missed = load(moments, at), load(moments, width + at), splat(0.0)
        for row in range(at, count * width, width):
            left = load(stack, row) - load(filtered, row)
            missed += left * left
        gain = maximum(1.0 - np.float32(RESIDUAL * count) / (missed + 1e-12), 0.0)
        if len(inputs.guide.addresses):  # Real noise has outliers, which only the guide can tell from detail.
            gain *= variance / (variance + beta)
        for row in range(at, count * width, width):
            kept = load(filtered, row)
            store(stack, row, mean + kept + (load(stack, row) - kept) * gain)


@kernel
def vnlb(
    inputs: GroupInputs,
    threshold: float,
    rank: int,
    beta: float,
    nearly_flat: float,
    work: LanczosScratch,
    moments: Floats,
) -> None:
    """Filter each group by its components above `threshold`. `moments` is scratch space for three rows of a stack."""
    guided = len(inputs.guide.addresses) > 0
    model, noise_in_model = (inputs.guide_stack, np.float32(0)) if guided else (inputs.stack, np.float32(1))
    filtered = inputs.guide_stack  # Free once the model is made.
    for group in range(len(inputs.sizes)):
        count, found, noise_left = inputs.sizes[group], 0, MEAN_WEIGHT
        sigma = load_group(inputs, group, 0, count)
        if _centre_group(inputs, count, nearly_flat, moments):
            found = leading_components(model, count, threshold + noise_in_model, rank, work)
        for component in range(found):
            signal = work.values[component] - noise_in_model
            work.values[component] = signal / (signal + beta)
            noise_left += work.values[component] * work.values[component]
        _project(inputs.stack, count, found, work, filtered)
        _assemble(inputs, count, filtered, beta, moments)
        add_group(inputs, group, 0, count, sigma, np.float32(1) / noise_left)


@kernel
def full_rank_vnlb(
    inputs: GroupInputs, beta: float, nearly_flat: float, work: WienerScratch, filtered: Floats, moments: Floats
) -> None:
    """Filter each group by all components of its guide. `filtered` is scratch space for a stack."""
    for group in range(len(inputs.sizes)):
        count, passed = inputs.sizes[group], np.float32(0)
        sigma = load_group(inputs, group, 0, count)
        if _centre_group(inputs, count, nearly_flat, moments):
            passed = wiener(inputs.stack, count, inputs.guide_stack, beta, work, filtered)
        else:
            clear(flat(filtered))
        _assemble(inputs, count, filtered, beta, moments)
        add_group(inputs, group, 0, count, sigma, np.float32(1) / (MEAN_WEIGHT + passed))
