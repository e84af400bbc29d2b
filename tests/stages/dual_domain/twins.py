"""Plain NumPy versions of the kernels: slow, short and obvious."""

import numpy as np

from tests.stages.footage import mirror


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
