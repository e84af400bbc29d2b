"""Recognising a raw Bayer mosaic that is stored as a gray picture."""

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes

_BLOCK = 8  # In cells of 2x2 sites.
_LEAST_SIDE = 48
_PLAIN = 3  # Times the difference between the greens, and times what noise makes of one.
_FAINTEST = 0.1  # Of the picture's contrast. Demosaiced footage keeps a trace of its mosaic.
_LEAST_SHARE, _LEAST_BLOCKS = 0.4, 4  # Of the blocks that are not flat.
_LEAST_VALUES = 17  # A dithered picture has few.
_MOST_ROWS = 512


def is_bayer(frame: Planes) -> bool:
    """Tell whether two diagonal sites of each 2x2 cell agree, as the greens do, while the other two differ."""
    plane = frame[0]
    if min(plane.shape) < _LEAST_SIDE or not all(np.array_equal(plane, other) for other in frame[1:]):
        return False
    plane = plane[max(len(plane) - _MOST_ROWS, 0) // 2 :][:_MOST_ROWS]
    rows, columns = ((size - 2) // (2 * _BLOCK) for size in plane.shape)

    def site(top: int, left: int) -> Floats:
        return plane[top::2, left::2][: rows * _BLOCK, : columns * _BLOCK]

    def gaps(left: int) -> tuple[Floats, Floats]:
        """Set a site against its four diagonal neighbours, so that slopes cancel. Return each block's mean and RMS."""
        around = site(0, left) + site(0, left + 2) + site(2, left) + site(2, left + 2)
        gap = np.asarray(site(1, left + 1) - around / 4, np.float32)
        return np.abs(resized(gap, (rows, columns))), np.sqrt(resized(gap * gap, (rows, columns)))

    (greens, scatter), (others, _) = sorted(map(gaps, (0, 1)), key=lambda pair: float(pair[0].mean()))
    values, alive = np.unique(plane[::7]), others + scatter > 0
    if len(values) < _LEAST_VALUES or not alive.any():
        return False
    # An ordered dither moves each site by less than one step between values.
    differs = others > np.maximum(_PLAIN * np.maximum(greens, scatter / _BLOCK), np.diff(values).min())
    colour = np.ptp([resized(site(*place).copy(), (rows, columns)) for place in np.ndindex(2, 2)], axis=0)
    differs &= colour > np.maximum(scatter, _FAINTEST * np.ptp(np.quantile(plane[::7], (0.1, 0.9))))
    return bool(differs.sum() >= max(_LEAST_SHARE * alive.sum(), _LEAST_BLOCKS))
