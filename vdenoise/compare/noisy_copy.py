"""A copy of an input with seeded noise added."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from vdenoise.compare.metrics import squared_error
from vdenoise.compare.streaming import pictures, reported
from vdenoise.errors import ConfigError
from vdenoise.frames import Floats, Planes
from vdenoise.noise.synthetic import add_camera_noise, add_white_noise
from vdenoise.pipeline.clip.opening import InputOptions, opened
from vdenoise.pipeline.config.controls import MAX_SIGMA
from vdenoise.pipeline.engine.progress import Progress
from vdenoise.pipeline.segments.state import sole_writer
from vdenoise.video import OutputOptions, OutputPlan, Picture, Source, Stitcher, plan_output
from vdenoise.video.format.colour import RGB, Coding, convert
from vdenoise.video.format.layout import Samples
from vdenoise.video.format.levels import to_levels
from vdenoise.video.mux.containers import Container
from vdenoise.video.write.destination import destination_for
from vdenoise.video.write.encoders import codec_named, encoders_for
from vdenoise.video.write.segments import encode_segment

_SEGMENT_FRAMES = 120


@dataclass
class AddedNoise:
    """Statistics of the noise that the encoder was given, after clipping and rounding."""

    frames: int = 0
    samples: int = 0
    clipped: int = 0
    squares: float = 0.0

    @property
    def sigma(self) -> float:
        return math.sqrt(self.squares / self.samples)


class NoiseAdder:
    """A source of noise for one picture after another, from a single stream of random numbers."""

    def __init__(self, sigma: float, seed: int, *, camera: bool) -> None:
        if not 0 <= sigma <= MAX_SIGMA:
            raise ConfigError(f"sigma (in 8-bit levels) must be a number from 0 to {MAX_SIGMA}, not {sigma:g}")
        self.added = AddedNoise()
        self._sigma, self._camera, self._generator = sigma, camera, np.random.default_rng(seed)

    def noisy(self, picture: Picture, coding: Coding) -> Picture:
        """Return the picture in `coding`, with noise. It is converted first, since that would colour the noise."""
        clean = Picture(picture.index, coding, picture.samples_for(coding))
        before = clean.planes()
        channels = [
            self._rounded(plane, coding, index) for index, plane in enumerate(self._noisy_planes(before, coding))
        ]
        noisy = Picture(picture.index, coding, (*channels, *clean.samples[len(channels) :]))
        self.added.frames += 1
        for old, new in zip(before, noisy.planes(), strict=True):
            self.added.samples += old.size
            self.added.squares += squared_error(old, new) * old.size
        return noisy

    def _noisy_planes(self, planes: Planes, coding: Coding) -> Planes:
        if coding.layout.family != "yuv":
            return self._added_to_channels(planes)
        if not self._camera:
            return tuple(add_white_noise(plane, self._sigma, self._generator) for plane in planes)
        # A camera's noise arises in RGB. Only the noise makes the round trip, which would blur the picture's chroma.
        rgb = convert(planes, coding, RGB)
        clean, noisy = (convert(each, RGB, coding) for each in (rgb, self._added_to_channels(rgb)))
        return tuple(plane + (new - old) for plane, old, new in zip(planes, clean, noisy, strict=True))

    def _added_to_channels(self, planes: Planes) -> Planes:
        add = add_camera_noise if self._camera else add_white_noise
        frame = planes[0] if len(planes) == 1 else np.stack(planes, axis=-1)
        return tuple(np.moveaxis(np.atleast_3d(add(frame[None], self._sigma, self._generator)[0]), 2, 0))

    def _rounded(self, plane: Floats, coding: Coding, index: int) -> Samples:
        """Return samples rounded to the nearest, since the usual dither would add noise of its own."""
        layout = coding.layout
        if layout.is_float:
            return (plane / np.float32(255)).astype(layout.dtype)
        top, is_chroma = 2**layout.depth - 1, layout.family == "yuv" and index > 0
        lowest, highest = to_levels(np.array([0, top]), layout, full_range=coding.full_range, chroma=is_chroma)
        samples = np.rint((plane - lowest) * (top / (highest - lowest)))
        self.added.clipped += int(np.count_nonzero((samples < 0) | (samples > top)))
        return np.clip(samples, 0, top).astype(layout.dtype)


def write_noisy_copy(
    name: str,
    destination: str,
    adder: NoiseAdder,
    input_options: InputOptions,
    options: OutputOptions,
    progress: Callable[[Progress], None],
) -> OutputPlan:
    with opened(name, input_options) as source:
        frames = source.frame_range(input_options.start, input_options.end)
        lossless = _asks_for_lossless(destination_for(destination, source).container, options)
        plan = plan_output(source, destination, replace(options, lossless=lossless), frames)
        for notice in plan.notices:
            logging.getLogger("vdenoise").warning("%s", notice)
        clean = reported(pictures(source, frames), None if source.growing else len(frames), progress)
        _write((adder.noisy(picture, plan.encoding.info.coding) for picture in clean), plan, source)
    return plan


def _asks_for_lossless(container: Container, options: OutputOptions) -> bool:
    """Tell whether to write losslessly. Images and y4m are exact anyway, and asking would forbid conversions."""
    names = [codec_named(options.codec)] if options.codec else container.lossless
    offered = any(encoder.lossless is not None for name in names for encoder in encoders_for(name))
    return options.crf is None and container.is_movie and offered


def _write(stream: Iterator[Picture], plan: OutputPlan, source: Source) -> None:
    with ExitStack() as stack:
        if not plan.target.is_stream:
            stack.enter_context(sole_writer(plan.target))
        beside = None if plan.target.is_stream else plan.target.folder
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".vdenoise-", dir=beside)), "segment")
        stitcher = stack.enter_context(Stitcher(plan, source))
        for first in stream:
            count = encode_segment(plan.encoding, path, chain([first], islice(stream, _SEGMENT_FRAMES - 1)))
            stitcher.add(path, range(first.index, first.index + count))
