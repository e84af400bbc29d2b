"""Choosing the lines of a frame that are scratches.

A line is a candidate if the frames around lack it where the picture's motion leads. It is then tracked through them by
itself. A pole moves as the picture does, give or take a steady parallax; a scratch wobbles, jumps, or stands still.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.dense import FlowToNeighbours, destinations
from vdenoise.flow.resampling import sampled_linearly as sample
from vdenoise.frames import Floats, Planes
from vdenoise.robust import trimmed_mean, weighted_median
from vdenoise.stages.film.ridges import RidgeMap, best_paths, ridge_heights, side_distances
from vdenoise.stages.film.scratch_removal import ScratchLine, erased
from vdenoise.stages.protocol import Window

_NEUTRAL, _STRONGEST = 1.0, 4.0  # A strip counts for a line by its height between these, in deviations.
_LEAST_GAIN = 0.4
_SHORTEST = 0.25  # Of the frame's height.
_STEEPEST = 0.06  # Pixels across for each row.
_FAINTEST = 1.5  # Levels.
_FENCE_RANGE = 24  # Pixels.
_LEAST_NEW = 0.12  # The share of a long scratch's strength that the frames around must lack.
_FASTEST = 12.0  # The parallax that is sought, in pixels a frame.
_WOBBLE, _STILL, _MARGIN, _BLUR = 0.3, 0.25, 12, 9  # Pixels.
_FULL_HEIGHT = 0.92  # Of the frame's height. Few real lines run from top to bottom.


class _Neighbour(NamedTuple):
    """A frame `time` later, and where in its strips each sample of the own frame has gone."""

    time: int
    strips: RidgeMap
    x: Floats
    y: Floats


def descratched(window: Window, sensitivity: float) -> Planes:
    """Return the window's own frame without its scratches. The evidence holds each frame's `RidgeMap`."""
    frame, own = window.noisy[window.own.start], window.evidence[window.own.start]
    neighbours = _neighbours(window.evidence, window.own.start)
    if len(neighbours) < 2:
        return frame
    moved = [sample(one.strips.luma, one.x, one.y) for one in neighbours[:: 1 + (len(neighbours) > 6)]]
    outer = (len(moved) - 1) // 2  # This gives the median, faster than `np.median` does.
    residual = own.luma - trimmed_mean(np.array(moved), outer, outer)
    new_ridges, residual_roughness, clutter = ridge_heights(residual), _roughness(residual), _roughness(own.luma)
    count, width = own.luma.shape
    for sign in (1, -1):
        ridges, new = sign * own.ridges, sign * new_ridges
        # A line that wanders slowly, or draws the flow along, is hardly new. It must stand out from the picture itself.
        clarity = np.maximum(np.minimum(new, 1.5 * ridges) / residual_roughness, 0.6 * ridges / clutter)
        for first, path in best_paths(np.clip(clarity, 0, _STRONGEST) - _NEUTRAL, _LEAST_GAIN * count / sensitivity):
            strips, columns = _whole_line(ridges, new, first, path)
            if len(strips) < _SHORTEST * count or np.ptp(columns) > _STEEPEST * len(frame[0]) * len(strips) / count + 1:
                continue
            x, y = columns.astype(np.float32)[:, None], strips.astype(np.float32)[:, None]
            novelty = (
                sensitivity * float(np.median(sample(new, x, y))) / max(float(np.median(sample(ridges, x, y))), 1e-6)
            )
            is_new = novelty > _LEAST_NEW * (count / len(strips)) ** 1.5
            if is_new and _is_scratch(own, neighbours, sign, x, y, sample(clarity, x, y), novelty, sensitivity):
                top, bottom = strips[0] / count, (strips[-1] + 1) / count
                course = np.polyfit((strips + 0.5) / count, columns + 0.5, 2)
                frame = erased(frame, ScratchLine(course, top, bottom, side_distances(width)[-1], sign))
    return frame


def _roughness(strips: Floats) -> Floats:
    """Return the usual size of fine detail nearby. One strong line hardly raises it."""
    detail = np.abs(strips - cv2.blur(strips, (7, 1)))
    return np.asarray(cv2.blur(np.minimum(detail, 1.5 * cv2.blur(detail, (51, 1))), (51, 3)) * 1.3 + 0.4 * _FAINTEST)


def _neighbours(frames: Sequence[RidgeMap], own: int) -> list[_Neighbour]:
    """Return the later frames and then the earlier ones, each side from near to far."""
    flows = FlowToNeighbours([frame.motion for frame in frames], own, frames[own].luma.shape)
    times = *range(1, len(frames) - own), *range(-1, -own - 1, -1)
    return [_Neighbour(time, frames[own + time], *destinations(flows.on_own_grid(time))) for time in times]


def _whole_line(ridges: Floats, new_ridges: Floats, first: int, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the strips that the line runs through, also where the flow has followed it, and its column in each."""
    every, last = np.arange(len(ridges)), ridges.shape[1] - 1
    strips = every[first : first + len(path)]
    if len(path) < 3:
        return every[:0], path[:0]
    height = np.median(ridges[strips, path])
    columns = np.polyval(np.polyfit(strips, path, 1), every)
    for _ in range(2):
        near = np.clip(np.rint(columns).astype(int)[:, None] + [-1, 0, 1], 0, last)
        around = np.clip(ridges[every[:, None], near], 0, None)
        presence = np.minimum(around.max(axis=1) / max(height, 1e-6), 1)
        sums = np.concatenate([[0], np.cumsum(presence - 0.4)])
        start, stop = np.unravel_index(np.argmax(np.triu(sums - sums[:, None])), (len(sums), len(sums)))
        if stop - start < 3:
            return every[:0], columns[:0]
        strips = every[start:stop]
        around = np.clip(around + new_ridges[every[:, None], near], 0, None) + 1e-6
        centres = np.sum(around * near, axis=1) / around.sum(axis=1)
        columns = np.polyval(
            np.polyfit(strips, centres[strips], 1 + (len(strips) > 16), w=presence[strips] + 0.05), every
        )
    return strips, np.clip(columns[strips], 0, last)


