"""YUV4MPEG2, in files and pipes. FFmpeg's own reader misses a cut frame, and PyAV's writer loses the pixel aspect."""

from __future__ import annotations

import re
import tempfile
import uuid
import zlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.colour import FULL, LIMITED, Coding, ColourTags
from vdenoise.video.format.keys import digest, stream_key
from vdenoise.video.format.layout import Samples, exact_layout
from vdenoise.video.format.libav import reading, writing
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST, StreamInfo, check_size
from vdenoise.video.format.timeline import DEFAULT_RATE, CompactInts, Timeline
from vdenoise.video.read.source import (
    SALVAGE_HINT,
    FileSource,
    FingerprintedFile,
    Source,
    stop_notice,
)

MAGIC = b"YUV4MPEG2"
# Pixel formats, by the header's word for them.
FORMATS = {
    "mono": "gray",
    "411": "yuv411p",
    "444alpha": "yuva444p",
    **{chroma: f"yuv{chroma}p" for chroma in ("420", "422", "444")},
    **{f"mono{depth}": f"gray{depth}le" for depth in (9, 10, 12, 16)},
    **{f"{chroma}p{d}": f"yuv{chroma}p{d}le" for chroma in ("420", "422", "444") for d in (9, 10, 12, 14, 16)},
}
_SITINGS = {"420jpeg": "center", "420mpeg2": "left", "420paldv": "topleft"}
_RANGES = {"XCOLORRANGE=LIMITED": LIMITED, "XCOLORRANGE=FULL": FULL}
_LONGEST_LINE = 1024
_LONGEST_READ = 1 << 26  # A read allocates all that it asks for, and a damaged header can ask for 2 GB.


def header(info: StreamInfo, rate: Fraction) -> bytes:
    colour = info.coding.colour
    word = next(word for word, name in FORMATS.items() if name == info.layout.name)
    if word == "420":
        word = next((word for word, siting in _SITINGS.items() if siting == colour.siting), "420jpeg")
    fields = "p" if not info.interlaced else "t" if info.top_first else "b"
    aspect = f"{info.aspect.numerator}:{info.aspect.denominator}" if info.aspect else "0:0"
    words = [f"W{info.width} H{info.height} F{rate.numerator}:{rate.denominator} I{fields} A{aspect} C{word}"]
    words += [word for word, value in _RANGES.items() if value == colour.range]
    return MAGIC + f" {' '.join(words)}\n".encode()


def info_kept(info: StreamInfo) -> StreamInfo:
    """Return what a reader learns from the header that is written for `info`."""
    return _parse_header(header(info, DEFAULT_RATE), "y4m")[0]


def read_info(path: Path) -> StreamInfo:
    with path.open("rb") as stream:
        return _parse_header(stream.readline(_LONGEST_LINE), path)[0]


def frame_bytes(channels: Sequence[Samples]) -> bytes:
    return b"".join([b"FRAME\n", *(channel.tobytes() for channel in channels)])


@dataclass(kw_only=True, eq=False, repr=False)
class _Raw(Source):
    is_compressed = False

    @abstractmethod
    def _contents(self, index: int) -> bytes: ...

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        shapes, dtype = self.layout.channel_shapes(self.width, self.height), self.layout.dtype
        borders = np.cumsum([rows * columns for rows, columns in shapes[:-1]], dtype=int)
        for index in range(start, stop):
            with reading(self.name):
                parts = np.split(np.frombuffer(self._contents(index), dtype), borders)
            yield Picture(index, self.info.coding, tuple(map(np.reshape, parts, shapes)))


@dataclass(kw_only=True, eq=False, repr=False)
class _File(_Raw, FileSource):
    offsets: CompactInts

    def _contents(self, index: int) -> bytes:
        self.file.require_same()
        with self.file.path.open("rb") as file:
            file.seek(int(self.offsets.values[index]))
            return file.read(_frame_size(self.info))


@dataclass(kw_only=True, eq=False, repr=False)
class _Pipe(_Raw):
    """A y4m stream. The frames between `release` and `extend` wait in temporary files, to be read more than once."""

    stream: BinaryIO
    salvage: bool
    spool: tempfile.TemporaryDirectory[str]
    released: int = 0

    def extend(self, stop: int) -> int:
        while self.growing and self.frames < stop:
            with reading(self.name):
                contents = _next_frame(self.stream, _frame_size(self.info))
            if not contents:
                self.growing = False
                self.notices += _ending(self.name, self.frames, whole=contents is not None, salvage=self.salvage)
                break
            if self.frames >= self.released:
                with writing(self.spool.name):
                    self._path(self.frames).write_bytes(contents)
            self.frames += 1
        return self.frames

    def release(self, before: int) -> None:
        for index in range(self.released, min(before, self.frames)):
            self._path(index).unlink()
        self.released = max(self.released, before)

    def close(self) -> None:
        self.spool.cleanup()

    def _contents(self, index: int) -> bytes:
        return self._path(index).read_bytes()

    def _path(self, index: int) -> Path:
        return Path(self.spool.name, str(index))


