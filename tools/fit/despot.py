"""Fit the weights of `despot`'s classifier, and write them to its data file: `python -m tools.fit.despot CLIP...`.

The clips must be clean. Each of them, and each drawn look-alike, gets grain and is used with and without dirt. The file
says which features each test has, and with which sign: to try a new one, give it any weight of that sign there.
"""

import argparse
import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, log_expit

from tests.synthetic.damage import damaged, grainy
from tests.synthetic.lookalikes import drawn_clip
from tests.synthetic.planes import analysed
from vdenoise.stages.film import Despot
from vdenoise.stages.film.blobs import LayerMeans
from vdenoise.stages.film.candidates import DirtCandidates, Features
from vdenoise.stages.film.classifier import MODEL, MODEL_FILE, DirtModel, dirt_probability, dirt_rates, with_confidence
from vdenoise.stages.protocol import Window

FRAMES, WIDTH = 10, 400
LOOKALIKES = ["ball"] * 7 + ["rain", "snow", "spray", "glints", "hand"] * 5 + ["poles", "nothing", "nothing"]
EITHER_SIGN = ["contrast", "area", "constant"]
RIDGE = 0.05
CAUTION = 2.0  # How many times worse it is to harm the picture than to leave as much dirt.


class Trial(NamedTuple):
    """A clip's candidates frame by frame, and for all of them in turn whether each is dirt and how much it matters."""

    frames: list[DirtCandidates | None]
    truths: list[bool]
    stakes: list[float]


def dirt_candidates(frames: np.ndarray) -> list[DirtCandidates | None]:
    """Run all of `despot`'s passes but the last on a gray clip of one scene."""
    planes = [(np.ascontiguousarray(frame[..., 0]),) for frame in frames]
    noise, values = analysed(planes[:4]).noise[:1] * len(planes), {"flow": [], "evidence": []}
    for one in Despot().passes[:-1]:
        results = []
        for own in range(len(planes)):
            seen = slice(start := max(own - one.reach[0], 0), own + one.reach[1] + 1)
            known = {name: found[seen] for name, found in values.items()}
            results += one.run(Window(planes[seen], noise[seen], range(own - start, own - start + 1), **known))
        values[one.gives] = results
    return [fields[0] for fields in values["evidence"]]


def trial(clean: np.ndarray, dirty: np.ndarray) -> Trial:
    frames, truths, stakes = dirt_candidates(dirty), [], []
    for found, dirt in zip(frames, dirty - clean, strict=True):
        if found:
            added = LayerMeans(found.blobs, clean.shape[2])(dirt.ravel()[found.blobs.pixels])
            truths += list(added / found.contrasts > 0.4)
            stakes += list(np.minimum(found.areas / found.unit**2 * found.contrasts**2, 1e6) ** 0.6)
    return Trial(frames, truths, stakes)


def trials(clips: list[np.ndarray]) -> Iterator[Trial]:
    drawn = (drawn_clip(thing, 100 + seed, (FRAMES, 216, 288)) for seed, thing in enumerate(LOOKALIKES))
    turned = [one for clip in clips for one in (clip[:FRAMES], clip[::-1][:FRAMES].swapaxes(1, 2), clip[::2, :, ::-1])]
    for seed, clip in enumerate([*turned, *turned, *drawn], 1000):
        clean = grainy(clip, seed)
        yield trial(clean, clean)
        yield trial(clean, damaged(clean, seed, flicker=False, scratches=False).frames)
        part = clean[:, 60:170, 70:210]  # The same number of spots, far more densely.
        yield trial(part, damaged(part, seed + 1000, flicker=False, scratches=False).frames)
    # In a small frame, a look-alike is a larger share of what there is to see.
    for seed, thing in enumerate(LOOKALIKES * 2, 3000):
        clean = grainy(drawn_clip(thing, seed, (FRAMES, 100, 136)), seed)
        yield trial(clean, clean)


