"""Filling in the spots of dirt from the frames around."""

import numpy as np

from vdenoise.flow.resampling import sampled_at_points
from vdenoise.frames import Floats, Planes
from vdenoise.stages.film.blobs import LAYERS, LayerMeans, spread_inwards
from vdenoise.stages.film.candidates import DirtCandidates
from vdenoise.stages.film.classifier import is_dirt
from vdenoise.stages.protocol import Window

_CLEAN = range(LAYERS - 2, LAYERS)  # The layers that are taken to be clean.


def despotted(window: Window, sensitivity: float) -> tuple[Planes, int]:
    """Return the frame without its dirt, and how many spots were filled in it."""
    own = window.own.start
    frame, candidates = window.noisy[own], window.evidence[own]
    if candidates is None or not (chosen := is_dirt(candidates, window.evidence, sensitivity)).any():
        return frame, 0
    references = [window.noisy[own + offset] for offset in candidates.references]
    return _filled(frame, references, candidates, chosen), int(chosen.sum())


def _filled(frame: Planes, references: list[Planes], candidates: DirtCandidates, chosen: np.ndarray) -> Planes:
    """Give each chosen blob the level of its surroundings, and the references' detail as far as that suits them."""
    blobs, kept = candidates.blobs.only(chosen)
    rows, columns = frame[0].shape
    mean, shifts = LayerMeans(blobs, columns), candidates.shifts[:, kept]
    shares = candidates.shares[chosen][mean.owners]
    planes = []
    for index, plane in enumerate(frame):
        zoom_y, zoom_x = len(plane) / rows, plane.shape[1] / columns
        y, x = ((mean.y + 0.5) * zoom_y).astype(int), ((mean.x + 0.5) * zoom_x).astype(int)
        first, second = (
            sampled_at_points(other[index], x + shift[:, 0] * zoom_x, y + shift[:, 1] * zoom_y)
            for other, shift in zip(references, shifts, strict=True)
        )
        values = plane[y, x]
        filling, error = _filling(values, second + shares * (first - second), mean)
        if index == 0:
            opacity = _opacity(values - filling, error, np.sign(candidates.contrasts[chosen]), mean)
            # Where blobs meet, the most opaque pixel is written last.
            order = np.argsort(opacity, kind="stable")[np.count_nonzero(opacity == 0) :]
        planes.append(plane.copy())
        planes[-1][y[order], x[order]] = (values + opacity * (filling - values))[order]
    return tuple(planes)


def _filling(values: Floats, borrowed: Floats, mean: LayerMeans) -> tuple[Floats, np.ndarray]:
    """Return the likeliest clean value of each pixel, and for each blob the error of those."""
    own, other = (one - mean(one, _CLEAN)[mean.owners] for one in (values, borrowed))
    misfit = mean(np.square(own - other), _CLEAN)
    # The references are trusted fully unless they differ by a good part of a spot's contrast.
    trust = np.clip((mean(own * other, _CLEAN) + 60) / (mean(other * other, _CLEAN) + 60), 0, 1)
    detail = trust[mean.owners] * borrowed
    rest = values - detail
    usual, limit = mean(rest, _CLEAN)[mean.owners], 2 * np.sqrt(misfit)[mean.owners]
    rest = np.clip(rest, usual - limit, usual + limit).astype(np.float32)
    ranges = np.ascontiguousarray(mean.blobs.bounds[:, [0, _CLEAN.start, _CLEAN.stop]])
    spread_inwards(mean.x, mean.y, ranges, rest)
    has_surroundings = (ranges[:, 2] > ranges[:, 1])[mean.owners]
    return np.where(has_surroundings, detail + rest, borrowed).astype(np.float32), np.sqrt(misfit)


def _opacity(excess: Floats, error: np.ndarray, sign: np.ndarray, mean: LayerMeans) -> Floats:
    """Return the filling's opacity at each pixel: 1 in the core, and less where the dirt's soft edge shows."""
    edge = np.maximum(sign[:, None] * mean.sums(excess) / np.maximum(mean.sizes, 1), 0)
    shares = np.square(2 * edge) / (np.square(2 * edge) + np.square(error)[:, None] + 1)
    shares[:, 0], shares[:, _CLEAN.start :] = 1, 0
    shares = np.minimum.accumulate(np.where(shares > 0.35, shares, 0), axis=1)[mean.owners, mean.layers]
    # A pixel beside the core that is far too light or dark is dirt, whatever the rest of its layer is.
    plain = np.clip(sign[mean.owners] * excess / (error[mean.owners] + 1) - 1.5, 0, 1) * (mean.layers < 3)
    return np.maximum(shares, plain).astype(np.float32)
