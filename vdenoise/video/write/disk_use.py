"""A forecast of the bytes that an output and its segments take, made without denoising anything."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.errors import InputError, OutputError
from vdenoise.frames import Floats, Planes
from vdenoise.video.format.picture import Picture
from vdenoise.video.read.source import Source
from vdenoise.video.write.overhead import bytes_beside_picture
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.sampling import FIXED_RATE, SizeSample, picture_size

# Noise takes most of a noisy clip's bits: its own frames would forecast 2 to 30 times too much.
_BLUR, _WINDOW, _CALM_PERCENTILE, _NOISE_MARGIN = 0.6, 9, 25, 2
_MOST_GROWTH = 2  # Of samples as they are, in any codec and container.
_GIF_BYTES_A_PIXEL = 0.7


class DiskUse(NamedTuple):
    """The bytes of the output, and of the segments that it is made from."""

    output: float
    work: float


def most_disk_use(plan: OutputPlan, source: Source) -> DiskUse:
    """Return a bound that costs nothing to work out."""
    size = _MOST_GROWTH * _raw_size(plan)
    return DiskUse(size + bytes_beside_picture(source, plan.encoding, plan.mappings), size)


def disk_use(plan: OutputPlan, source: Source, segments: int, *, stays_noisy: bool) -> DiskUse:
    """Encode a sample of the source, roughly cleaned unless the result `stays_noisy`."""
    encoding, raw, share = plan.encoding, _raw_size(plan), len(plan.frames) / source.frames
    kind, size = encoding.container.kind, None
    if encoding.info.codec in FIXED_RATE:
        with suppress(InputError, OutputError):
            first = list(source.read(plan.frames.start, plan.frames.start + 1))
            size = picture_size(encoding, source, first, first, segments)
    elif kind != "stack":
        cleaned = list if stays_noisy else _blurred if encoding.is_exact else _roughly_cleaned
        size = SizeSample(source).size(encoding, keyframes=round(segments / share), change=cleaned)
    work = raw if size is None else share * size
    others = {"y4m": raw, "gif": _GIF_BYTES_A_PIXEL * source.width * source.height * len(plan.frames)}
    return DiskUse(others.get(kind, work) + share * bytes_beside_picture(source, encoding, plan.mappings), work)


def _raw_size(plan: OutputPlan) -> int:
    info = plan.encoding.info
    samples = sum(rows * columns for rows, columns in info.layout.channel_shapes(info.width, info.height))
    return len(plan.frames) * samples * np.dtype(info.layout.dtype).itemsize


def _blurred(pictures: Sequence[Picture]) -> list[Picture]:
    return [x.replaced([np.asarray(cv2.GaussianBlur(plane, (0, 0), _BLUR)) for plane in x.planes()]) for x in pictures]


def _roughly_cleaned(pictures: Sequence[Picture]) -> list[Picture]:
    """Blur the frames a little, and hold still whatever changes no more than their calm parts do."""
    blurred = _blurred(pictures)
    cleaned = blurred[:1]
    for before, picture in pairwise(blurred):
        planes: Planes = tuple(map(_held, picture.planes(), before.planes(), cleaned[-1].planes()))
        cleaned.append(picture.replaced(planes))
    return cleaned


def _held(plane: Floats, before: Floats, shown: Floats) -> Floats:
    noise, change = (cv2.blur((plane - other) ** 2, (_WINDOW, _WINDOW)) for other in (before, shown))
    threshold = _NOISE_MARGIN * float(np.percentile(noise[::4, ::4], _CALM_PERCENTILE))
    return np.asarray(shown + (plane - shown) * np.maximum(1 - threshold / np.maximum(change, 1e-6), 0), np.float32)
