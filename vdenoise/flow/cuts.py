"""Scene cuts, found on thumbnails.

A cut is a frame that motion cannot make from the one before, and that stands out from its neighbours in this. The
second condition lets noise, fades and fast motion pass, as they change every frame about equally.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import cv2
import numpy as np

from vdenoise.flow.dense import destinations
from vdenoise.flow.dis import fast_dis_flow
from vdenoise.flow.resampling import sampled, shrunk
from vdenoise.frames import Floats, Planes
from vdenoise.robust import median_magnitude

_THUMBNAIL_AREA = 64 * 40
_LONGEST_FLASH = 2
_FRAMES_KEPT = _LONGEST_FLASH + 1
_SAME_SCENE = 0.6  # The correlation of detail, after motion, above which two frames show one scene.
_STANDS_OUT = 2.5  # Times the residual between the frames on one side.
_LEAST_CHANGE = 4.0  # Squared levels.


def mark_cuts(frames: Iterable[Planes]) -> Iterator[tuple[Planes, bool]]:
    """Yield each frame, and whether it starts a scene, as the first one does. This reads a few frames ahead."""
    waiting: list[Planes] = []
    past: list[Floats] = []
    coming: list[Floats] = []
    for frame in chain(frames, [None] * _LONGEST_FLASH):
        if frame is not None:
            waiting.append(frame)
            coming.append(_thumbnail(frame[0]))
        if waiting and (frame is None or len(waiting) > _LONGEST_FLASH):
            yield waiting.pop(0), not past or _is_cut(past, coming)
            past = [*past, coming.pop(0)][-_FRAMES_KEPT:]


def _thumbnail(luma: Floats) -> Floats:
    return shrunk(luma, min(max(round(np.sqrt(luma.size / _THUMBNAIL_AREA)), 2), *luma.shape))


def _is_cut(past: list[Floats], coming: list[Floats]) -> bool:
    """Tell whether a scene ends with the last of `past`."""
    jump = _change(past[-1], coming[0])
    nearby = [_change(*pair) for side in (past, coming) for pair in pairwise(side)]
    # The calmer side sets the bar, so that neither a second cut nearby nor a busy scene hides this one.
    usual = min(nearby, default=0.0)
    if (
        jump < _LEAST_CHANGE
        or jump < 1.3 * usual
        or (coming[0].size < 16 and jump < 400 + 20 * max(nearby, default=jump))
    ):
        return False
    alike, residual = _match(past[-1], coming[0])
    if alike or residual < _LEAST_CHANGE:
        return False
    sides = [_match(*pair)[1] for pair in (past[-2:], coming[:2]) if len(pair) == 2]
    if not _stands_out(
        residual, sides or [2 * (_noise_variance(past[-1]) + _noise_variance(coming[0]))], coming[0].size
    ):
        return False
    return not _is_flash(past, coming, residual) and not _is_fade(past, coming)


def _stands_out(residual: float, sides: list[float], samples: int) -> bool:
    """Tell whether a residual is far above one side's or, as heavy noise allows no more, clearly above both sides'."""
    chance = 1 + 10 / np.sqrt(samples)
    return residual > chance * min(_STANDS_OUT * min(sides), 1.3 * max(sides) if len(sides) == 2 else np.inf)


def _is_flash(past: list[Floats], coming: list[Floats], residual: float) -> bool:
    """Tell whether the scene goes on after a gap of a frame or two that includes this change."""
    gaps = [(back, on) for back in range(len(past)) for on in range(len(coming)) if 0 < back + on <= _LONGEST_FLASH]
    matches = (_match(past[-1 - back], coming[on]) for back, on in gaps)
    return any(alike or left < residual / 10 for alike, left in matches)


def _is_fade(past: list[Floats], coming: list[Floats]) -> bool:
    """Tell whether the brightness takes a like step just before or after, as at the blank end of a fade."""
    steps = np.diff([thumbnail.mean() for thumbnail in (*past[-2:], *coming[:2])])
    own = steps[min(len(past), 2) - 1]
    blank = min(past[-1].std(), coming[0].std()) < 0.85 * max(past[-1].std(), coming[0].std())
    return bool(blank and abs(own) > 1 and np.sum(np.abs(steps / own - 1) < 0.6) > 1)


def _change(first: Floats, second: Floats) -> float:
    return cv2.norm(first, second, cv2.NORM_L2SQR) / first.size


def _noise_variance(thumbnail: Floats) -> float:
    """Estimate roughly the variance of a thumbnail's noise."""
    return median_magnitude(thumbnail - cv2.blur(thumbnail, (3, 3))) ** 2


def _match(first: Floats, second: Floats) -> tuple[bool, float]:
    """Align two thumbnails. Return whether they show the same detail, and their mean squared difference."""
    moved = sampled(second, *destinations(fast_dis_flow(_standardised(first), _standardised(second), blur=7)))
    one, other = (_standardised(_detail(thumbnail)) for thumbnail in (first, moved))
    return float(np.mean(one * other)) > _SAME_SCENE, min(_change(first, moved), _change(first, second))


def _detail(thumbnail: Floats) -> Floats:
    """Return the band-passed detail, without bars, and compressed so that no single edge decides."""
    detail = cv2.GaussianBlur(thumbnail, (3, 3), 0.7) - cv2.blur(thumbnail, (7, 7))
    detail -= detail.mean(axis=0)
    detail -= detail.mean(axis=1, keepdims=True)
    return np.asarray(np.tanh(_standardised(np.asarray(detail, np.float32))), np.float32)


def _standardised(values: Floats) -> Floats:
    mean, deviation = (float(moment[0, 0]) for moment in cv2.meanStdDev(values))
    return (values - mean) / (deviation + 1e-3)
