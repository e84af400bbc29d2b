"""Animated WebP as a video, through Pillow. FFmpeg decodes only a still one."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, islice
from pathlib import Path
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.video.format.keys import digest
from vdenoise.video.format.libav import reading
from vdenoise.video.format.numbers import coding_of, to_samples
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import StreamInfo, check_size
from vdenoise.video.format.timeline import CompactInts, Timeline
from vdenoise.video.read.source import Source

_ANIMATION_FLAG = 2
_UNSTATED_MILLISECONDS = 100  # As browsers show such a frame.


@dataclass(kw_only=True, eq=False, repr=False)
class Animation(Source):
    """An animated WebP, held whole in memory since each frame builds on all before it."""

    path: Path
    contents: bytes

    def visible(self) -> bool:
        return True

    def files(self) -> Iterator[Path]:
        yield self.path

    def entry_before(self, frame: int) -> int:
        return 0

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        for index, (pixels, _) in islice(enumerate(_frames(self.contents)), start, stop):
            yield Picture(index, self.info.coding, to_samples(pixels)[: 3 + self.layout.alpha])

    def _piece(self, start: int, stop: int) -> Source:
        return replace(self)


def is_animated_webp(head: bytes) -> bool:
    return head[:4] == b"RIFF" and head[8:16] == b"WEBPVP8X" and bool(int.from_bytes(head[20:21]) & _ANIMATION_FLAG)


def open_animation(path: Path) -> Animation:
    with reading(path):
        contents = path.read_bytes()
    width, height = (int.from_bytes(contents[at : at + 3], "little") + 1 for at in (24, 27))
    check_size(width, height, path)
    found: list[tuple[bool, int]] = []
    with suppress(OSError, EOFError):
        found = [(bool(pixels[..., 3].min() < 255), duration) for pixels, duration in _frames(contents)]
    if not found:
        raise InputError(f"{path} is cut short or damaged")
    transparent, durations = zip(*found, strict=True)
    ticks = CompactInts([0, *accumulate(durations)])
    return Animation(
        name=str(path),
        info=StreamInfo(width, height, coding_of(np.dtype(np.uint8), 3 + any(transparent)), "webp"),
        timeline=Timeline(Fraction(1000, mode(durations)), Fraction(1, 1000), ticks),
        frames=len(found),
        identity=digest(contents),
        path=path.absolute(),
        contents=contents,
    )


def _frames(contents: bytes) -> Iterator[tuple[NDArray[np.uint8], int]]:
    """Yield each frame as RGBA, with its duration in milliseconds."""
    from PIL import Image, ImageSequence

    with Image.open(io.BytesIO(contents), formats=["WEBP"]) as image:
        for frame in ImageSequence.Iterator(image):
            yield np.asarray(frame.convert("RGBA")), int(frame.info["duration"]) or _UNSTATED_MILLISECONDS
