"""The choice of the right kind of source for what the user typed."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from vdenoise.errors import ConfigError, InputError
from vdenoise.video.format.libav import reading
from vdenoise.video.format.timeline import DEFAULT_RATE
from vdenoise.video.read import y4m
from vdenoise.video.read.animation import is_animated_webp, open_animation
from vdenoise.video.read.images import is_sequence, open_sequence, pattern_of
from vdenoise.video.read.probing import open_movie
from vdenoise.video.read.source import Source
from vdenoise.video.read.stack import open_stack
from vdenoise.video.read.tiff_pages import TIFF_SIGNATURES

PIPE = "-"
_HEAD_BYTES = 32


def open_source(
    place: str | os.PathLike[str], *, salvage: bool = False, frame_rate: Fraction | float | str | None = None
) -> Source:
    """Open and index a video, an image, a folder or pattern of numbered images, or "-" for y4m on standard input.

    Args:
        salvage: Take the frames that decode from a damaged input, instead of refusing it.
        frame_rate: That of an image sequence, such as "24000/1001". It is 25 if not given.
    """
    name, path, rate = os.fspath(place), Path(place), parse_rate(frame_rate)
    if name == PIPE:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; try `ffmpeg -i IN -f yuv4mpegpipe - | vdenoise ...`")
        return y4m.open_pipe(sys.stdin.buffer, "standard input", salvage=salvage)
    with reading(path):
        if is_sequence(path):
            return open_sequence(path, rate, salvage=salvage)
        if not path.exists():
            raise InputError(f"{name} does not exist" + ("; only local files are read" if "://" in name else ""))
        if not path.is_file():
            return y4m.open_pipe(path.open("rb"), name, salvage=salvage)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty")
    if head.startswith(TIFF_SIGNATURES) and (stack := open_stack(path, rate, salvage=salvage)):
        return stack
    if is_animated_webp(head):
        return open_animation(path)
    return y4m.open_file(path, salvage=salvage) if head.startswith(y4m.MAGIC) else open_movie(path, salvage=salvage)


def files_named(names: Iterable[object]) -> Iterator[Path | int]:
    """Yield the files that these inputs would read, without opening them. What names nothing is skipped."""
    for name in names:
        with suppress(OSError, ValueError, AttributeError):  # Opening it will say what is wrong.
            if name == PIPE:
                yield sys.stdin.fileno()
            elif isinstance(name, str | os.PathLike):
                yield (path := Path(name))
                if is_sequence(path):
                    pattern = pattern_of(path)
                    yield from map(pattern.path, pattern.existing_numbers())


def parse_rate(rate: Fraction | float | str | None) -> Fraction:
    if rate is None:
        return DEFAULT_RATE
    try:
        value = Fraction(rate).limit_denominator(1001)
    except (ValueError, ZeroDivisionError, OverflowError):
        value = Fraction(0)
    if not 0 < value <= 1000:
        raise ConfigError(f"the frame rate is {rate!r}; give a number up to 1000, such as 25 or 24000/1001")
    television = Fraction(round(value) * 1000, 1001)  # What people mean by 23.976 and 29.97.
    return television if value.denominator > 1 and abs(value - television) < 0.005 else value
