"""Frames that only repeat the one before, as frame-rate conversion leaves them.

A repeat brings no fresh noise, so a temporal filter would take its noise for picture. Missing one costs a little
quality, but taking a real frame for one loses that frame, so every test here errs towards "distinct".
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats, Planes
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.robust import block_means

_LONGEST_RUN = 3  # Of inexact repeats.
_LULL = 0.15  # A repeat's change, as a share of the changes before and after it.
_HOLD = 0.4  # The same for a held frame, by magnitude, which a small part sways less.
_SMALLEST = 4 * BLOCK_SIZE


class Marked(NamedTuple):
    """A frame, and whether it repeats the last one that did not.

    Attributes:
        held: Whether it keeps the noise of the frame before, though a part of it moves, as a mouth in a drawing does.
    """

    frame: Planes
    repeat: bool
    held: bool


def mark_repeats(frames: Iterable[Planes]) -> Iterator[Marked]:
    """Reads a few frames ahead."""
    changes = _with_changes(frames)
    ahead = deque(islice(changes, _LONGEST_RUN))
    original: Planes | None = None
    last_change = last_drift = np.inf
    while ahead:
        ahead.extend(islice(changes, 1))
        frame, change, drift = ahead.popleft()
        around = min(last_change, max((later for _, later, _ in ahead), default=last_change))
        repeat = original is not None and (
            (change == 0 and all(map(np.array_equal, frame, original)))
            or (change < _LULL * around < np.inf and _is_recoded(frame, original))
        )
        coming = max((later for *_, later in ahead), default=last_drift)
        held = (
            original is not None
            and not repeat
            and drift < _HOLD * min(last_drift, coming) < np.inf
            and min(frame[0].shape) >= _SMALLEST
            and not _is_fresh_noise(frame[0] - original[0], original[0])
        )
        if not repeat:
            original, last_change, last_drift = frame, change or np.inf, last_drift if held else drift or np.inf
        yield Marked(frame, repeat, held)


def _with_changes(frames: Iterable[Planes]) -> Iterator[tuple[Planes, float, float]]:
    """Each frame with the mean square and the mean magnitude of its luma's change, over some of the rows."""
    before = None
    for frame in frames:
        rows = np.ascontiguousarray(frame[0][:: 1 + min(len(frame[0]) // 64, 12)])
        change, drift = (
            np.inf if before is None else cv2.norm(rows, before, norm) / rows.size
            for norm in (cv2.NORM_L2SQR, cv2.NORM_L1)
        )
        yield frame, change, drift
        before = rows


def _is_recoded(frame: Planes, original: Planes) -> bool:
    """Whether the two differ only as two encodings of one picture do."""
    if min(frame[0].shape) < _SMALLEST:
        return False
    differences = [plane - other for plane, other in zip(frame, original, strict=True)]
    return (
        all(map(_is_faint, differences))
        and not _is_in_one_place(differences[0])
        and not _is_fresh_noise(differences[0], original[0])
        and not _is_movement(differences[0], original[0])
    )


def _is_faint(difference: Floats) -> bool:
    """No flicker or fade, and no spot that stands out."""
    spread = np.sqrt(cv2.norm(difference, cv2.NORM_L2SQR) / difference.size)
    peak = cv2.norm(difference, cv2.NORM_INF)
    local = np.abs(block_means(difference)).max()
    return bool(spread < 5 and abs(difference.mean()) <= 0.25 * spread and peak <= 36 and local <= 6)


def _is_in_one_place(difference: Floats) -> bool:
    """A codec's touches are scattered over the picture. Something small that moves or blinks is not."""
    energy = block_means(np.square(difference))
    busiest = cv2.boxFilter(energy, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT).max()
    return bool(busiest > (0.2 + 18 / energy.size) * energy.sum())


def _is_fresh_noise(difference: Floats, picture: Floats) -> bool:
    """With fresh noise, the flattest blocks change by twice as much as they vary from sample to sample."""
    changed, detail = (block_means(np.square(np.diff(plane, 2, axis=1))) for plane in (difference, picture))
    alive = detail > 0.05
    if not alive.any():
        return bool(changed.any())
    flattest = alive & (detail <= np.quantile(detail[alive], 0.2))
    return bool(np.median(changed[flattest] / detail[flattest]) > 0.7)


def _is_movement(difference: Floats, picture: Floats) -> bool:
    """Whether small shifts, each of a few blocks, explain the difference."""
    middle = picture + difference / 2
    across, down = (np.asarray(cv2.Sobel(middle, -1, dx, 1 - dx, ksize=1), np.float32) for dx in (1, 0))
    products = [across * across, down * down, across * down, across * difference, down * difference, difference**2]
    xx, yy, xy, xt, yt, tt = (cv2.blur(block_means(product), (3, 3)).astype(np.float64) for product in products)
    xx, yy = xx * 1.001 + 1e-3, yy * 1.001 + 1e-3
    explained = (yy * xt**2 - 2 * xy * xt * yt + xx * yt**2) / (xx * yy - xy**2)
    return bool(explained.sum() > 0.35 * tt.sum())
