"""Which suspects are dirt.

A suspect must pass three tests: that the motion around it was followed, that it is not one moving thing, and that it is
not one of a swarm. The log of the odds of each is a weighted sum of clues, its own and those from the frames around.
Dirt falls anywhere and has no relatives, whereas spray keeps together, rain is parallel, and a ball flies in a line.
The last clues say how dirty the film is, so a doubtful spot is repaired on a dirty film and left on a clean one.
`python -m benchmarks.spot_weights` fits the weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.stages.film.suspects import Suspects

# Each clue's weight in each test. A clue that has no part in a test has a zero there.
WEIGHTS = {
    "contrast": (0.69, -0.45, -0.69),
    "area": (0.2, -0.07, 0.74),
    "area beyond a speck's": (-0.01, -4.57, 0.0),
    "mismatch of the better reference": (-0.95, 0.0, -0.01),
    "mismatch of the worse reference": (-0.52, -1.89, 0.0),
    "mismatch beyond the neighbourhood's": (-0.66, 0.0, 0.0),
    "disagreement of the references": (-0.01, -1.11, 0.0),
    "largest mismatches": (-0.01, -0.16, 0.0),
    "missing from the likelier reference": (2.21, 1.84, 3.74),
    "missing from the other reference": (0.29, 1.84, 0.0),
    "unlike anything in the references": (2.33, 0.61, 0.0),
    "wake": (-0.01, -0.01, -0.03),
    "joined to its surroundings": (-2.64, -1.43, 0.0),
    "uneven": (-0.01, -1.14, 0.0),
    "stands out in its own frame": (0.52, 0.0, 0.0),
    "heightens what was there": (-0.26, 0.0, -6.31),
    "detail behind it": (-0.64, 0.0, 0.0),
    "skirt": (3.07, 0.0, 0.0),
    "far from black or white": (-5.33, 0.0, 0.0),
    "at a scene's end": (-0.26, -0.85, 0.0),
    "crowded in its frame": (-0.32, 0.0, -0.72),
    "crowded in other frames": (-0.01, -2.55, -0.26),
    "recurs in place": (-0.01, 0.0, -0.35),
    "in flight": (0.0, -0.04, -4.03),
    "in flight beyond chance": (0.0, -0.01, -0.88),
    "has its like on both sides": (0.0, -0.01, -0.01),
    "others fly": (0.0, 0.0, -6.96),
    "parallel to others": (0.0, 0.0, -10.33),
    "among parallel streaks": (0.0, 0.0, -0.01),
    "constant": (-5.53, -4.64, -0.25),
    "dirtiness": (0.01, 0.29, 0.01),
    "dirtiness of its polarity": (0.38, 0.0, 2.59),
}

_CLEAN, _USUAL, _FILTHY = 0.15, 1.5, 4.0  # Spots in a frame.
_CROWD = 18.0  # Pixels.
_FASTEST = 48.0  # Pixels a frame.


class Case(NamedTuple):
    """A frame's suspects, with all their clues but the dirtiness."""

    suspects: Suspects
    clues: Floats


def _shared_clues(frames: Sequence[Suspects | None], own: int) -> Floats:
    suspects = frames[own]
    assert suspects
    earlier, later = min(*suspects.references, 0), max(*suspects.references, 0)
    nearest = min(map(abs, suspects.references)) if earlier * later == 0 else 0
    offsets = [at - own for at in range(len(frames)) if at != own]
    distinct = [at for at in offsets if (abs(at) >= nearest if nearest else not earlier < at < later)]
    others = [one for at in distinct if (one := frames[own + at])]
    table = _table(suspects)
    rest = np.concatenate([table[:0], *map(_table, others)])
    crowds = np.zeros((2, len(table), 3), np.float32)
    for crowd, among in zip(crowds, (table, rest), strict=True):
        crowding(table, among, crowd)
    crowds[0] -= 1  # Itself.
    crowds[1] /= max(len(distinct), 1)
    area = suspects.frame_area / suspects.unit**2
    expected = crowds[..., 2] * 2 * np.pi * _CROWD**2 / area
    crowded = np.log((np.maximum(crowds[..., 0], 0) + 0.3) / (np.maximum(expected, 0) + 0.3))
    flights = _flights(frames, own, table)
    weight = np.minimum(np.exp(suspects.clues[:, 0]) / 8, 1) ** 2
    same = np.equal.outer(suspects.contrasts > 0, suspects.contrasts > 0) * weight
    usual = same @ flights / (same.sum(axis=1, keepdims=True) + 2)
    parallel, rain = _parallels([suspects, *others])
    clues = [
        *crowded,
        np.log1p(5 * crowds[1, :, 1]),
        flights[:, 0] * (1 - usual[:, 1]),
        np.maximum(flights[:, 0] - flights[:, 1], 0),
        flights[:, 2] * (1 - np.sqrt(usual[:, 1])),
        np.maximum(usual[:, 0] - usual[:, 1], 0),
        parallel,
        rain,
        np.ones(len(table)),
    ]
    return np.column_stack([suspects.clues, *clues]).astype(np.float32)


def case_of(frames: Sequence[Suspects | None], own: int) -> Case | None:
    suspects = frames[own]
    return suspects and Case(suspects, _shared_clues(frames, own))


