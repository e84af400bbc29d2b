"""The noise profile of a whole file or array."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vdenoise.errors import ConfigError, InputError
from vdenoise.frames import Planes
from vdenoise.noise.flat_area import MIN_FLAT_SIDE, flat_area_noise, is_flat
from vdenoise.noise.model import Noise
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.survey import measure_profile, sample_stretches
from vdenoise.pipeline.jobs.array_frames import (
    as_clip,
    check_values,
    checked,
    fitted_raster,
    fitting_frames,
    read_planes,
)
from vdenoise.pipeline.jobs.inspection import film_faults
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.inputs import InputOptions, Name, chosen_frames, opened
from vdenoise.pipeline.tasks.series import series_of
from vdenoise.video import Source, refuse_overwriting
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.region import Region

SpanReader: TypeAlias = Callable[[range], Iterator[Planes]]  # Yields the stages' planes.

_REGION_FRAMES = 8
_ALIGNMENT = 4
_PIPE_SAMPLE = 300  # The frames of a pipe that its noise is measured on.


def measure_file(
    name: Name,
    input_options: InputOptions,
    threads: int,
    outputs: Iterable[Path] = (),
    faults: list[str] | None = None,
    region: str | None = None,
) -> Profile:
    """The noise of a file, from a few stretches spread over it. The caller is going to write `outputs`.

    If `faults` is given, the faults of film that the file shows are added to it.
    With a `region`, which is flat in the first frames, the noise is that of those frames and is read there.
    """
    with opened(name, input_options) as source, serial_libraries():
        refuse_overwriting(outputs, source.files())
        piped, frames = source.growing, chosen_frames(source, input_options)
        series = max(
            series_of(source, frames, input_options.field_order, warns=False), key=lambda each: len(each.frames)
        )
        frames, raster = series.frames, series.raster
        if source.series_starts:
            logging.getLogger("vdenoise").warning("the noise is that of the first channel and slice alone")
        if piped:
            frames = range(frames.start, min(frames.stop, source.extend(frames.start + _PIPE_SAMPLE)))
        if not frames:
            raise InputError(f"{source.name}: no frames to measure")

        def read(span: range) -> Iterator[Planes]:
            return (raster.to_stages(picture.planes()) for picture in source.read(span.start, span.stop))

        if faults is not None:
            faults += film_faults(read, frames, raster, threads)
        if region is None:
            return raster.profile(measure_stretches(read, frames, raster, threads))
        area, frames = _stored_area(source, region), frames[:_REGION_FRAMES]
        whole = measure_stretches(read, frames, raster, threads)
        parts = [raster.to_stages(area.cut(one).planes()) for one in source.read(frames.start, frames.stop)]
        return raster.profile(replace(whole, noise=_calibrated(whole.noise, parts, area, raster)))


def _stored_area(source: Source, region: str) -> Region:
    """The region is given on the upright picture. The area lies within it, on whole chroma samples and fields."""
    orientation = Orientation.of(source.info)
    frame = orientation.frame(source.info)
    area = orientation.stored(frame.crop(region, "--region"), frame)
    if min(area.width, area.height) < MIN_FLAT_SIDE:
        raise ConfigError(f"--region {region} is too small to measure; it needs {MIN_FLAT_SIDE} pixels on each side")
    across, down = -area.left % _ALIGNMENT, -area.top % _ALIGNMENT
    return Region(area.width - across, area.height - down, area.left + across, area.top + down)


def _calibrated(whole: Noise, parts: list[Planes], area: Region, raster: Raster) -> Noise:
    if not is_flat(parts[0][0]):
        logging.getLogger("vdenoise").warning("the region holds edges or detail, which will be taken for noise")
    parts = list(takewhile(lambda part: part is parts[0] or is_flat(part[0]), parts))  # Until something moves in.
    height, width = raster.shapes[0]
    row, column = (area.top + area.height / 2) / height, (area.left + area.width / 2) / width
    place = raster.stage_nodes(0, row, row)[0], raster.stage_nodes(1, column, column)[0]
    brightness, planes = float(parts[0][0].mean()), zip(whole, zip(*parts, strict=True), strict=True)
    return tuple(flat_area_noise(noise, areas, brightness, place) for noise, areas in planes)


def measure_array(frames: Any, threads: int) -> Profile:
    frames = as_clip(checked(frames, "frames"))
    raster, read = array_planes(frames)
    with serial_libraries():
        return raster.profile(measure_stretches(read, range(len(frames)), raster, threads))


def measure_stretches(read: SpanReader, frames: range, raster: Raster, threads: int) -> Profile:
    """In the stages' levels."""
    stretches = (read(frames[stretch.start : stretch.stop]) for stretch in sample_stretches(len(frames)))
    return measure_profile(stretches, raster.colour, raster=raster, threads=threads)


def array_planes(frames: Any) -> tuple[Raster, SpanReader]:
    """A checked clip's raster, and a way to read it. Of a Dask array, only what is read is computed."""
    raster = fitted_raster([np.asarray(frame) for frame in fitting_frames(frames)], warns=False)

    def read(span: range) -> Iterator[Planes]:
        part = np.asarray(frames[span.start : span.stop])
        check_values(part, "frames")
        return map(raster.to_stages, read_planes(part, range(len(part))))

    return raster, read
