"""Frames that only repeat the one before, as frame-rate conversion leaves them.

A repeat brings no fresh noise, so a temporal filter would take its noise for picture. Missing one costs a little
quality, but taking a real frame for one loses that frame, so every test here errs towards "distinct".
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.lucas_kanade import gradient_products
from vdenoise.frames import Floats, Planes
from vdenoise.noise.masks import BLOCK_SIZE
from vdenoise.robust import block_means

_LONGEST_RUN = 3  # Of inexact repeats.
_REPEAT_CHANGE = 0.15  # A repeat's change, as a share of the changes before and after it.
_HELD_CHANGE = 0.4  # The same for a held frame, by magnitude, which a small part sways less.
_NOISY_REPEAT_CHANGE = 0.45  # The same for a repeat with fresh noise, as a share of the usual change.
_SMALLEST = 4 * BLOCK_SIZE


class MarkedFrame(NamedTuple):
    """A frame, and whether it repeats the last one that did not.

    Attributes:
        held: Whether it keeps the noise of the frame before, though a part of it moves, as a mouth in a drawing does.
    """

    frame: Planes
    repeat: bool
    held: bool


def mark_repeats(frames: Iterable[Planes]) -> Iterator[MarkedFrame]:
    """Yield each frame with whether it is a repeat or is held. This reads a few frames ahead."""
    changes = _with_changes(frames)
    ahead = deque(islice(changes, _LONGEST_RUN))
    original: Planes | None = None
    last_change = last_magnitude = np.inf
    while ahead:
        ahead.extend(islice(changes, 1))
        frame, change, magnitude = ahead.popleft()
        around = min(last_change, max((later for _, later, _ in ahead), default=last_change))
        repeat = original is not None and (
            (change == 0 and all(map(np.array_equal, frame, original)))
            or (change < _REPEAT_CHANGE * around < np.inf and _is_recoded(frame, original))
        )
        coming = max((later for *_, later in ahead), default=last_magnitude)
        held = (
            original is not None
            and not repeat
            and magnitude < _HELD_CHANGE * min(last_magnitude, coming) < np.inf
            and min(frame[0].shape) >= _SMALLEST
            and not _is_fresh_noise(frame[0] - original[0], original[0])
        )
        if not repeat:
            original, last_change = frame, change or np.inf
            last_magnitude = last_magnitude if held else magnitude or np.inf
        yield MarkedFrame(frame, repeat, held)


def shows_new_picture(frames: Sequence[Planes]) -> list[bool]:
    """Tell for each frame but the first whether it changes about as much as the others do.

    Unlike `mark_repeats`, this also finds the repeats that have fresh noise, as a film's transfer to tape leaves them.
    It is often wrong about a calm picture, so it must not be used to drop frames.
    """
    rows = [frame[0][:: 1 + len(frame[0]) // 48] for frame in frames]
    changes = [float(np.minimum(cv2.absdiff(*pair), 20).mean()) for pair in pairwise(rows)]
    usual = sorted(changes)[-2] if len(changes) > 2 else 0
    return [change >= _NOISY_REPEAT_CHANGE * usual for change in changes]


def _with_changes(frames: Iterable[Planes]) -> Iterator[tuple[Planes, float, float]]:
    """Yield each frame with the mean square and the mean magnitude of its luma's change, over some of the rows."""
    before = None
    for frame in frames:
        rows = np.ascontiguousarray(frame[0][:: 1 + min(len(frame[0]) // 64, 12)])
        change, magnitude = (
            np.inf if before is None else cv2.norm(rows, before, norm) / rows.size
            for norm in (cv2.NORM_L2SQR, cv2.NORM_L1)
        )
        yield frame, change, magnitude
        before = rows


def _is_recoded(frame: Planes, original: Planes) -> bool:
    """Tell whether the two differ only as two encodings of one picture do."""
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
    """Tell whether a difference is slight, with no flicker or fade and no spot that stands out."""
    spread = np.sqrt(cv2.norm(difference, cv2.NORM_L2SQR) / difference.size)
    peak = cv2.norm(difference, cv2.NORM_INF)
    local = np.abs(block_means(difference)).max()
    return bool(spread < 5 and abs(difference.mean()) <= 0.25 * spread and peak <= 36 and local <= 6)


def _is_in_one_place(difference: Floats) -> bool:
    """Tell whether a difference is concentrated, as where something small moves. A codec's errors are scattered."""
    energy = block_means(np.square(difference))
    busiest = cv2.boxFilter(energy, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT).max()
    return bool(busiest > (0.2 + 18 / energy.size) * energy.sum())


def _is_fresh_noise(difference: Floats, picture: Floats) -> bool:
    """Tell whether the noise is new. Then the flattest blocks change twice as much as they vary between samples."""
    changed, detail = (block_means(np.square(np.diff(plane, 2, axis=1))) for plane in (difference, picture))
    textured = detail > 0.05
    if not textured.any():
        return bool(changed.any())
    flattest = textured & (detail <= np.quantile(detail[textured], 0.2))
    return bool(np.median(changed[flattest] / detail[flattest]) > 0.7)


def _is_movement(difference: Floats, picture: Floats) -> bool:
    """Tell whether small shifts, each of a few blocks, explain the difference."""
    products = gradient_products(
        2 * picture + difference, difference, lambda one: cv2.blur(block_means(one), (3, 3)).astype(np.float64)
    )
    dx, dy = products.shifts(1e-3 * products.xx + 2.5e-4, 1e-3 * products.yy + 2.5e-4)
    return bool(np.sum(dx * products.xt + dy * products.yt) > 0.35 * products.tt.sum())