def _is_scratch(
    own: RidgeMap,
    neighbours: list[_Neighbour],
    sign: int,
    x: Floats,
    y: Floats,
    clarity: Floats,
    novelty: float,
    sensitivity: float,
) -> bool:
    """Tell whether a line is a scratch. `novelty` is the share of its strength that the frames around lack."""
    height = float(np.median(sign * sample(own.ridges, x, y)))
    length, faint_parts = len(y) / len(own.luma), float(np.quantile(clarity, 0.25)) * sensitivity
    # The shorter a line, the more of the picture's own details look like it.
    if height < _FAINTEST / sensitivity or faint_parts < (0.4 if length > 0.6 else 1.2 if length > 0.45 else 4):
        return False
    if length < _FULL_HEIGHT and novelty < 0.4:
        return False
    gap = np.float32(side_distances(own.luma.shape[1])[-1] + 2)
    if abs(np.median(np.subtract(sample(own.luma, x + gap, y), sample(own.luma, x - gap, y)))) > height:
        return False  # It is the halo of an edge, such as the frame's own.
    unit = max(1.0, own.luma.shape[1] / 720)
    times = np.array([0, *(one.time for one in neighbours)])
    # The flow is believed where there is something to see beside the line.
    aside = x + np.array([-12, -9, -6, 6, 9, 12], np.float32) * np.float32(unit)
    down = np.broadcast_to(y, aside.shape).copy()
    texture = np.abs(sample(own.luma, aside + 1, down) - sample(own.luma, aside - 1, down))
    weights = np.minimum(texture, 2 * texture.mean()) ** 2 + 1e-6
    picture = np.array([0, *(weighted_median(sample(one.x, aside, down) - aside, weights) for one in neighbours)])
    radius = int(_FASTEST * unit * max(np.abs(times).max(), 2)) + 4
    offsets = np.arange(-radius, radius + 1, dtype=np.float32)
    rows = np.broadcast_to(y, (len(y), len(offsets))).copy()
    profiles = np.array(
        [
            np.clip(sign * sample(one.ridges, x + offsets + np.float32(shift), rows) / height, -0.5, 1.5).mean(axis=0)
            for one, shift in zip([own, *(one.strips for one in neighbours)], picture, strict=True)
        ]
    )
    beside = profiles[0, radius - round(_FENCE_RANGE * unit) : radius + round(_FENCE_RANGE * unit) + 1] > 0.55
    if np.count_nonzero(np.diff(beside.astype(int), prepend=0) > 0) > 2:
        return False  # One of a row, as in a fence or a facade, which cannot be tracked.
    drifts, seen = _tracked(profiles, times, radius, unit)
    visible = np.abs(x.mean() + picture + drifts - own.luma.shape[1] / 2) < own.luma.shape[1] / 2 - 3
    near = np.abs(offsets + picture[:, None]) <= unit * (2 + 1.5 * np.abs(times))[:, None]
    lasts = np.mean((profiles * near).max(axis=1)[1:] > 0.45)
    if seen.sum() < max(0.7 * visible.sum(), 3):  # It jumps about, or comes and goes.
        is_plain = length > 0.5 and faint_parts > 2.2 and np.ptp(x) < 0.12 * unit * len(x) + 1
        is_plain &= min(x.min(), own.luma.shape[1] - x.max()) > _MARGIN * unit  # Or it has just come into the frame.
        is_lone = is_plain and not _is_blurred_nearby(own, neighbours, picture[1:], sign, x, y, unit)
        return bool(visible.sum() >= 3 and novelty > 0.6 and (lasts > 0.6 or is_lone))
    if length < _FULL_HEIGHT and faint_parts < 3.5 and np.std((picture + drifts)[seen]) < _STILL * unit:
        return False  # Film weaves a little. This is rather a thing that the camera follows.
    wobble = _WOBBLE * unit * max(0.62 / length, 1) ** 1.7 / np.sqrt(sensitivity)
    return _moves_like_a_scratch(times[seen], picture[seen], drifts[seen], wobble)


