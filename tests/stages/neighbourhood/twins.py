"""Plain NumPy versions of the kernels: slow, short and obvious."""

from itertools import product

import numpy as np

from tests.stages.footage import mirror


def yaroslavsky(noisy, guide, radius, bandwidth, order):
    out, (down, across) = np.empty(noisy.shape), np.indices(noisy.shape[1:])
    for row, column in np.ndindex(noisy.shape[1:]):
        near = np.maximum(abs(down - row), abs(across - column)) <= radius
        chosen = near & (np.mean((guide - guide[:, row, column, None, None]) ** 2, axis=0) < bandwidth**2)
        terms = np.array([np.ones(chosen.sum()), down[chosen] - row, across[chosen] - column])[: 1 + 2 * order]
        ridge = np.diag([0, 0.01, 0.01][: len(terms)]) * chosen.sum()
        out[:, row, column] = np.linalg.solve(terms @ terms.T + ridge, terms @ noisy[:, chosen].T)[0]
    return out


def nlm(frames, guides, own, sigma, radius, patch_radius, bandwidth, allowance):
    margin, out = radius + patch_radius, np.empty(frames[own].shape)
    frames, guides = ([mirror(frame, margin) for frame in clip] for clip in (frames, guides))

    def patch(frame, y, x):
        return guides[frame][:, y - patch_radius : y + patch_radius + 1, x - patch_radius : x + patch_radius + 1]

    for row, column in np.ndindex(out.shape[1:]):
        centre = own, row + margin, column + margin
        places = product(range(len(frames)), *(range(at - radius, at + radius + 1) for at in centre[1:]))
        others = [place for place in places if place != centre]
        distances = np.array([np.mean((patch(*place) - patch(*centre)) ** 2) for place in others]) / sigma**2
        weights = np.exp(-np.maximum(distances - allowance, 0) / bandwidth**2)
        values = [frames[frame][:, y, x] for frame, y, x in [*others, centre]]
        out[:, row, column] = np.average(values, axis=0, weights=[*weights, max(weights.max(), 1e-3)])
    return out


def cycle_spun_haar(planes, threshold, levels):
    """The mean over all shifts of hard thresholding in the orthonormal, decimated Haar transform."""
    side, (_, rows, columns) = 2**levels, planes.shape
    haar = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

    def thresholded(values, depth):
        blocks = values.reshape(len(values), values.shape[1] // 2, 2, -1, 2)
        bands = np.einsum("ui,vj,cyixj->uvcyx", haar, haar, blocks)
        low = thresholded(bands[0, 0], depth - 1) if depth > 1 else bands[0, 0].copy()
        bands *= abs(bands) > threshold
        bands[0, 0] = low
        return np.einsum("ui,vj,uvcyx->cyixj", haar, haar, bands).reshape(values.shape)

    padded, out = mirror(planes, 3 * side), np.zeros(planes.shape)
    for y, x in np.ndindex(side, side):
        shifted = padded[:, 3 * side - y :, 3 * side - x :][
            :, : (rows // side + 2) * side, : (columns // side + 2) * side
        ]
        out += thresholded(shifted, levels)[:, y : y + rows, x : x + columns]
    return out / side**2
