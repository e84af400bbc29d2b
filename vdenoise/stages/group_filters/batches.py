"""The driver of group filters that are functions of NumPy arrays, as plugins are."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import BLOCK
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.vector import load, store
from vdenoise.stages.group_filters.stacks import GroupInputs, PatchBasis, add_group, load_group

# It takes the whitened patches of the input and the guide, and returns clean patches and a weight for each group.
BatchFilter: TypeAlias = Callable[[Floats, Floats | None], tuple[Floats, Floats]]

_BATCH_SAMPLES = 1 << 19  # Enough to hide Python's overhead; few enough to stay in the cache.


def filter_batches(inputs: GroupInputs, apply: BatchFilter) -> None:
    """Hand the groups to `apply` in batches, and add its results to the sums.

    The patches are pixels even where the noise is not white: there the DCT that whitens them is undone again.
    """
    basis, depth = inputs.basis, inputs.positions.shape[2]
    whiten, restore = _whitening_filters(basis) if basis.is_dct else (None, None)
    inputs = inputs._replace(basis=basis._replace(is_dct=False))
    guided, area = len(inputs.guide.addresses) > 0, basis.rows * basis.columns
    for chosen, members in _batches(inputs.sizes, depth * area):
        stacks = np.empty((1 + guided, len(chosen), members, depth, basis.area), np.float32)
        sigmas = np.empty(len(chosen), np.float32)
        _gather(inputs, chosen, stacks.reshape(1 + guided, len(chosen), -1), sigmas)
        patches = _filtered(stacks[..., :area], whiten).reshape(*stacks.shape[:-1], basis.rows, basis.columns)
        clean, weights = apply(patches[0], patches[1] if guided else None)
        stacks[0, ..., :area] = _filtered(clean.reshape(len(chosen), members, depth, area), restore)
        _scatter(inputs, chosen, stacks[0].reshape(len(chosen), -1), sigmas, weights)


def _batches(sizes: Ints, samples: int) -> Iterator[tuple[Ints, int]]:
    """Yield the indices of a batch of groups of one size, and that size."""
    for members in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == members).astype(np.int32)
        most = max(1, _BATCH_SAMPLES // (members * samples))
        yield from ((alike[start : start + most], members) for start in range(0, len(alike), most))


def _whitening_filters(basis: PatchBasis) -> tuple[Floats, Floats]:
    """Return the symmetric matrix that whitens a flattened patch, and its inverse."""
    rows, columns = basis.rows, basis.columns
    slices = basis.deviation.reshape(-1, basis.area)[:, : rows * columns].reshape(-1, rows, columns)
    deviation = (slices.transpose(0, 2, 1) if rows == columns == BLOCK else slices).ravel()
    dct = np.kron(basis.temporal, np.kron(dct_basis(rows), dct_basis(columns))).astype(np.float32)
    return (dct.T / deviation) @ dct, (dct.T * deviation) @ dct


def _filtered(patches: Floats, matrix: Floats | None) -> Floats:
    if matrix is None:
        return np.ascontiguousarray(patches)
    return (patches.reshape(-1, len(matrix)) @ matrix).reshape(patches.shape)


@helper
def _copy(source: Floats, target: Floats, samples: int) -> None:
    for at in range(0, samples, LANES):
        store(target, at, load(source, at))


@kernel
def _gather(inputs: GroupInputs, chosen: Ints, stacks: Floats, sigmas: Floats) -> None:
    for index in range(len(chosen)):
        sigmas[index] = load_group(inputs, np.int64(chosen[index]), 0, inputs.sizes[chosen[index]])
        _copy(inputs.stack, stacks[0, index], stacks.shape[2])
        if len(stacks) > 1:
            _copy(inputs.guide_stack, stacks[1, index], stacks.shape[2])


@kernel
def _scatter(inputs: GroupInputs, chosen: Ints, stacks: Floats, sigmas: Floats, weights: Floats) -> None:
    for index in range(len(chosen)):
        _copy(stacks[index], inputs.stack, stacks.shape[1])
        add_group(inputs, np.int64(chosen[index]), 0, inputs.sizes[chosen[index]], sigmas[index], weights[index])
