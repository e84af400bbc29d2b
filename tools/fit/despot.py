"""Fit the weights of `despot`'s clues: `python -m tools.fit.despot CLIP...`. It prints them, ready to paste.

The clips must be clean. Each, and each drawn lookalike, gets grain and is used with and without dirt.
"""

import sys
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import av
import cv2
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, log_expit

from tests.synthetic.damage import damaged, grainy
from tests.synthetic.lookalikes import drawn_clip
from vdenoise.pipeline.engine.survey import survey
from vdenoise.stages.film import Despot
from vdenoise.stages.film.patches import LayerMeans
from vdenoise.stages.film.verdicts import WEIGHTS, Case, all_clues
from vdenoise.stages.protocol import Window

FRAMES, WIDTH = 10, 400
LOOKALIKES = ["ball"] * 7 + ["rain", "snow", "spray", "glints", "hand"] * 5 + ["poles", "nothing", "nothing"]
EITHER_SIGN = ["contrast", "area", "constant"]
RIDGE = 0.05
CAUTION = 2.0  # How many times worse it is to harm the picture than to leave as much dirt.


class Trial(NamedTuple):
    """A clip's cases, and for each frame which suspects are dirt and how much each matters."""

    cases: list[Case | None]
    truths: list[np.ndarray]
    stakes: list[np.ndarray]


def noted(frames: np.ndarray) -> list[Case | None]:
    """What `despot` knows before it mends, in a gray clip of one scene."""
    planes = [(np.ascontiguousarray(frame[..., 0]),) for frame in frames]
    noise, values = survey(planes[:4]).noise[:1] * len(planes), {"flow": [], "evidence": []}
    for one in Despot().passes[:-1]:
        results = []
        for own in range(len(planes)):
            seen = slice(start := max(own - one.reach[0], 0), own + one.reach[1] + 1)
            known = {name: found[seen] for name, found in values.items()}
            results += one.run(Window(planes[seen], noise[seen], range(own - start, own - start + 1), **known))
        values[one.gives] = results
    return [fields[0] for fields in values["evidence"]]


def trial(clean: np.ndarray, dirty: np.ndarray) -> Trial:
    cases, truths, stakes = noted(dirty), [], []
    for case, dirt in zip(cases, dirty - clean, strict=True):
        if case:
            suspects = case.suspects
            truths.append(
                LayerMeans(suspects.patches, clean.shape[2])(dirt.ravel()[suspects.patches.pixels]) / suspects.contrasts
                > 0.4
            )
            energy = np.minimum(suspects.areas / suspects.unit**2 * suspects.contrasts**2, 1e6)
            stakes.append(energy**0.6)
    return Trial(cases, truths, stakes)


def trials(clips: list[np.ndarray]) -> Iterator[Trial]:
    drawn = (drawn_clip(thing, 100 + seed, (FRAMES, 216, 288)) for seed, thing in enumerate(LOOKALIKES))
    turned = [one for clip in clips for one in (clip[:FRAMES], clip[::-1][:FRAMES].swapaxes(1, 2), clip[::2, :, ::-1])]
    for seed, clip in enumerate([*turned, *turned, *drawn], 1000):
        clean = grainy(clip, seed)
        yield trial(clean, clean)
        yield trial(clean, damaged(clean, seed, flicker=False, scratches=False).frames)
        part = clean[:, 60:170, 70:210]  # The same number of spots, far more densely.
        yield trial(part, damaged(part, seed + 1000, flicker=False, scratches=False).frames)


def small_trials() -> Iterator[Trial]:
    """In a small frame, a lookalike is a larger share of what there is to see."""
    for seed, thing in enumerate(LOOKALIKES * 2, 3000):
        clean = grainy(drawn_clip(thing, seed, (FRAMES, 100, 136)), seed)
        yield trial(clean, clean)


def likeliest(clues: np.ndarray, truths: np.ndarray, stakes: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The likeliest weights, held a little towards zero. Each keeps the sign that it has in `start`, or its zero."""
    used, mean, spread = start != 0, clues.mean(axis=0), clues.std(axis=0)
    constant = list(WEIGHTS).index("constant")
    mean[constant], spread[constant] = 0, 1
    standard, stakes = (clues - mean) / spread, 1e3 * stakes / stakes.sum()

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(start.shape) * used
        odds = standard @ weights
        passed = np.minimum(log_expit(odds).sum(axis=1), -1e-9)
        total = -stakes @ np.where(truths, passed, np.log(-np.expm1(passed)))
        slope = (stakes * np.where(truths, -1, np.exp(passed) / -np.expm1(passed)))[:, None] * expit(-odds)
        return total + RIDGE * np.sum(weights**2), ((standard.T @ slope + 2 * RIDGE * weights) * used).ravel()

    free = np.isin(list(WEIGHTS), EITHER_SIGN)[: len(start), None]
    bounds = Bounds(*(np.where((side * start > 0) | (free & used), side * np.inf, 0).ravel() for side in (-1, 1)))
    found = minimize(loss, np.zeros(start.size), jac=True, bounds=bounds).x.reshape(start.shape) / spread[:, None]
    found[constant] -= mean @ found
    return found


def final_clues(one: Trial, weights: np.ndarray) -> list[np.ndarray]:
    span = sum(Despot.repair_reach) + 1
    starts = np.clip(np.arange(len(one.cases)) - span // 2, 0, max(len(one.cases) - span, 0))
    return [all_clues(one.cases[at : at + span], own - at, weights) for own, at in enumerate(starts) if one.cases[own]]


def fitted(found: list[Trial]) -> dict[str, tuple[float, ...]]:
    """The dirtiness depends on the weights, so the two are found in turn."""
    truths, stakes = (np.concatenate([frame for one in found for frame in one[part]]) for part in (1, 2))
    stakes = stakes * np.where(truths, 1, CAUTION)
    present = np.array(list(WEIGHTS.values()))
    clues = np.concatenate([case.clues for one in found for case in one.cases if case]).astype(float)
    weights = np.pad(likeliest(clues, truths, stakes, present[:-2]), ((0, 2), (0, 0)))
    for _ in range(2):
        clues = np.concatenate([clues for one in found for clues in final_clues(one, weights)])
        weights = likeliest(clues, truths, stakes, present)
    rounded = np.where(present == 0, 0, np.where(np.abs(weights) < 0.01, 0.01 * np.sign(present), weights.round(2)))
    return dict(zip(WEIGHTS, map(tuple, rounded.tolist()), strict=True))


def opening(path: str) -> np.ndarray:
    """The first frames of a file, gray and small."""
    with av.open(path) as container:
        frames = [frame.to_ndarray(format="gray") for frame in islice(container.decode(video=0), 16)]
    zoom = min(1, WIDTH / frames[0].shape[1])
    return np.float32([cv2.resize(one, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA) for one in frames])[
        ..., None
    ]


if __name__ == "__main__":
    for name, pair in fitted([*trials(list(map(opening, sys.argv[1:]))), *small_trials()]).items():
        print(f'    "{name}": {pair},')
