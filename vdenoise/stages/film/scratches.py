"""Choosing the lines of a frame that are scratches.

A line is suspect if the frames around do not have it where the picture's motion leads. It is then tracked through them
by itself. A pole moves as the picture does, give or take a steady parallax; a scratch wobbles, jumps, or stands still.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.dense import destinations
from vdenoise.frames import Floats, Planes
from vdenoise.stages.film.erasing import Line, erased
from vdenoise.stages.film.ridges import Strips, best_paths, gaps, ridge_heights
from vdenoise.stages.protocol import Window

_USUAL, _STRONGEST = 1.0, 4.0  # A strip counts for a line by its height between these, in deviations.
_CONVINCING = 0.4
_SHORTEST = 0.25  # Of the frame's height.
_STEEPEST = 0.06  # Pixels across for each row.
_FAINTEST = 1.5  # Levels.
_GRID = 24  # Pixels.
_LEAST_NEW = 0.12  # The share of a long scratch's strength that the frames around must lack.
_FASTEST = 12.0  # The parallax that is sought, in pixels a frame.
_WOBBLE, _STILL, _MARGIN, _BLUR = 0.3, 0.25, 12, 9  # Pixels.
_WHOLE = 0.92  # Of the frame's height. Few real lines run from top to bottom.


class _Neighbour(NamedTuple):
    """A frame `time` later, and where in its strips each sample of the own frame has gone."""

    time: int
    strips: Strips
    x: Floats
    y: Floats


def descratched(window: Window, sensitivity: float) -> Planes:
    frame, own = window.noisy[window.own.start], window.evidence[window.own.start]
    neighbours = _neighbours(window.evidence, window.own.start)
    if len(neighbours) < 2:
        return frame
    moved = [_at(one.strips.luma, one.x, one.y) for one in neighbours[:: 1 + (len(neighbours) > 6)]]
    news = own.luma - np.sort(moved, axis=0)[(len(moved) - 1) // 2 : len(moved) // 2 + 1].mean(axis=0)
    new_ridges, unrest, clutter = ridge_heights(news), _roughness(news), _roughness(own.luma)
    for sign in (1, -1):
        ridges, new = sign * own.ridges, sign * new_ridges
        # A line that wanders slowly, or draws the flow along, is hardly new. It must stand out from the picture itself.
        clarity = np.maximum(np.minimum(new, 1.5 * ridges) / unrest, 0.6 * ridges / clutter)
        for first, path in best_paths(np.clip(clarity, 0, _STRONGEST) - _USUAL, _CONVINCING * len(news) / sensitivity):
            strips, columns = _whole_line(ridges, new, first, path)
            if (
                len(strips) < _SHORTEST * len(news)
                or np.ptp(columns) > _STEEPEST * len(frame[0]) * len(strips) / len(news) + 1
            ):
                continue
            x, y = columns.astype(np.float32)[:, None], strips.astype(np.float32)[:, None]
            least_new = _LEAST_NEW * (len(news) / len(strips)) ** 1.5
            novelty = sensitivity * float(np.median(_at(new, x, y))) / max(float(np.median(_at(ridges, x, y))), 1e-6)
            if novelty > least_new and _is_scratch(
                own, neighbours, sign, x, y, _at(clarity, x, y), novelty, sensitivity
            ):
                top, bottom = strips[0] / len(news), (strips[-1] + 1) / len(news)
                course = np.polyfit((strips + 0.5) / len(news), columns + 0.5, 2)
                line = Line(course, top, bottom, gaps(news.shape[1])[-1], sign)
                frame = erased(frame, line)
    return frame


def _roughness(strips: Floats) -> Floats:
    """The usual size of fine detail nearby. One strong line hardly raises it."""
    detail = np.abs(strips - cv2.blur(strips, (7, 1)))
    return np.asarray(cv2.blur(np.minimum(detail, 1.5 * cv2.blur(detail, (51, 1))), (51, 3)) * 1.3 + 0.4 * _FAINTEST)


def _at(plane: Floats, x: Floats, y: Floats) -> Floats:
    return np.asarray(cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), np.float32)


def _neighbours(frames: Sequence[Strips], own: int) -> list[_Neighbour]:
    found = []
    for step, stop in ((1, len(frames)), (-1, -1)):
        x, y = destinations(np.zeros_like(frames[own].forward))
        for index in range(own + step, stop, step):
            shift = _at(frames[index].forward if step > 0 else frames[index + 1].backward, x, y)
            x, y = x + shift[..., 0], y + shift[..., 1]
            found.append(_Neighbour(index - own, frames[index], x, y))
    return found


def _whole_line(ridges: Floats, new_ridges: Floats, first: int, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The strips that the line runs through, also where the flow has followed it, and its column in each."""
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
    own: Strips,
    neighbours: list[_Neighbour],
    sign: int,
    x: Floats,
    y: Floats,
    clarity: Floats,
    novelty: float,
    sensitivity: float,
) -> bool:
    """Tell whether a line is a scratch. `novelty` is the share of its strength that the frames around lack."""
    height = float(np.median(sign * _at(own.ridges, x, y)))
    length, faint_parts = len(y) / len(own.luma), float(np.quantile(clarity, 0.25)) * sensitivity
    # The shorter a line, the more of the picture's own details look like it.
    if height < _FAINTEST / sensitivity or faint_parts < (0.4 if length > 0.6 else 1.2 if length > 0.45 else 4):
        return False
    if length < _WHOLE and novelty < 0.4:
        return False
    gap = np.float32(gaps(own.luma.shape[1])[-1] + 2)
    if abs(np.median(np.subtract(_at(own.luma, x + gap, y), _at(own.luma, x - gap, y)))) > height:
        return False  # It is the halo of an edge, such as the frame's own.
    unit = max(1.0, own.luma.shape[1] / 720)
    times = np.array([0, *(one.time for one in neighbours)])
    # The flow is believed where there is something to see beside the line.
    aside = x + np.array([-12, -9, -6, 6, 9, 12], np.float32) * np.float32(unit)
    down = np.broadcast_to(y, aside.shape).copy()
    texture = np.abs(_at(own.luma, aside + 1, down) - _at(own.luma, aside - 1, down))
    weights = np.minimum(texture, 2 * texture.mean()) ** 2 + 1e-6
    picture = np.array([0, *(_weighted_median(_at(one.x, aside, down) - aside, weights) for one in neighbours)])
    reach = int(_FASTEST * unit * max(np.abs(times).max(), 2)) + 4
    offsets = np.arange(-reach, reach + 1, dtype=np.float32)
    rows = np.broadcast_to(y, (len(y), len(offsets))).copy()
    profiles = np.array(
        [
            np.clip(sign * _at(one.ridges, x + offsets + np.float32(shift), rows) / height, -0.5, 1.5).mean(axis=0)
            for one, shift in zip([own, *(one.strips for one in neighbours)], picture, strict=True)
        ]
    )
    beside = profiles[0, reach - round(_GRID * unit) : reach + round(_GRID * unit) + 1] > 0.55
    if np.count_nonzero(np.diff(beside.astype(int), prepend=0) > 0) > 2:
        return False  # One of a row, as in a fence or a facade, which cannot be tracked.
    drifts, seen = _tracked(profiles, times, reach, unit)
    visible = np.abs(x.mean() + picture + drifts - own.luma.shape[1] / 2) < own.luma.shape[1] / 2 - 3
    near = np.abs(offsets + picture[:, None]) <= unit * (2 + 1.5 * np.abs(times))[:, None]
    lasts = np.mean((profiles * near).max(axis=1)[1:] > 0.45)
    if seen.sum() < max(0.7 * visible.sum(), 3):  # It jumps about, or comes and goes.
        is_plain = length > 0.5 and faint_parts > 2.2 and np.ptp(x) < 0.12 * unit * len(x) + 1
        is_plain &= min(x.min(), own.luma.shape[1] - x.max()) > _MARGIN * unit  # Or it has just come into the frame.
        is_lone = is_plain and not _is_blurred_nearby(own, neighbours, picture[1:], sign, x, y, unit)
        return bool(visible.sum() >= 3 and novelty > 0.6 and (lasts > 0.6 or is_lone))
    if length < _WHOLE and faint_parts < 3.5 and np.std((picture + drifts)[seen]) < _STILL * unit:
        return False  # Film weaves a little. This is rather a thing that the camera follows.
    wobble = _WOBBLE * unit * max(0.62 / length, 1) ** 1.7 / np.sqrt(sensitivity)
    return _moves_like_a_scratch(times[seen], picture[seen], drifts[seen], wobble)


