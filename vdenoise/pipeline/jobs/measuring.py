"""Measuring the noise profile of a file or an array."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from vdenoise.errors import ConfigError, InputError
from vdenoise.frames import Planes
from vdenoise.noise.defects.finder import DefectFinder
from vdenoise.noise.flat_area import MIN_FLAT_SIDE, flat_area_noise, is_flat
from vdenoise.noise.model import Noise
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.clip.arrays import ArraySource, as_clip, checked_array, first_series, series_in
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.opening import InputOptions, Name, chosen_frames, opened
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.series import series_of
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.profiling import measure_profile
from vdenoise.pipeline.jobs.film_faults import film_faults
from vdenoise.pipeline.runtime.threads import serial_libraries
from vdenoise.video import Source, refuse_overwriting
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.region import Region

_FIRST_SERIES = "the noise is that of the first channel and slice alone"
_REGION_FRAMES = 8
_ALIGNMENT = 4
_PIPE_SAMPLE = 300  # The frames of a pipe that its noise is measured on.


def measure_file(
    name: Name,
    options: InputOptions,
    threads: int,
    outputs: Iterable[Path] = (),
    faults: list[str] | None = None,
    region: str | None = None,
) -> Profile:
    """Measure the noise of a file on a few stretches that are spread over it.

    Args:
        outputs: The files that the caller is going to write. None of them may be the input.
        faults: If given, the faults of film that the file shows are added to it.
        region: An area that is flat in the first frames. The noise is then that of those frames, and is read there.
    """
    with opened(name, options) as source:
        refuse_overwriting(outputs, source.files())
        piped, frames = source.growing, chosen_frames(source, options)
        clip = Clip(source, frames, series_of(source, frames, options.field_order), piped=piped)
        series = max(clip.series, key=lambda each: len(each.frames))
        frames, raster = series.frames, clip.raster(series, warns=False)
        if source.series_starts:
            logging.getLogger("vdenoise").warning(_FIRST_SERIES)
        if piped:
            frames = range(frames.start, min(frames.stop, source.extend(frames.start + _PIPE_SAMPLE)))
        if not frames:
            raise InputError(f"{source.name}: no frames to measure")
        with Engine(clip, ThreadBudget(threads)) as engine:
            if faults is not None:
                faults += film_faults(engine, frames, raster)
            if region is None:
                return raster.in_stored_levels(profile_with_defects(engine, frames, raster))
            return measure_region(engine, frames, raster, region)


def measure_region(engine: Engine, frames: range, raster: Raster, region: str) -> Profile:
    """Measure the noise of the first few of these frames, in a flat region of the upright picture."""
    area, frames = _stored_area(engine.clip.source, region), frames[:_REGION_FRAMES]
    whole = profile_with_defects(engine, frames, raster)
    parts = [engine.planes(index, raster, area) for index in frames]
    return raster.in_stored_levels(replace(whole, noise=_calibrated(whole.noise, parts, area, raster)))


def measure_array(frames: Any, threads: int) -> Profile:
    frames = checked_array(frames, "frames")
    clip = Clip.whole(ArraySource.of(first_series(frames)))
    if len(series_in(as_clip(frames).shape)) > 1:
        logging.getLogger("vdenoise").warning(_FIRST_SERIES)
    raster = clip.raster(clip.series[0], warns=False)
    with Engine(clip, ThreadBudget(threads)) as engine:
        return raster.in_stored_levels(profile_with_defects(engine, clip.frames, raster))


@serial_libraries()
def profile_with_defects(engine: Engine, frames: range, raster: Raster) -> Profile:
    """Measure the noise, and find the defects that all the stretches share."""
    finder = DefectFinder(is_rgb=raster.colour == "rgb")
    profile = measure_profile(engine, frames, raster, on_frame=lambda planes: finder.add(raster.woven(planes)))
    return replace(profile, defects=finder.finish().defects)


def _stored_area(source: Source, region: str) -> Region:
    """Return the area of the stored frame, on whole chroma samples and fields, within a region of the upright one."""
    orientation = Orientation.of(source.info)
    frame = orientation.frame(source.info)
    area = orientation.stored(frame.crop(region, "--region"), frame)
    if min(area.width, area.height) < MIN_FLAT_SIDE:
        raise ConfigError(f"--region {region} is too small to measure; it needs {MIN_FLAT_SIDE} pixels on each side")
    across, down = -area.left % _ALIGNMENT, -area.top % _ALIGNMENT
    return Region(area.width - across, area.height - down, area.left + across, area.top + down)


def _calibrated(whole: Noise, parts: list[Planes], area: Region, raster: Raster) -> Noise:
    """Correct the whole frame's noise by what the flat area shows in its frames, which are `parts`."""
    if not is_flat(parts[0][0]):
        logging.getLogger("vdenoise").warning("the region holds edges or detail, which will be taken for noise")
    parts = list(takewhile(lambda part: part is parts[0] or is_flat(part[0]), parts))  # Until something moves in.
    height, width = raster.shapes[0]
    row, column = (area.top + area.height / 2) / height, (area.left + area.width / 2) / width
    place = raster.stage_nodes(0, row, row)[0], raster.stage_nodes(1, column, column)[0]
    brightness, planes = float(parts[0][0].mean()), zip(whole, zip(*parts, strict=True), strict=True)
    return tuple(flat_area_noise(noise, areas, brightness, place) for noise, areas in planes)
