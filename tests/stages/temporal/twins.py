"""Plain NumPy versions of the kernels: slow, short and obvious."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn

from vdenoise.kernels.tiles import PHASES, sinc_taps


def tile(plane, x, y, size):
    """The square with its corner at (x, y), from separable taps that start two pixels before each point."""
    (left, across), (top, down) = (divmod(int(np.floor(at * PHASES + 0.5)), PHASES) for at in (x, y))
    taps = sinc_taps()
    padded = np.pad(plane.astype(float), 48, "symmetric")[46 + top :, 46 + left :]
    squares = sliding_window_view(padded, (taps.shape[1],) * 2)[:size, :size]
    return taps[down] @ squares @ taps[across]


def gradient(tile):
    """Across and down, within the rim."""
    return np.array([np.pad(slope[1:-1, 1:-1], 1).ravel() for slope in np.gradient(tile)[::-1]])


def track(clip, centre, x, y, size, flow, damping, occlusion, is_smooth):
    """By frame, a tile's corner: a steady `flow`, then a Lucas-Kanade step, until the tile is hidden or outside."""
    own, places = tile(clip[centre], x, y, size), {centre: (x, y)}
    slopes = gradient(own) * (not is_smooth)
    tensor = slopes @ slopes.T
    inverse = np.linalg.inv(tensor + np.eye(2) * (min(damping, 1e30) + 1e-3 * np.trace(tensor)))
    for frames in (range(centre - 1, -1, -1), range(centre + 1, len(clip))):
        place = np.array([x, y], float)
        for frame in frames:
            place = place + frames.step * np.array(flow)
            if np.any(place + size / 2 < 0) or np.any(place + size / 2 > clip.shape[:0:-1]):
                break
            used = np.floor(place + 0.5) if is_smooth else place
            before = tile(clip[frame], *used, size) - own
            step = np.clip(inverse @ slopes @ before.ravel(), -1, 1)
            place, used = (one - step * (np.hypot(*step) > 0.1) for one in (place, used))
            if min(np.mean(before**2), np.mean((tile(clip[frame], *used, size) - own) ** 2)) > occlusion:
                break
            places[frame] = used
    return dict(sorted(places.items()))


def shrink_tube(tube, guide, centre, variance, step, still, changing, calm, is_smooth):
    """Weighted sums over the centre tile of an aligned (frames, size, size) tube. `variance` is that of an 8x8 DCT."""
    frames, size, _ = tube.shape
    totals, weights = np.zeros((2, size, size))
    knee = np.array([still] + [changing] * (frames - 1))[:, None, None] * variance
    share = dctn(np.eye(frames)[centre], norm="ortho")[:, None, None]
    offsets = sorted({*range(0, size - 8, step), size - 8})
    for (row, y), (column, x) in product(enumerate(offsets), repeat=2):
        if is_smooth and (row + column) % 2 and not {y, x} <= {0, size - 8}:
            continue
        place = slice(y, y + 8), slice(x, x + 8)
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
