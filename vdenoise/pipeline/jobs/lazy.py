"""Denoising a Dask array: one task for each segment, cut exactly as a NumPy array would be."""

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from vdenoise.pipeline.cluster.remote import SealedCall
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.segments import array_segments
from vdenoise.pipeline.jobs.array_frames import fitted_raster, fitting_frames
from vdenoise.pipeline.jobs.arrays import denoise_part
from vdenoise.pipeline.runtime.machine import thread_count


def denoise_lazily(frames: Any, guide: Any, recipe: Recipe, workers: int | None) -> Any:
    inputs = [da.asarray(array) for array in (frames, guide) if array is not None]
    segments = array_segments(len(frames), recipe.chain)
    raster = SealedCall(_fit, recipe).delayed(*fitting_frames(inputs[0]))
    parts = [
        da.from_delayed(  # type: ignore[no-untyped-call]
            SealedCall(_denoise, recipe, segment.local(segment.own), workers, len(segments)).delayed(
                raster, *(array[segment.seen.start : segment.seen.stop] for array in inputs)
            ),
            (len(segment.own), *frames.shape[1:]),
            meta=np.empty((0,) * frames.ndim, frames.dtype),
        )
        for segment in segments
    ]
    return da.concatenate(parts)  # type: ignore[no-untyped-call]


def _fit(recipe: Recipe, *chosen: NDArray[Any]) -> Raster:
    return fitted_raster(chosen, sigma=recipe.stated_sigma)


def _denoise(
    recipe: Recipe,
    wanted: range,
    workers: int | None,
    parts: int,
    raster: Raster,
    frames: NDArray[Any],
    guide: Any = None,
) -> NDArray[Any]:
    # With fewer segments than cores, Dask alone would leave some idle.
    threads = workers or max(1, thread_count(None) // parts)
    return denoise_part(frames, guide, recipe, raster, wanted, threads)
