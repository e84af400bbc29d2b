"""The features of a dirt candidate that come from the other candidates, in its own frame and in those nearby.

Dirt falls anywhere and resembles nothing near it, whereas spray keeps together, rain is parallel, and a ball flies in a
line.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.stages.film.candidates import DirtCandidates, Features

_CROWD_RADIUS = 18.0  # Pixels.
_FASTEST = 48.0  # Pixels a frame.


def context_features(own: DirtCandidates, nearby: Mapping[int, DirtCandidates | None]) -> Features:
    """Return these features for one frame's candidates. `nearby` has those of the other frames, by offset."""
    # The frames before a reference is reached repeat this one, and have the same dirt.
    earlier, later = min(*own.references, 0), max(*own.references, 0)
    nearest = min(map(abs, own.references)) if earlier * later == 0 else 0
    distinct = [at for at in nearby if (abs(at) >= nearest if nearest else not earlier < at < later)]
    others = [one for at in distinct if (one := nearby[at])]
    table = _table(own)
    crowds = np.zeros((2, len(table), 3), np.float32)
    crowding(table, table, crowds[0])
    crowding(table, np.concatenate([table[:0], *map(_table, others)]), crowds[1])
    crowds[0] -= 1  # Itself.
    crowds[1] /= max(len(distinct), 1)
    expected = crowds[..., 2] * 2 * np.pi * _CROWD_RADIUS**2 / (own.frame_area / own.unit**2)
    crowded = np.log((np.maximum(crowds[..., 0], 0) + 0.3) / (np.maximum(expected, 0) + 0.3))
    straight, turned, matched = _best_trajectories(own, table, nearby).T
    peers = np.equal.outer(own.is_light, own.is_light) * _strength(own, 8)
    usually_straight, usually_turned = (peers @ one / (peers.sum(axis=1) + 2) for one in (straight, turned))
    return {
        "crowding in its frame": crowded[0],
        "crowding in other frames": crowded[1],
        "recurrence in place": np.log1p(5 * crowds[1, :, 1]),
        "on a trajectory": straight * (1 - usually_turned),
        "on a trajectory beyond chance": np.maximum(straight - turned, 0),
        "matched on both sides": matched * (1 - np.sqrt(usually_turned)),
        "others on trajectories": np.maximum(usually_straight - usually_turned, 0),
        "parallel to others": _parallelism([own, *others]),
    }


def _strength(candidates: DirtCandidates, full: float) -> np.ndarray:
    """Return a weight for each candidate, which reaches 1 where its contrast is `full` times the noise."""
    return np.asarray(np.minimum(np.exp(candidates.features["contrast"]) / full, 1) ** 2)


def _table(candidates: DirtCandidates) -> Floats:
    """Return a row for each candidate: x and y in standard pixels, contrast, the log of the area, and tone."""
    columns = candidates.places / candidates.unit, candidates.contrasts, np.log(candidates.areas + 3), candidates.tones
    return np.column_stack(columns).astype(np.float32)


def _best_trajectories(own: DirtCandidates, table: Floats, nearby: Mapping[int, DirtCandidates | None]) -> Floats:
    """Return the best scores of `trajectories`: through both references, or through one and on to its own."""
    pairs = {own.references}
    for offset in own.references:
        if other := nearby.get(offset):
            pairs |= {(offset, offset + further) for further in other.references if further * offset > 0}
    best, found = np.zeros((2, len(table), 3), np.float32)
    for near, far in pairs:
        if near != far and (first := nearby.get(near)) and (second := nearby.get(far)):
            trajectories(table, _table(first), _table(second), near, far, found)
            np.maximum(best, found, out=best)
    return np.asarray(best)


def _parallelism(frames: Sequence[DirtCandidates]) -> np.ndarray:
    """Return how far each candidate of the first frame lies along the slant that is usual for its polarity."""
    streaks, is_light = (
        np.concatenate([one.streaks for one in frames]),
        np.concatenate([one.is_light for one in frames]),
    )
    weight = np.concatenate([_strength(one, 5) for one in frames])
    weight *= streaks.real < 0.9 * np.abs(streaks)  # A tape's dropouts are parallel too, but level.
    dark, light = (np.sum((weight * streaks)[side]) / (weight[side].sum() + 15) for side in (~is_light, is_light))
    usual = np.where(frames[0].is_light, light, dark)
    return np.asarray(np.maximum((frames[0].streaks * usual.conj()).real, 0))


@helper
def _similarity(one: Floats, other: Floats) -> float:
    """Return from 0 to 1 how alike two rows of `_table` are in contrast, tone and size."""
    if one[2] * other[2] <= 0:
        return 0.0
    contrast = abs(one[2] - other[2]) / abs(one[2] + other[2])
    apart = (min(contrast, abs(one[4] - other[4]) / abs(one[2] + other[2]) + 0.4 * contrast) / 0.2) ** 2
    return 1 / (1 + apart + ((one[3] - other[3]) / 0.6) ** 2) ** 2  # type: ignore[no-any-return]


@kernel
def crowding(own: Floats, others: Floats, out: Floats) -> None:
    """Count for each candidate the others of like strength that are near it, right at it, and anywhere."""
    for index in range(len(own)):
        near = here = anywhere = 0.0
        for other in range(len(others)):
            ratio = others[other, 2] / own[index, 2]
            weight = min(ratio * ratio, 1.0) * (1.0 if ratio > 0 else 0.5)
            distance = (others[other, 0] - own[index, 0]) ** 2 + (others[other, 1] - own[index, 1]) ** 2
            near += weight * max(1 - distance / (6 * _CROWD_RADIUS**2), 0) ** 2
            here += weight * max(1 - distance / 150, 0) ** 2
            anywhere += weight
        out[index, 0], out[index, 1], out[index, 2] = near, here, anywhere


@kernel
def trajectories(own: Floats, first: Floats, second: Floats, first_time: int, second_time: int, out: Floats) -> None:
    """Score how well each candidate lines up with similar ones in two other frames, so many frames later.

    The three scores are for a straight line, for a right angle (which only chance gives), and for similarity alone.
    """
    for index in range(len(own)):
        straight = turned = matched = 0.0
        for one in range(len(first)):
            dx, dy = (first[one, 0] - own[index, 0]) / first_time, (first[one, 1] - own[index, 1]) / first_time
            speed = np.sqrt(dx * dx + dy * dy)
            alike = _similarity(own[index], first[one]) if speed <= _FASTEST else 0.0
            if alike < 0.05:
                continue
            slack = ((2 + 0.12 * speed) * max(abs(second_time), 1.5)) ** 2
            for other in range(len(second)):
                x, y = second[other, 0] - own[index, 0], second[other, 1] - own[index, 1]
                if x * x + y * y > (_FASTEST * second_time) ** 2:
                    continue
                both = np.sqrt(alike * _similarity(own[index], second[other]))
                matched = max(matched, both)
                straight = max(
                    straight, both * (1 - ((x - dx * second_time) ** 2 + (y - dy * second_time) ** 2) / slack)
                )
                turned = max(turned, both * (1 - ((x + dy * second_time) ** 2 + (y - dx * second_time) ** 2) / slack))
        out[index, 0], out[index, 1], out[index, 2] = np.sqrt(straight), np.sqrt(turned), matched