def open_pipe(stream: BinaryIO, name: str, *, salvage: bool) -> Source:
    with reading(name):
        info, timeline = _parse_header(stream.readline(_LONGEST_LINE), name)
    pipe = _Pipe(
        name=name,
        info=info,
        timeline=timeline,
        frames=0,
        identity=uuid.uuid4().hex,
        growing=True,
        stream=stream,
        salvage=salvage,
        spool=tempfile.TemporaryDirectory(prefix="vdenoise-"),
    )
    try:
        pipe.extend(1)
    except BaseException:
        pipe.close()
        raise
    return pipe


def open_file(path: Path, *, salvage: bool) -> Source:
    offsets, checksum = [], 0
    with reading(path), path.open("rb") as stream:
        file = FingerprintedFile.of(path)
        info, timeline = _parse_header(stream.readline(_LONGEST_LINE), path)
        size = _frame_size(info)
        while contents := _next_frame(stream, size):
            offsets.append(stream.tell() - len(contents))
            checksum = zlib.crc32(contents, checksum)
        is_stopped = (
            contents is None and bool(offsets) and path.stat().st_size < offsets[-1] + 2 * size + len("FRAME\n")
        )
    notices = _ending(path, len(offsets), whole=contents is not None or is_stopped, salvage=salvage)
    return _File(
        name=str(path),
        info=info,
        timeline=timeline,
        frames=len(offsets),
        identity=digest(stream_key(info), timeline.rate, len(offsets), checksum),
        notices=notices + (stop_notice(len(offsets)),) * is_stopped,
        file=file,
        offsets=CompactInts(offsets),
    )


def _next_frame(stream: BinaryIO, size: int) -> bytes | None:
    """Read a frame's samples. Return no bytes at the end of the stream, and None if no whole frame follows."""
    line = stream.readline(_LONGEST_LINE)
    if not line:
        return b""
    parts, is_frame = [], line.startswith(b"FRAME") and line.endswith(b"\n")
    while is_frame and size and (part := stream.read(min(size, _LONGEST_READ))):
        parts.append(part)
        size -= len(part)
    return None if size else b"".join(parts)


def _ending(name: object, frames: int, *, whole: bool, salvage: bool) -> tuple[str, ...]:
    """Return the notices for a stream that has ended, or raise if it is not usable."""
    if not frames:
        raise InputError(f"{name} ends before its first frame does")
    if not whole and not salvage:
        raise InputError(f"{name} is cut short or damaged at frame {frames}; {SALVAGE_HINT}")
    return () if whole else (f"salvaged {frames} frames; the rest is cut short or damaged",)


def _parse_header(line: bytes, name: object) -> tuple[StreamInfo, Timeline]:
    if not line:
        raise InputError(f"{name} is empty")
    if not line.startswith(MAGIC):
        raise InputError(f"{name} is not y4m; a pipe must carry the output of `ffmpeg -i IN -f yuv4mpegpipe -`")
    words = line.decode("ascii", "replace").split()[1:]
    values = {word[0]: word[1:] for word in words}
    width, height = (int(text) if text.isdigit() else 0 for text in (values.get("W", ""), values.get("H", "")))
    chroma = values.get("C", "420jpeg")
    layout = exact_layout(pix_fmt) if (pix_fmt := FORMATS.get("420" if chroma in _SITINGS else chroma)) else None
    if not (width and height and layout):
        raise InputError(f"{name} has a y4m header with no size or an unknown colour format: {' '.join(words)[:80]!r}")
    check_size(width, height, name)
    colour = ColourTags(
        next((_RANGES[w] for w in words if w in _RANGES), 0), siting=_SITINGS.get(chroma, "unspecified")
    )
    order = {"t": TOP_FIRST, "b": BOTTOM_FIRST}.get(values.get("I", ""), PROGRESSIVE)
    info = StreamInfo(width, height, Coding(layout, colour), "y4m", aspect=_ratio(values.get("A")), field_order=order)
    return info, Timeline.constant(_ratio(values.get("F")) or DEFAULT_RATE)


def _ratio(text: str | None) -> Fraction | None:
    match = re.fullmatch(r"([1-9]\d{0,8}):([1-9]\d{0,8})", text or "")
    return Fraction(int(match[1]), int(match[2])) if match else None


def _frame_size(info: StreamInfo) -> int:
    shapes = info.layout.channel_shapes(info.width, info.height)
    return sum(rows * columns for rows, columns in shapes) * np.dtype(info.layout.dtype).itemsize
