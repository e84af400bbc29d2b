"""The papers' equations in plain NumPy, on (planes, rows, columns) arrays with white noise."""

from itertools import product

import numpy as np


def mirror(planes, margin):
    return np.pad(planes.astype(float), ((0, 0), (margin, margin), (margin, margin)), "symmetric")


def ddf(noisy, guide, radius, bilateral, fourier, confidence=1):
    """Equations 3.1 to 3.10. `bilateral(d2, rho2)` and `fourier(D2)` are the two kernels."""
    side, out = 2 * radius + 1, np.empty(noisy.shape)
    rho2 = np.sum(np.square(np.indices((side, side)) - radius), axis=0)
    padded = mirror(noisy, radius), mirror(guide, radius)
    for row, column in np.ndindex(noisy.shape[1:]):
        y, g = (planes[:, row : row + side, column : column + side] for planes in padded)
        dy, dg = (block - block[:, radius, radius, None, None] for block in (y, g))
        k = bilateral(np.sum(dg**2, axis=0), rho2)
        masked = [(d - confidence * np.sum(d * k, axis=(1, 2), keepdims=True) / k.sum()) * k for d in (dy, dg)]
        spectrum, guide_spectrum = np.fft.fft2(np.fft.ifftshift(masked, axes=(2, 3)))
        noise = spectrum * fourier(np.abs(guide_spectrum) ** 2 / np.sum(k**2))
        out[:, row, column] = noisy[:, row, column] - confidence * noise.real.mean(axis=(1, 2))
    return out


def gaussian_mask(sigma, gamma_r, sigma_s=7):
    return lambda d2, rho2: np.exp(-d2 / (gamma_r * sigma**2) - rho2 / (2 * sigma_s**2))


def epanechnikov(sigma, gamma_f):
    return lambda d2: np.maximum(0, 1 - d2 / (gamma_f * sigma**2))


def ddid_step(noisy, guide, sigma, gamma_r, gamma_f):
    def removed(d2):
        return 1 - np.exp(-gamma_f * sigma**2 / (d2 + 1e-30))

    return ddf(noisy, guide, 15, gaussian_mask(sigma, gamma_r), removed)


def ddid2_step(noisy, guide, sigma, n, count):
    """Equations 4.6 to 4.11."""
    scale = 2 * 13**2 * np.exp(15) ** ((1 - n) / (2 * count))
    limit = 5.3 / count * sigma**2 * np.exp(15) ** ((n - 1) / count)

    def cosine(ratio):
        return np.cos(np.minimum(np.pi / 2, np.sqrt(ratio / n))) ** n

    return ddf(
        noisy,
        guide,
        max(4, round(2 * np.sqrt(scale / 2))),
        lambda d2, rho2: cosine(d2 / limit) * np.exp(-rho2 / scale),
        lambda d2: cosine(d2 / (13 / count * sigma**2)),
        np.cos((n - 1) / count * np.pi / 2),
    )


def da3d(noisy, guide, sigma, *, regression=True, eta=10, tau=2, half_step=True):
    """Algorithm 1. The stage's vertical frequencies are half a step off the paper's."""
    noisy, guide = mirror(noisy, 32), mirror(guide, 32)
    out, weights = np.zeros_like(noisy), np.zeros(noisy.shape[1:])
    inner, (down, across) = weights[32:-32, 32:-32], np.indices((64, 64)) - 32
    rho2, axes = down**2 + across**2, np.array([down.ravel(), across.ravel()])
    twist = np.exp(1j * np.pi * down / 64 * half_step)
    while inner.min() < tau:
        row, column = np.unravel_index(inner.argmin(), inner.shape)
        place = np.s_[..., row : row + 64, column : column + 64]
        plane = guide[place][:, 32, 32, None, None]
        if regression:
            k = gaussian_mask(sigma, 7, 20)(np.sum((guide[place] - plane) ** 2, axis=0), rho2).ravel()
            slopes = np.linalg.lstsq(axes * k @ axes.T, axes * k @ (noisy[place] - plane).reshape(-1, 4096).T)[0]
            plane = plane + (slopes.T @ axes).reshape(-1, 64, 64)
        y, g = noisy[place] - plane, guide[place] - plane
        k = gaussian_mask(sigma, 0.7, 14)(np.sum(g**2, axis=0), rho2)
        if k.sum() < eta:
            out[place] += k**2 * (g + plane)
        else:
            y_mean, g_mean = (np.sum(k * block, axis=(1, 2), keepdims=True) / k.sum() for block in (y, g))
            power = np.abs(np.fft.fft2(k * (g - g_mean) * twist)) ** 2
            shrunk = np.fft.fft2(k * (y - y_mean) * twist) * np.exp(-0.8 * sigma**2 * np.sum(k**2) / (power + 1e-30))
            out[place] += k * (np.fft.ifft2(shrunk) / twist).real + k**2 * (y_mean + plane)
        weights[place] += k**2
    return out[:, 32:-32, 32:-32] / inner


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
