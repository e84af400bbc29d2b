"""Estimates of an output's size, from a few of its pictures."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean

import numpy as np

from vdenoise.errors import InputError, OutputError
from vdenoise.video.format.libav import PACKETS_ONLY, open_input, stored_size
from vdenoise.video.format.picture import Picture
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.segments import encode_segment

# Their rate follows from the size of the frame, and not from what it shows.
FIXED_RATE = ("prores", "dnxhd", "dvvideo")
_PREDICTING = ("h264", "hevc", "av1", "vp9", "vp8", "mpeg2video", "mpeg4")
_USUAL_SHARE_OF_KEYFRAME = 0.35
_MOST_RUNS, _RUN_FRAMES = 4, 17
_LONGEST_LEAD = 48  # Frames that are worth decoding to reach a run.
_SMALL_AREA, _STRIPS, _MACROBLOCK = 300_000, 4, 16


@dataclass(frozen=True)
class SizeSample:
    """A few short runs of frames from all over a video, read on first use. Large ones keep a quarter of the rows."""

    source: Source

    @cached_property
    def _runs(self) -> list[list[Picture]]:
        source = self.source
        is_small = source.width * source.height <= _SMALL_AREA or source.height < _STRIPS**2 * _MACROBLOCK
        count = min(max(source.frames // (_RUN_FRAMES * (1 if is_small else 4)), 1), _MOST_RUNS)
        runs = []
        for number in range(count):
            start = max((2 * number + 1) * source.frames // (2 * count) - _RUN_FRAMES // 2, 0)
            if not is_small and start - source.entry_before(start) > _LONGEST_LEAD:
                start = source.entry_before(start)
            with suppress(InputError):  # Damage is for the job to report, if it comes to those frames.
                pictures = source.read(start, min(start + _RUN_FRAMES, source.frames))
                runs.append(list(pictures if is_small else map(_strips, pictures)))
        return runs

    def size(
        self, encoding: Encoding, *, keyframes: int, change: Callable[[list[Picture]], list[Picture]] = list
    ) -> float | None:
        """Estimate the bytes of the whole video's picture. None if no sample could be read or encoded."""
        with suppress(InputError, OutputError):
            if self._runs:
                runs = (change(run if encoding.info.codec in _PREDICTING else run[:2]) for run in self._runs)
                return fmean(_total(_frame_sizes(encoding, run), self.source.frames, keyframes) for run in runs)
        return None


def picture_size(
    encoding: Encoding, source: Source, denoised: Sequence[Picture], noisy: Sequence[Picture], segments: int
) -> float:
    """Estimate the bytes of the picture for all of `source`, from a preview's frames.

    `denoised` may be a part of the frame; `noisy` is whole, in case that won't do.
    """
    info, sizes = encoding.info, None
    if encoding.container.kind == "y4m":
        return source.frames * sum(channel.nbytes for channel in noisy[0].samples_for(info.coding))
    if info.codec not in FIXED_RATE:
        with suppress(OutputError):
            sizes = _frame_sizes(encoding, denoised)
    sizes = sizes or _frame_sizes(encoding, noisy[:2])
    if len(sizes) == 1 < len(noisy) and info.codec in _PREDICTING:
        # Denoised frames predict each other at least as well as the source's do.
        first, *others = _frame_sizes(encoding, noisy)
        sizes.append(sizes[0] * min(fmean(others) / first, _USUAL_SHARE_OF_KEYFRAME))
    return _total(sizes, source.frames, segments)


def _total(sizes: Sequence[float], frames: int, keyframes: int) -> float:
    first, *others = sizes
    return keyframes * first + (frames - keyframes) * fmean(others or [first])


def _strips(picture: Picture) -> Picture:
    """Return a picture made of a few strips of this one, which are spread evenly and lie on a codec's grid."""
    height = len(picture.samples[0])
    blocks = height // _MACROBLOCK
    each = blocks // _STRIPS**2
    tops = [(2 * number + 1) * blocks // (2 * _STRIPS) - each // 2 for number in range(_STRIPS)]
    channels = []
    for channel in picture.samples:
        rows = round(_MACROBLOCK * len(channel) / height)
        channels.append(np.concatenate([channel[top * rows : (top + each) * rows] for top in tops]))
    return replace(picture, samples=tuple(channels))


def _frame_sizes(encoding: Encoding, pictures: Sequence[Picture]) -> list[float]:
    """Encode the pictures, and return their sizes as if each were a whole frame."""
    whole, (height, width) = encoding.info, pictures[0].samples[0].shape
    part = replace(encoding, info=replace(whole, width=width, height=height))
    with tempfile.TemporaryDirectory(prefix="vdenoise-") as folder:
        encode_segment(part, path := Path(folder, "segment"), pictures)
        is_movie = encoding.container.is_movie
        sizes = _packet_sizes(path) if is_movie else [path.stat().st_size // len(pictures)] * len(pictures)
    return [size * whole.width * whole.height / (width * height) for size in sizes]


def _packet_sizes(segment: Path) -> list[int]:
    with open_input(segment, decoding=PACKETS_ONLY) as container:
        return [stored_size(packet) for packet in container.demux(video=0) if packet.size]
