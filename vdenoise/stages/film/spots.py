"""Filling the suspects that were found to be dirt."""

import numpy as np

from vdenoise.frames import Floats, Planes
from vdenoise.stages.film.patches import LAYERS, LayerMeans, Patches, sampled_at, spread_inwards
from vdenoise.stages.film.suspects import Suspects
from vdenoise.stages.film.verdicts import are_dirt
from vdenoise.stages.protocol import Window

_KNOWN = range(LAYERS - 2, LAYERS)  # The layers that are taken to be clean.


def despotted(window: Window, sensitivity: float) -> tuple[Planes, int]:
    """The frame, and how many spots were filled in it."""
    own = window.own.start
    frame, case = window.noisy[own], window.evidence[own]
    if case is None:
        return frame, 0
    guilty = are_dirt(window.evidence, own, sensitivity)
    if not guilty.any():
        return frame, 0
    references = [window.noisy[own + offset] for offset in case.suspects.references]
    return filled(frame, references, case.suspects, guilty), int(guilty.sum())


def filled(frame: Planes, references: list[Planes], suspects: Suspects, chosen: np.ndarray) -> Planes:
    """Each chosen patch gets the references' detail as far as that suits its surroundings, and their level."""
    sizes = np.diff(suspects.patches.bounds, axis=1)
    kept = np.repeat(chosen, sizes.sum(axis=1))
    ends = np.cumsum(sizes[chosen]).reshape(-1, LAYERS)
    patches = Patches(
        suspects.patches.pixels[kept], np.column_stack([ends[:, 0] - sizes[chosen, 0], ends]).astype(np.int32)
    )
    rows, columns = frame[0].shape
    mean, shifts = LayerMeans(patches, columns), suspects.shifts[:, kept]
    shares = suspects.shares[chosen][mean.owners]
    planes = []
    for index, plane in enumerate(frame):
        zoom_y, zoom_x = len(plane) / rows, plane.shape[1] / columns
        y, x = ((mean.y + 0.5) * zoom_y).astype(int), ((mean.x + 0.5) * zoom_x).astype(int)
        first, second = (
            sampled_at(other[index], x + shift[:, 0] * zoom_x, y + shift[:, 1] * zoom_y)
            for other, shift in zip(references, shifts, strict=True)
        )
        values = plane[y, x]
        filling, error = _filling(values, second + shares * (first - second), mean)
        if index == 0:
            cover = _cover(values - filling, error, np.sign(suspects.contrasts[chosen]), mean)
            order = np.argsort(cover, kind="stable")[np.count_nonzero(cover == 0) :]  # Where patches meet, a core wins.
        planes.append(plane.copy())
        planes[-1][y[order], x[order]] = (values + cover * (filling - values))[order]
    return tuple(planes)


def _filling(values: Floats, borrowed: Floats, mean: LayerMeans) -> tuple[Floats, np.ndarray]:
    """The likeliest clean values, and for each patch their error."""
    own, other = (one - mean(one, _KNOWN)[mean.owners] for one in (values, borrowed))
    misfit = mean(np.square(own - other), _KNOWN)
    # The references are trusted fully unless they differ by a good part of a spot's contrast.
    trust = np.clip((mean(own * other, _KNOWN) + 60) / (mean(other * other, _KNOWN) + 60), 0, 1)
    detail = trust[mean.owners] * borrowed
    rest = values - detail
    usual, limit = mean(rest, _KNOWN)[mean.owners], 2 * np.sqrt(misfit)[mean.owners]
    rest = np.clip(rest, usual - limit, usual + limit).astype(np.float32)
    ranges = np.ascontiguousarray(mean.patches.bounds[:, [0, _KNOWN.start, _KNOWN.stop]])
    spread_inwards(mean.x, mean.y, ranges, rest)
    has_surroundings = (ranges[:, 2] > ranges[:, 1])[mean.owners]
    return np.where(has_surroundings, detail + rest, borrowed).astype(np.float32), np.sqrt(misfit)


def _cover(excess: Floats, error: np.ndarray, sign: np.ndarray, mean: LayerMeans) -> Floats:
    """How much of the filling each pixel takes: all in the core, and around it as much as the dirt's skirt is worth."""
    skirt = np.maximum(sign[:, None] * mean.sums(excess) / np.maximum(mean.sizes, 1), 0)
    shares = np.square(2 * skirt) / (np.square(2 * skirt) + np.square(error)[:, None] + 1)
    shares[:, 0], shares[:, _KNOWN.start :] = 1, 0
    shares = np.minimum.accumulate(np.where(shares > 0.35, shares, 0), axis=1).ravel()[mean.parts]
    # A pixel beside the core that is far too light or dark is dirt, whatever the rest of its layer is.
    plain = np.clip(sign[mean.owners] * excess / (error[mean.owners] + 1) - 1.5, 0, 1) * (mean.parts % LAYERS < 3)
    return np.maximum(shares, plain).astype(np.float32)