def _is_blurred_nearby(
    own: RidgeMap, neighbours: list[_Neighbour], shifts: np.ndarray, sign: int, x: Floats, y: Floats, unit: float
) -> bool:
    """Tell whether the frames around have the line's light too, only spread out, as shake does to a highlight."""
    half = round(_BLUR * unit)
    across = (x + np.arange(-half, half + 1)).astype(np.float32)
    down = np.broadcast_to(y, across.shape).copy()
    others = [
        sample(one.strips.luma, across + np.float32(shift), down) for one, shift in zip(neighbours, shifts, strict=True)
    ]
    excess = sign * np.median(sample(own.luma, across, down) - np.median(others, axis=0), axis=0)
    excess -= (excess[:2].mean() + excess[-2:].mean()) / 2
    return bool(excess.sum() < 0.5 * np.maximum(excess, 0).sum())


def _tracked(profiles: np.ndarray, times: np.ndarray, radius: int, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return for each frame how far the line has drifted over the picture, and whether it was near a steady course."""
    slack = round(2 * unit)
    speeds = np.arange(-(radius - 4 - slack), radius - 3 - slack) / np.abs(times).max()
    courses = np.rint(times[:, None] * speeds).astype(int) + radius
    frames = np.arange(len(times))[:, None]
    fits = np.minimum(cv2.dilate(profiles, np.ones((1, 3))) + profiles, 2)[frames, courses].mean(axis=0)
    near = courses[:, np.argmax(fits - 0.01 * np.abs(speeds))][:, None] + np.arange(-slack, slack + 1)
    peaks = near[frames[:, 0], profiles[frames, near].argmax(axis=1)]
    around = np.maximum(profiles[frames, peaks[:, None] + np.arange(-2, 3)] - 0.1, 1e-6)
    return peaks - radius + around @ np.arange(-2, 3) / around.sum(axis=1), around[:, 2] > 0.3


def _moves_like_a_scratch(times: np.ndarray, picture: np.ndarray, drifts: np.ndarray, wobble: float) -> bool:
    """Tell whether a line moves independently of the picture.

    `picture` is how far the picture has moved at each time, and `drifts` how much further the line has.
    """
    places = picture + drifts
    courses = np.stack([places, picture, drifts], axis=1)
    steady = np.polyfit(times, courses, 1)
    speed, pan, _ = steady[0]
    jitter, shake, unsteadiness = np.std(courses - times[:, None] * steady[0], axis=0)
    travel = np.std(times) * abs(speed)
    shares_the_shake = shake > wobble and jitter > 1.25 * unsteadiness
    passes_by = abs(speed) > 4.5 * wobble and min(jitter, unsteadiness) < 0.2 * travel
    if shares_the_shake or passes_by:
        return False
    unsure = wobble + 0.08 * min(np.std(picture), np.std(places))
    if speed * pan > 0 and abs(pan) > 0.1 and 0.4 < speed / pan < 6:
        # It has parallax, as a pole has. Where poles cross, their tracks swerve for a frame or two, but do not tremble.
        trembling = np.median(np.abs(np.diff(courses[np.argsort(times)], 2, axis=0)), axis=0)[[0, 2]].min()
        return bool(min(jitter, unsteadiness) > unsure * (1 if trembling > 1.7 * wobble else 2.8))
    return bool(unsteadiness > unsure or np.std(drifts) > 2 * wobble)
