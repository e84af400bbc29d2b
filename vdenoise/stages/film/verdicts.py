"""Which suspects are dirt.

A suspect must pass three tests: that the motion around it was followed, that it is not one moving thing, and that it is
not one of a swarm. The log of the odds of each is a weighted sum of clues, its own and those from the frames around.
Dirt falls anywhere and has no relatives, whereas spray keeps together, rain is parallel, and a ball flies in a line.
The last clues say how dirty the film is, so a doubtful spot is repaired on a dirty film and left on a clean one.
`python -m tools.fit.despot` fits the weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.stages.film.suspects import Suspects

# Each clue's weight in each test. A clue that has no part in a test has a zero there.
WEIGHTS = {
    "contrast": (0.72, -0.17, -1.09),
    "area": (-0.12, 2.02, 0.18),
    "area beyond a speck's": (-3.88, -0.56, 0.0),
    "mismatch of the better reference": (-0.89, 0.0, -0.01),
    "mismatch of the worse reference": (-1.55, -0.01, 0.0),
    "mismatch beyond the neighbourhood's": (-0.09, 0.0, 0.0),
    "disagreement of the references": (-0.01, -1.37, 0.0),
    "largest mismatches": (-0.23, -0.01, -0.01),
    "missing from the likelier reference": (4.45, 0.01, 2.02),
    "missing from the other reference": (0.99, 0.01, 0.81),
    "unlike anything in the references": (0.56, 1.54, 0.95),
    "wake": (-0.01, -0.01, -0.13),
    "joined to its surroundings": (-1.64, -4.46, 0.0),
    "uneven": (-0.72, -0.01, -0.58),
    "stands out in its own frame": (0.86, 0.0, 0.0),
    "heightens what was there": (-0.01, 0.0, -5.9),
    "detail behind it": (-0.44, 0.0, 0.0),
    "skirt": (2.5, 0.0, 0.0),
    "far from black or white": (-3.75, 0.0, 0.0),
    "at a scene's end": (-0.63, -0.66, 0.0),
    "crowded in its frame": (-0.49, 0.0, -0.42),
    "crowded in other frames": (-0.96, -0.34, -0.01),
    "recurs in place": (-0.01, 0.0, -1.11),
    "in flight": (0.0, -0.01, -4.32),
    "in flight beyond chance": (0.0, -0.01, -0.63),
    "has its like on both sides": (0.0, -0.01, -1.05),
    "others fly": (0.0, 0.0, -3.62),
    "parallel to others": (0.0, 0.0, -8.0),
    "among parallel streaks": (0.0, 0.0, -0.01),
    "constant": (-8.35, -5.37, 1.47),
    "dirtiness": (0.01, 0.78, 0.01),
    "dirtiness of its polarity": (0.48, 0.0, 2.63),
}

_CLEAN, _USUAL, _FILTHY = 0.15, 1.5, 4.0  # Spots in a frame.
_SMALL = 50_000  # Pixels. In a smaller frame, each spot counts for more.
_CROWD = 18.0  # Pixels.
_FASTEST = 48.0  # Pixels a frame.
_PEER_RANGE = 0.5  # In the log of the contrast.
_LUCK = 0.2  # Times the root of their number: how many suspects may pass by chance, which counts in a short scene.
_CREDIBLE_SHARE = 0.03  # Spray has a third of this or less, and dirt on a busy picture one to ten times as much.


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
    """(suspects, clues), with the dirtiness: how many in a frame are surely dirt."""
    found, case = [case for case in cases if case], cases[own]
    assert case
    sure = np.concatenate([_sureness(one.clues, weights) for one in found])
    light = np.concatenate([one.suspects.contrasts > 0 for one in found])
    counts = np.bincount(light, sure, 2) / len(cases) * np.clip(_SMALL / case.suspects.frame_area, 1, 4)
    amounts = np.column_stack(np.broadcast_arrays(counts.sum(), counts[(case.suspects.contrasts > 0).astype(int)]))
    return np.column_stack([case.clues, np.log((np.minimum(amounts, _FILTHY) + _CLEAN) / _USUAL)])


def chances(clues: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """That each suspect passes all the tests."""
    return np.asarray(np.prod(0.5 + 0.5 * np.tanh(clues @ weights / 2), axis=1))


def are_dirt(cases: Sequence[Case | None], own: int, sensitivity: float) -> np.ndarray:
    """For each of one frame's suspects."""
    weights = np.array(list(WEIGHTS.values()))
    clues = all_clues(cases, own, weights)
    # A plain spot goes even if it is the film's only one.
    chance = np.maximum(chances(clues, weights), _sureness(clues[:, :-2], weights))
    chance *= _credibility(cases, own, weights, sensitivity)
    # At a scene's end a ball shows only half of its flight, so what is as large as one must be plainer.
    at_end = _clue(clues, "at a scene's end")
    risky = at_end * _clue(clues, "area beyond a speck's") > 0
    # The weights count a wrong repair twice. On a dirty film it counts once, which gives the least error.
    lenience = sensitivity**3 * (1 + np.clip(_clue(clues, "dirtiness"), 0, 1) * (1 - at_end))
    return np.asarray(np.where(risky, chance**4, chance) > 1 / (1 + lenience))


def _credibility(cases: Sequence[Case | None], own: int, weights: np.ndarray, sensitivity: float) -> np.ndarray:
    """Return, from 0 to 1 for each suspect, how far the verdicts on its polarity can be believed in this scene.

    Of the many drops in spray, a few pass every test by chance: the stragglers at the swarm's edge. Real dirt is a good
    share of all suspects of its strength, and falls among the others as often as beside them.
    """
    found, case = [case for case in cases if case], cases[own]
    assert case
    clues = np.concatenate([one.clues for one in found])
    contrasts = np.concatenate([one.suspects.contrasts for one in found])
    sureness, strengths = _sureness(clues, weights), np.log(np.abs(contrasts))
    credibility = np.ones(2)
    for polarity, chosen in enumerate((contrasts < 0, contrasts > 0)):
        if (sure := sureness[chosen]).sum() > 0:
            peers = np.count_nonzero(strengths[chosen] > np.average(strengths[chosen], weights=sure) - _PEER_RANGE)
            company = np.average(_clue(clues, "crowded in other frames")[chosen], weights=sure)
            share = max(sure.sum() - _LUCK * np.sqrt(peers), 0) / peers * np.exp(2 * company)
            credibility[polarity] = min(share * sensitivity**2 / _CREDIBLE_SHARE, 1) ** 2
    return np.asarray(credibility[(case.suspects.contrasts > 0).astype(int)])


def _clue(clues: np.ndarray, name: str) -> np.ndarray:
    return clues[:, list(WEIGHTS).index(name)]


def _sureness(clues: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Near 1 for what would surely be dirt in a film of usual dirtiness, and has no company in other frames."""
    company = _clue(clues, "crowded in other frames")
    return np.asarray(chances(clues, weights[:-2]) ** 4 * np.clip(1 - 1.5 * company, 0, 1))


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