def _is_blurred_nearby(
    own: Strips, neighbours: list[_Neighbour], shifts: np.ndarray, sign: int, x: Floats, y: Floats, unit: float
) -> bool:
    """Tell whether the frames around have the line's light too, only spread out, as shake does to a highlight."""
    half = round(_BLUR * unit)
    across = (x + np.arange(-half, half + 1)).astype(np.float32)
    down = np.broadcast_to(y, across.shape).copy()
    others = [
        _at(one.strips.luma, across + np.float32(shift), down) for one, shift in zip(neighbours, shifts, strict=True)
    ]
    excess = sign * np.median(_at(own.luma, across, down) - np.median(others, axis=0), axis=0)
    excess -= (excess[:2].mean() + excess[-2:].mean()) / 2
    return bool(excess.sum() < 0.5 * np.maximum(excess, 0).sum())


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, axis=None)
    sums = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order[np.searchsorted(sums, sums[-1] / 2)]])


def _tracked(profiles: np.ndarray, times: np.ndarray, reach: int, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """In each frame, how far the line has drifted over the picture, and whether it was seen near a steady course."""
    slack = round(2 * unit)
    speeds = np.arange(-(reach - 4 - slack), reach - 3 - slack) / np.abs(times).max()
    courses = np.rint(times[:, None] * speeds).astype(int) + reach
    frames = np.arange(len(times))[:, None]
    fits = np.minimum(cv2.dilate(profiles, np.ones((1, 3))) + profiles, 2)[frames, courses].mean(axis=0)
    near = courses[:, np.argmax(fits - 0.01 * np.abs(speeds))][:, None] + np.arange(-slack, slack + 1)
    peaks = near[frames[:, 0], profiles[frames, near].argmax(axis=1)]
    around = np.maximum(profiles[frames, peaks[:, None] + np.arange(-2, 3)] - 0.1, 1e-6)
    return peaks - reach + around @ np.arange(-2, 3) / around.sum(axis=1), around[:, 2] > 0.3


def _moves_like_a_scratch(times: np.ndarray, picture: np.ndarray, drifts: np.ndarray, wobble: float) -> bool:
    """`picture` is how far the picture has moved at each time, and `drifts` how much further the line has."""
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
