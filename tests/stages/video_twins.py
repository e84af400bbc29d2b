"""Plain NumPy versions of the kernels: slow, short and obvious."""

import numpy as np
from scipy.fft import dctn, idctn

from vdenoise.kernels.interpolation import PHASES, sinc_taps


def interpolate(plane, x, y, taps, behind, mode):
    """The plane at one point, from separable taps that start `behind` pixels before it."""
    (left, across), (top, down) = (divmod(int(np.floor(at * PHASES + 0.5)), PHASES) for at in (x, y))
    padded, size = np.pad(plane, 48, mode), taps.shape[1]
    return taps[down] @ padded[48 + top - behind :, 48 + left - behind :][:size, :size] @ taps[across]


def tile(plane, x, y, size):
    rows = [[interpolate(plane, x + j, y + i, sinc_taps(), 2, "symmetric") for j in range(size)] for i in range(size)]
    return np.array(rows)


def cubic(plane, x, y):
    def keys(distance):
        near, far = np.polyval([1.5, -2.5, 0, 1], distance), np.polyval([-0.5, 2.5, -4, 2], distance)
        return np.select([distance <= 1, distance < 2], [near, far])

    across, down = (
        keys(np.abs(at.clip(0, size - 1)[..., None] - np.arange(-2, size + 2)))
        for at, size in zip((x, y), plane.shape[::-1], strict=True)
    )
    return np.einsum("...i,ij,...j->...", down, np.pad(plane, 2, "edge"), across)


def tvl1(source, target, field, fidelity, warps, iterations, tau=0.25, theta=0.3):
    rows, columns = source.shape
    y, x = np.mgrid[:rows, :columns]
    flow, dual = field.transpose(2, 0, 1).astype(float), np.zeros((2, 2, rows, columns))
    for _ in range(warps):
        to_x, to_y = x + flow[0], y + flow[1]
        inside = (to_x > -0.5) & (to_x < columns - 0.5) & (to_y > -0.5) & (to_y < rows - 0.5)
        warped = cubic(target, to_x, to_y)
        mean = np.pad(np.where(inside, (warped + source) / 2, source), 1, "edge")
        gradient = np.stack([mean[1:-1, 2:] - mean[1:-1, :-2], mean[2:, 1:-1] - mean[:-2, 1:-1]]) / 2 * inside
        offset = ((warped - source) * inside).sum() / max(inside.sum(), 1)
        constant = warped - source - offset - (gradient * flow).sum(0)
        for _ in range(iterations):
            step = -(constant + (gradient * flow).sum(0)) / ((gradient**2).sum(0) + 1e-6)
            divergence = np.diff(dual[0], axis=2, prepend=0) + np.diff(dual[1], axis=1, prepend=0)
            flow = flow + step.clip(-fidelity * theta, fidelity * theta) * gradient + theta * divergence
            slope = np.stack([np.diff(flow, axis=2, append=flow[..., -1:]), np.diff(flow, axis=1, append=flow[:, -1:])])
            dual = (dual + tau / theta * slope) / (1 + tau / theta * np.hypot(*slope))
    return flow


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


def vnlb(noisy, guide, is_dct, flat):
    model, mean = noisy if guide is None else guide, noisy.mean(0)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(model.T, bias=True)))
    signal = values - (guide is None)
    gain = np.where(signal > (2.7 if guide is None else 0.4), signal / (np.abs(signal) + 1), 0)
    kept = (noisy - mean) @ vectors * gain @ vectors.T
    missed = noisy - mean - kept
    missed = missed * np.maximum(1 - 1.5 / ((missed**2).mean(0) + 1e-12), 0)
    if guide is not None:
        missed, clean = missed * guide.var(0) / (guide.var(0) + 1), guide.mean(0)
        detail = mean[1:] if is_dct else mean - mean.mean()
        power = (noisy.var(0).sum() + (detail**2).sum()) / len(mean)
        if is_dct:
            mean = np.r_[clean[0], (clean + (mean - clean) * clean**2 / (clean**2 + 0.3))[1:]]
        mean = clean + (mean - clean) * np.interp(power, [0.95, 0.950001 + flat], [0, 1])
    return mean + kept + missed, 1 / (2 + (gain**2).sum())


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


def shrink_tube(tube, guide, centre, variance, step, still, changing, calm):
    """Weighted sums over the centre tile of an aligned (frames, size, size) tube. `variance` is that of an 8x8 DCT."""
    frames, size, _ = tube.shape
    totals, weights = np.zeros((2, size, size))
    knee = np.array([still] + [changing] * (frames - 1))[:, None, None] * variance
    share = dctn(np.eye(frames)[centre], norm="ortho")[:, None, None]
    offsets = sorted({*range(0, size - 8, step), size - 8})
    for place in [(slice(y, y + 8), slice(x, x + 8)) for y in offsets for x in offsets]:
        values = dctn(tube[:, *place], norm="ortho")
        signal = None if guide is None else dctn(guide[:, *place], norm="ortho") ** 2
        detail = (values**2 / variance).reshape(frames, 64)[:, 1:].mean(1)[:, None, None]
        cautious = knee * (1 + (calm - 1) / (1 + (np.maximum(detail - 1, 0) / 0.25) ** 2))
        gain = values**4 / (values**4 + cautious**2) if guide is None else signal / (signal + knee)
        gain[0, 0, 0] = 1
        weight = np.outer(np.kaiser(8, 2), np.kaiser(8, 2)) / np.sqrt(((gain * share) ** 2 * variance).sum())
        totals[place] += weight * idctn(gain * values, norm="ortho")[centre]
        weights[place] += weight
    return totals, weights
