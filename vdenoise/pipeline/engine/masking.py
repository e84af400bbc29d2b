"""Holding a frame's changes to a mask."""

from collections.abc import Iterator
from functools import reduce
from itertools import repeat

import numpy as np

from vdenoise.frames import Floats, Planes, subsampling_of
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.masks import Mask
from vdenoise.pipeline.engine.finishing import Changes
from vdenoise.video.format.region import Region


def mask_weights(mask: Mask, frames: range, raster: Raster, region: Region | None) -> Iterator[Planes]:
    """Yield each frame's weights, for each of its planes."""

    def by_plane(whole: Floats) -> Planes:
        steps, luma = subsampling_of(raster.shapes), whole[region.slices] if region else whole
        return (luma, *[_darkest(luma, steps, 1 + raster.interlaced)] * (len(raster.shapes) - 1))

    weights = map(by_plane, mask.weights(frames))
    return repeat(next(weights)) if mask.is_still else weights


def masked(changes: Changes, stored: Planes, weights: Planes) -> Changes:
    """Return the changes in full where the weights are 1, and none at all where they are 0."""

    def held(new: Floats, old: Floats, weight: Floats) -> Floats:
        values, is_black = np.asarray(new), weight == 0
        blended = np.where(is_black, old, values + (1 - weight) * (old - values))
        return np.ma.masked_array(blended, is_black | np.ma.getmask(new))

    return tuple(None if new is None else held(new, *rest) for new, *rest in zip(changes, stored, weights, strict=True))


def _darkest(weights: Floats, steps: tuple[int, int], fields: int) -> Floats:
    """Give each chroma sample the least weight of the pixels that it colours, which lie in one field."""
    for axis, step, apart in ((0, steps[0], fields), (1, steps[1], 1)):
        samples = np.arange(-(-weights.shape[axis] // step))
        first = samples // apart * apart * step + samples % apart
        weights = reduce(np.minimum, (weights.take(first + apart * nth, axis, mode="clip") for nth in range(step)))
    return weights