def all_features(found: list[Trial], model: DirtModel) -> Features:
    """Return the features of all candidates, with the dirt rates that this model finds."""
    parts, span = [], sum(Despot.repair_reach) + 1
    for one in found:
        frames = [frame and with_confidence(frame, frame.features, model) for frame in one.frames]
        starts = np.clip(np.arange(len(frames)) - span // 2, 0, max(len(frames) - span, 0))
        pairs = zip(frames, starts, strict=True)
        parts += [own.features | dirt_rates(own, frames[start : start + span]) for own, start in pairs if own]
    return {name: np.concatenate([part[name] for part in parts], dtype=float) for name in parts[0]}


def likeliest(features: Features, targets: np.ndarray, stakes: np.ndarray, start: DirtModel, ridge: float) -> DirtModel:
    """Return the weights that best predict the target probabilities. Each test keeps its features and their signs."""
    names = list(dict.fromkeys(name for test in start.values() for name in test))
    first = np.array([[test.get(name, 0) for test in start.values()] for name in names])
    table, constant = np.column_stack([features[name] for name in names]), names.index("constant")
    mean, spread = table.mean(axis=0), table.std(axis=0)
    mean[constant], spread[constant] = 0, 1
    standard, stakes = (table - mean) / spread, 1e3 * stakes / stakes.sum()

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(first.shape)
        odds = standard @ weights
        passed = np.minimum(log_expit(odds).sum(axis=1), -1e-9)
        failed = -np.expm1(passed)
        total = -stakes @ (targets * passed + (1 - targets) * np.log(failed))
        slope = (stakes * ((1 - targets) * np.exp(passed) / failed - targets))[:, None] * expit(-odds)
        return total + ridge * np.sum(weights**2), (standard.T @ slope + 2 * ridge * weights).ravel()

    free = np.isin(names, EITHER_SIGN)[:, None] & (first != 0)
    bounds = Bounds(*(np.where((side * first > 0) | free, side * np.inf, 0).ravel() for side in (-1, 1)))
    guess = first * spread[:, None]
    guess[constant] += mean @ first
    found = minimize(loss, guess.ravel(), jac=True, bounds=bounds).x.reshape(first.shape) / spread[:, None]
    found[constant] -= mean @ found
    return {
        test: {name: weight for name, weight in zip(names, column, strict=True) if weight}
        for test, column in zip(start, found.round(2).T.tolist(), strict=True)
    }


def fitted(found: list[Trial], model: DirtModel) -> DirtModel:
    """Fit the model to the truth. The dirt rates depend on the weights, so the two are found in turn."""
    truths, stakes = np.concatenate([one.truths for one in found]), np.concatenate([one.stakes for one in found])
    for _ in range(3):
        model = likeliest(all_features(found, model), truths, stakes * np.where(truths, 1, CAUTION), model, RIDGE)
    return model


def pruned(found: list[Trial], model: DirtModel, least: float) -> DirtModel:
    """Drop the terms whose standard deviation in the log odds is under `least`, and make the rest imitate the model."""
    features, stakes = all_features(found, model), np.concatenate([one.stakes for one in found])
    kept = {
        test: {name: w for name, w in terms.items() if name == "constant" or abs(w) * features[name].std() >= least}
        for test, terms in model.items()
    }
    return likeliest(features, dirt_probability(features, model), stakes, kept, ridge=0)


def opening(path: Path) -> np.ndarray:
    """Read the first frames of a file, gray and small."""
    with av.open(str(path)) as container:
        frames = [frame.to_ndarray(format="gray") for frame in islice(container.decode(video=0), 16)]
    zoom = min(1, WIDTH / frames[0].shape[1])
    small = [cv2.resize(one, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA) for one in frames]
    return np.float32(small)[..., None]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--prune", type=float, metavar="LEAST", help=pruned.__doc__)
    arguments = parser.parse_args()
    found = list(trials(list(map(opening, arguments.clips))))
    model = fitted(found, MODEL) if arguments.prune is None else pruned(found, MODEL, arguments.prune)
    options = [] if arguments.prune is None else [f"--prune {arguments.prune}"]
    command = " ".join(["python -m tools.fit.despot", *options, *(clip.name for clip in arguments.clips)])
    Path(str(MODEL_FILE)).write_text(json.dumps({"made_by": command, "tests": model}, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main()
