"""The noise profile of a whole file."""

import logging
from collections.abc import Iterable
from pathlib import Path

from vdenoise.errors import InputError
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.engine.survey import measure_profile, sample_stretches
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.inputs import InputOptions, Name, chosen_frames, opened
from vdenoise.pipeline.tasks.series import series_of
from vdenoise.video import refuse_overwriting

_PIPE_SAMPLE = 300  # The frames of a pipe that its noise is measured on.


def measure_file(name: Name, input_options: InputOptions, threads: int, outputs: Iterable[Path] = ()) -> Profile:
    """The noise of a file, from a few stretches spread over it. The caller is going to write `outputs`."""
    with opened(name, input_options) as source, serial_libraries():
        refuse_overwriting(outputs, source.files())
        series = max(series_of(source, chosen_frames(source, input_options)), key=lambda each: len(each.frames))
        frames, raster = series.frames, series.raster
        if source.series_starts:
            logging.getLogger("vdenoise").warning("the noise is that of the first channel and slice alone")
        if source.growing:
            frames = range(frames.start, min(frames.stop, source.extend(frames.start + _PIPE_SAMPLE)))
        if not frames:
            raise InputError(f"{source.name}: no frames to measure")
        spans = (frames[stretch.start : stretch.stop] for stretch in sample_stretches(len(frames)))
        stretches = ((raster.to_stages(one.planes()) for one in source.read(span.start, span.stop)) for span in spans)
        return raster.profile(measure_profile(stretches, raster.colour, threads=threads))
