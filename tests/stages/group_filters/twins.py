"""Plain NumPy versions of the kernels: slow, short and obvious."""

import numpy as np
from scipy.fft import dctn, idctn


def patch(clip, slices, shape):
    return np.stack([clip[t, y : y + shape[0], x : x + shape[1]] for t, y, x in slices]).astype(float)


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


def bm4d(noisy, guide):
    """Like the other filters: (patches, coefficients) with noise of sigma 1, to estimates and their weight."""
    rows, weights = [], []
    while len(rows) < len(noisy):
        basis = haar(2 ** int(np.log2(len(noisy) - len(rows))))
        part = slice(len(rows), len(rows) + len(basis))
        values, signal = basis @ noisy[part], None if guide is None else (basis @ guide[part]) ** 2
        gain = 1.0 * (np.abs(values) > 2.7) if guide is None else signal / (signal + 1)
        gain[0, 0] = 1
        rows += list(basis.T @ (gain * values))
        weights += [(len(basis) / len(noisy)) ** 2 / (gain**2).sum()] * len(basis)
    return rows, weights


def nldct(noisy, guide):
    mean = (noisy if guide is None else guide).mean(0)
    signal = np.maximum(noisy.var(0) - 1, 0) if guide is None else guide.var(0)
    return mean + signal / (signal + 1) * (noisy - mean), 1


def wiener(rows, model, beta):
    """The filtered rows, and about how many components pass."""
    model = model[: len(model) // 16 * 16] if len(model) > 16 and len(model) % 16 <= 4 else model
    covariance = model.T @ model / len(model)
    ridge = beta / 2 + 1e-6 * np.trace(covariance)
    pivots = np.diag(np.linalg.cholesky(model @ model.T / len(model) + ridge * np.eye(len(model)))) ** 2
    gain = np.linalg.solve(covariance + ridge * np.eye(len(covariance)), covariance)
    return rows @ gain @ gain, np.square(1 - ridge / pivots).sum()


def vnlb(noisy, guide, is_dct, flat, correlation, whole):
    model, mean = noisy if guide is None else guide, noisy.mean(0)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(model.T, bias=True)))
    signal = values - (guide is None)
    gain = np.where(signal > (2.7 if guide is None else 0.4), signal / (np.abs(signal) + 1), 0)
    kept, passed = (noisy - mean) @ vectors * gain @ vectors.T, (gain**2).sum()
    if whole:
        kept, passed = wiener(noisy - mean, guide - guide.mean(0), 1)
    missed = noisy - mean - kept
    missed = missed * np.maximum(1 - 1.5 / ((missed**2).mean(0) + 1e-12), 0)
    if guide is not None:
        missed, clean = missed * guide.var(0) / (guide.var(0) + 1), guide.mean(0)
        detail = mean[1:] if is_dct else mean - mean.mean()
        power = (noisy.var(0).sum() + (detail**2).sum()) / len(mean)
        leaning = np.r_[clean[0], (clean + (mean - clean) * clean**2 / (clean**2 + 0.3))[1:]]
        mean = mean + correlation * (leaning - mean)
        mean = clean + (mean - clean) * np.interp(power, [0.95, 0.950001 + flat], [0, 1])
    return mean + kept + missed, 1 / (2 + passed)


def filter_groups(filter_, noisy, guide, groups, deviation, is_dct):
    """Weighted sums of the filtered patches. `deviation` is that of each coefficient of a patch."""
    forward, inverse = (dctn, idctn) if is_dct else (lambda x, norm: x,) * 2
    totals, weights = np.zeros((2, *noisy.shape))
    taper = np.outer(*(np.kaiser(side, 2) for side in groups.patch))
    for members, size in zip(groups.positions, groups.sizes, strict=True):

        def stack(clip, members=members[:size]):
            patches = [patch(clip, slices, groups.patch) for slices in members]
            return np.array([(forward(one, norm="ortho") / deviation).ravel() for one in patches])

        rows, shares = filter_(stack(noisy), None if guide is None else stack(guide))
        for row, weight, slices in zip(rows, np.broadcast_to(shares, size), members[:size], strict=True):
            restored = inverse(row.reshape(deviation.shape) * deviation, norm="ortho")
            for picture, (t, y, x) in zip(restored, slices, strict=True):
                place = t, slice(y, y + groups.patch[0]), slice(x, x + groups.patch[1])
                totals[place] += weight * taper * picture
                weights[place] += weight * taper
    return totals, weights