def all_clues(cases: Sequence[Case | None], own: int, weights: np.ndarray) -> np.ndarray:
    """(suspects, clues), with the dirtiness: how many suspects in a frame would surely be dirt in a usual film."""
    found, case = [case for case in cases if case], cases[own]
    assert case
    sure = np.concatenate([chances(one.clues, weights[:-2]) ** 4 for one in found])
    light = np.concatenate([one.suspects.contrasts > 0 for one in found])
    counts = np.bincount(light, sure, 2) / len(cases)
    amounts = np.column_stack(np.broadcast_arrays(counts.sum(), counts[(case.suspects.contrasts > 0).astype(int)]))
    return np.column_stack([case.clues, np.log((np.minimum(amounts, _FILTHY) + _CLEAN) / _USUAL)])


def chances(clues: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """That each suspect passes all the tests."""
    return np.asarray(np.prod(0.5 + 0.5 * np.tanh(clues @ weights / 2), axis=1))


def are_dirt(cases: Sequence[Case | None], own: int, sensitivity: float) -> np.ndarray:
    """For each of one frame's suspects."""
    weights = np.array(list(WEIGHTS.values()))
    return chances(all_clues(cases, own, weights), weights) > 1 / (1 + sensitivity**3)


def _table(suspects: Suspects | None) -> Floats:
    """x and y in standard pixels, contrast, the log of the area, and tone."""
    if suspects is None:
        return np.zeros((0, 5), np.float32)
    sizes = np.log(suspects.areas + 3)
    return np.column_stack([suspects.places / suspects.unit, suspects.contrasts, sizes, suspects.tones]).astype(
        np.float32
    )


def _flights(frames: Sequence[Suspects | None], own: int, table: Floats) -> Floats:
    """How well each lines up with its likes in two other frames, how well by chance, and how like they are."""
    suspects = frames[own]
    assert suspects
    pairs = {suspects.references}
    for offset in suspects.references:
        if 0 <= own + offset < len(frames) and (other := frames[own + offset]):
            pairs |= {(offset, offset + further) for further in other.references if further * offset > 0}
    best, found = np.zeros((2, len(table), 3), np.float32)
    for near, far in pairs:
        if near != far and all(0 <= own + at < len(frames) for at in (near, far)):
            in_flight(table, _table(frames[own + near]), _table(frames[own + far]), near, far, found)
            np.maximum(best, found, out=best)
    return np.asarray(best)


def _parallels(frames: Sequence[Suspects]) -> tuple[np.ndarray, np.ndarray]:
    """How far each suspect of the first frame lies along the usual slant of its polarity, and how usual that is."""
    streaks, contrasts = (np.concatenate([getattr(one, name) for one in frames]) for name in ("streaks", "contrasts"))
    weight = np.minimum(np.exp(np.concatenate([one.clues[:, 0] for one in frames])) / 5, 1) ** 2
    weight *= streaks.real < 0.9 * np.abs(streaks)  # A tape's dropouts are parallel too, but level.
    usual = np.array(
        [np.sum((weight * streaks)[side]) / (weight[side].sum() + 15) for side in (contrasts < 0, contrasts > 0)]
    )
    usual = usual[(frames[0].contrasts > 0).astype(int)]
    return np.maximum((frames[0].streaks * usual.conj()).real, 0), np.abs(usual)


@helper
def _likeness(one: Floats, other: Floats) -> float:
    if one[2] * other[2] <= 0:
        return 0.0
    contrast = abs(one[2] - other[2]) / abs(one[2] + other[2])
    apart = (min(contrast, abs(one[4] - other[4]) / abs(one[2] + other[2]) + 0.4 * contrast) / 0.2) ** 2
    return 1 / (1 + apart + ((one[3] - other[3]) / 0.6) ** 2) ** 2  # type: ignore[no-any-return]


@kernel
def crowding(own: Floats, others: Floats, out: Floats) -> None:
    """For each suspect, how many of like strength are near it, right at it, and anywhere."""
    for index in range(len(own)):
        near = here = anywhere = 0.0
        for other in range(len(others)):
            ratio = others[other, 2] / own[index, 2]
            weight = min(ratio * ratio, 1.0) * (1.0 if ratio > 0 else 0.5)
            distance = (others[other, 0] - own[index, 0]) ** 2 + (others[other, 1] - own[index, 1]) ** 2
            near += weight * max(1 - distance / (6 * _CROWD**2), 0) ** 2
            here += weight * max(1 - distance / 150, 0) ** 2
            anywhere += weight
        out[index, 0], out[index, 1], out[index, 2] = near, here, anywhere


@kernel
def in_flight(own: Floats, first: Floats, second: Floats, first_time: int, second_time: int, out: Floats) -> None:
    """As `_flights`, for two frames. Chance is measured by turning a corner."""
    for index in range(len(own)):
        straight = turned = likes = 0.0
        for one in range(len(first)):
            dx, dy = (first[one, 0] - own[index, 0]) / first_time, (first[one, 1] - own[index, 1]) / first_time
            speed = np.sqrt(dx * dx + dy * dy)
            alike = _likeness(own[index], first[one]) if speed <= _FASTEST else 0.0
            if alike < 0.05:
                continue
            slack = ((2 + 0.12 * speed) * max(abs(second_time), 1.5)) ** 2
            for other in range(len(second)):
                x, y = second[other, 0] - own[index, 0], second[other, 1] - own[index, 1]
                if x * x + y * y > (_FASTEST * second_time) ** 2:
                    continue
                both = np.sqrt(alike * _likeness(own[index], second[other]))
                likes = max(likes, both)
                straight = max(
                    straight, both * (1 - ((x - dx * second_time) ** 2 + (y - dy * second_time) ** 2) / slack)
                )
                turned = max(turned, both * (1 - ((x + dy * second_time) ** 2 + (y - dx * second_time) ** 2) / slack))
        out[index, 0], out[index, 1], out[index, 2] = np.sqrt(straight), np.sqrt(turned), likes
