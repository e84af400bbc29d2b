"""The size of an input's frames, read before any is decoded: a small file can hold a picture that fills the memory."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import av
import av.logging
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from vdenoise.errors import InputError
from vdenoise.frames import Shape
from vdenoise.video.format.layout import Layout, layout_of
from vdenoise.video.format.libav import captured_log, open_input
from vdenoise.video.format.stream_info import StreamInfo, check_size
from vdenoise.video.read import y4m
from vdenoise.video.read.images import is_sequence, pattern_of
from vdenoise.video.read.opening import PIPE
from vdenoise.video.read.tiff_pages import TIFF_SIGNATURES, PageFormat, open_tiff, parsing

# FFmpeg decodes while it opens a file. Told to stop at this many pixels, it logs the size instead.
_MOST_PIXELS_DECODED = 1 << 16
_REFUSAL = re.compile(r"Picture size (\d+)x(\d+) exceeds")
_PNG, _JPEG = b"\x89PNG", b"\xff\xd8\xff"
_JPEG_FORMATS = {1: "yuv444p", 2: "yuv422p"}  # By the luma samples to one of chroma.


@dataclass(frozen=True)
class InputSize:
    """A lower bound on what an input holds. Where the header does not tell, it is gray and one frame."""

    shapes: tuple[Shape, ...]
    layout: Layout
    frames: int = 1

    @classmethod
    def of(cls, info: StreamInfo) -> "InputSize":
        return cls(info.layout.shapes(info.width, info.height), info.layout)


def read_header(name: str | os.PathLike[str]) -> InputSize | None:
    """Return an input's size, or None for a pipe or a faulty file, whose fault opening it will name."""
    if header := _first_header(name):
        rows, columns = header.shapes[0]
        check_size(columns, rows, name)
    return header


def _first_header(name: str | os.PathLike[str]) -> InputSize | None:
    path = Path(name)
    with suppress(InputError, OSError, ValueError, SyntaxError, IndexError, av.FFmpegError):
        if os.fspath(name) == PIPE:
            return None
        if path.is_file():
            return _of_file(path)
        if is_sequence(path):
            pattern = pattern_of(path)
            if (numbers := pattern.existing_numbers()) and (first := _of_file(pattern.path(numbers[0]))):
                return replace(first, frames=len(numbers))
    return None


def _of_file(path: Path) -> InputSize | None:
    with path.open("rb") as file:
        head = file.read(len(y4m.MAGIC))
    if head == y4m.MAGIC:
        return InputSize.of(y4m.read_info(path))
    if head.startswith(TIFF_SIGNATURES):  # FFmpeg would read the whole stack as one packet.
        with open_tiff(path, path) as tiff, parsing(""):
            return InputSize.of(PageFormat.of(tiff.pages.first, path).info(None))
    return _by_pillow(path, head) if head.startswith((_PNG, _JPEG)) else _by_ffmpeg(path)


def _by_pillow(path: Path, head: bytes) -> InputSize:
    """Read a PNG's or JPEG's header. FFmpeg would hide the colours, and `Image.open` a size that it refuses."""
    if head.startswith(_PNG):
        with PngImageFile(path) as png:
            return _sized(png.size, "gray" if Image.getmodebase(png.mode) == "L" else "rgb24")
    with JpegImageFile(path) as jpeg:
        colours = _JPEG_FORMATS.get(jpeg.layer[0][1] * jpeg.layer[0][2], "yuv420p")
        return _sized(jpeg.size, "gray" if jpeg.mode == "L" else colours)


def _by_ffmpeg(path: Path) -> InputSize | None:
    decoding = {"max_pixels": str(_MOST_PIXELS_DECODED)}
    with captured_log(av.logging.ERROR) as log, open_input(path, decoding=decoding) as container:
        stream = container.streams.best("video")
        if not isinstance(stream, av.VideoStream) or (context := stream.codec_context) is None:
            return None
        size, pixel_format = (context.width, context.height), context.pix_fmt
        frames = stream.frames or int((container.duration or 0) / av.time_base * float(stream.average_rate or 0))
    if not all(size):
        if not (refusal := next(filter(None, (_REFUSAL.search(text) for _, _, text in log)), None)):
            return None
        size = int(refusal[1]), int(refusal[2])
    return replace(_sized(size, pixel_format or "gray"), frames=max(1, frames))


def _sized(size: tuple[int, int], pixel_format: str) -> InputSize:
    layout = layout_of(pixel_format)
    return InputSize(layout.shapes(*size), layout)
