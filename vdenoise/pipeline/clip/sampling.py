"""Learning what holds for a whole clip from a few frames that are spread over it."""

import logging
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from vdenoise.noise.defects.finder import DefectFinder
from vdenoise.noise.defects.model import Places
from vdenoise.pipeline.clip.bayer import is_bayer
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.scaling import fit_scaling
from vdenoise.pipeline.runtime.threads import Threads, serial_libraries
from vdenoise.video import Source

_MOST_FITTED, _FEWEST_FITTED, _MOST_FITTED_SAMPLES = 24, 6, 50_000_000
_STRETCHES, _STRETCH_FRAMES = 6, 14


def frames_to_fit(frames: range, samples: int) -> list[int]:
    """Choose pairs of consecutive frames, from the first to the last, among `frames` of `samples` values each."""
    wanted = min(_MOST_FITTED, max(_FEWEST_FITTED, _MOST_FITTED_SAMPLES // samples))
    if len(frames) <= wanted:
        return list(frames)
    return [frames[round(first) + later] for first in np.linspace(0, len(frames) - 2, wanted // 2) for later in (0, 1)]


def sample_stretches(frames: range) -> list[range]:
    """Choose the frames to measure on: all of a short clip, or evenly spread stretches of a long one."""
    if len(frames) <= _STRETCHES * _STRETCH_FRAMES:
        return [frames]
    middles = (len(frames) * (2 * index + 1) // (2 * _STRETCHES) for index in range(_STRETCHES))
    return [frames[middle - _STRETCH_FRAMES // 2 : middle + _STRETCH_FRAMES // 2] for middle in middles]


def fitted_raster(source: Source, frames: range, sigma: float | None, *, piped: bool, warns: bool) -> Raster:
    """Return the source's raster, with the scaling and any Bayer mosaic that some of `frames` show."""
    layout, raster = source.layout, replace(Raster.of(source), interlaced=False)
    if layout.family == "yuv" or not frames:  # Video has its levels by convention.
        return raster
    chosen = frames_to_fit(frames, raster.samples)
    rest = (picture.planes() for index in chosen for picture in source.read(index, index + 1))
    first = [next(rest)]
    if not np.ptp(first[0][0]):  # A black or saturated frame shows nothing.
        first += islice(rest, 1)
    raster = replace(raster, bayer=is_bayer(first[-1]))
    if raster.bayer and warns:
        logging.getLogger("vdenoise").warning(
            "the picture looks like a raw Bayer mosaic, so its four sites are denoised apart; it stays a mosaic"
        )
    level = 1 / 255 if layout.is_float else (2**layout.depth - 1) / 255
    is_raw = layout.family == "gray" and layout.depth > 8 and not piped
    planes = map(raster.unwoven, chain(first, rest))
    return replace(raster, scaling=fit_scaling(planes, level, sigma, is_raw=is_raw, warns=warns))


@serial_libraries()
def find_hot_pixels(source: Source, frames: range, raster: Raster, threads: Threads | None) -> Places:
    """Return the places of the hot and dead pixels that any of the clip's sample stretches shows.

    Often only a moving camera gives them away. Without this, they would come back in a section in which it rests.
    """

    def found_from(start: int) -> Places:
        finder = DefectFinder(is_rgb=raster.colour == "rgb")
        for picture in source.read(start, min(start + _STRETCH_FRAMES, frames.stop)):
            finder.add(raster.woven(raster.to_stages(picture.planes())))
        finder.finish()
        return finder.faulty

    # Each stretch is moved back to a keyframe, so that no frame is decoded in vain.
    starts = {max(source.entry_before(stretch.start), frames.start) for stretch in sample_stretches(frames)}
    return frozenset().union(*(threads.map if threads else map)(found_from, starts))
