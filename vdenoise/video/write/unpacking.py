"""Outputs that are not a muxer's copy of the segments: y4m, GIF, DV and image files."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, cast

import av
import av.filter
import numpy as np

from vdenoise.video.format.frame_slots import FrameSlots
from vdenoise.video.format.libav import open_output
from vdenoise.video.format.stream_info import DISPLAY_MATRIX
from vdenoise.video.read import y4m
from vdenoise.video.read.decoding import Decoder, PacketData
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.photo_tags import exif_for, exif_of, with_exif
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.segments import counted_packets, open_segment, wrong_count

_GIF_TIME_BASE = Fraction(1, 100)
_DV_PICTURE_BLOCK = 4


class Y4mWriter:
    def __init__(self, stream: BinaryIO, encoding: Encoding, slots: FrameSlots, *, owned: bool) -> None:
        self._stream, self._encoding, self._slots, self._owned = stream, encoding, slots, owned
        self._header = y4m.header(encoding.info, encoding.rate)

    def add(self, path: Path, frames: range) -> None:
        for index, frame in enumerate(_decoded(path, len(frames)), frames.start):
            contents = y4m.frame_bytes(self._encoding.info.layout.unpack(frame))
            for _ in range(self._slots.repeats_of(index)):
                self._stream.write(self._header + contents)
                self._header = b""
        self._stream.flush()

    def finish(self) -> None:
        self.close()

    def close(self) -> None:
        if self._owned:
            self._stream.close()


class GifWriter:
    """Each frame gets a palette of its own. That needs the frame before it, so segments cannot be GIFs."""

    def __init__(self, path: Path, encoding: Encoding, source: Source) -> None:
        self._timeline, info = source.timeline, encoding.info
        self._output = open_output(path, "gif")
        size = {"width": info.width, "height": info.height}
        stream = self._output.add_stream("gif", encoding.rate, time_base=_GIF_TIME_BASE, **size)  # type: ignore[call-overload]
        self._stream = cast(av.VideoStream, stream)
        self._stream.codec_context.pix_fmt = "pal8"
        self._start: Fraction | None = None
        self._next_tick = 0

    def add(self, path: Path, frames: range) -> None:
        if self._start is None:
            self._start = self._timeline.time(frames.start)
        for index, frame in enumerate(_decoded(path, len(frames)), frames.start):
            indexed = _with_palette(frame)
            indexed.pts, indexed.time_base = self._next_tick, _GIF_TIME_BASE
            end = max(self._next_tick + 1, round((self._timeline.time(index + 1) - self._start) / _GIF_TIME_BASE))
            for packet in self._stream.encode(indexed):
                packet.duration = end - self._next_tick
                self._output.mux(packet)
            self._next_tick = end

    def finish(self) -> None:
        self.close()

    def close(self) -> None:
        self._output.close()


class DvWriter:
    """A DV frame is 80-byte blocks of picture, sound, timecode and recording date. Only the picture's are replaced."""

    def __init__(self, path: Path, source: Movie) -> None:
        self._file, self._source = path.open("wb"), source

    def add(self, path: Path, frames: range) -> None:
        with open_segment(path, len(frames)) as segment:
            encoded = counted_packets(segment, len(frames), path)
            for (_, packet), original in zip(encoded, self._source.stored(frames), strict=True):
                new, old = (np.frombuffer(data, np.uint8).reshape(-1, 80) for data in (bytes(packet), original.data))
                is_picture = new[:, :1] >> 5 == _DV_PICTURE_BLOCK
                self._file.write(np.where(is_picture, new, old).tobytes())

    def finish(self) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()


class ImageWriter:
    def __init__(self, path_of: Callable[[int], Path], source: Source) -> None:
        self._path_of, self._source = path_of, source

    def add(self, path: Path, frames: range) -> None:
        try:
            with zipfile.ZipFile(path) as archive:
                if len(archive.namelist()) != len(frames):
                    raise wrong_count(path, len(frames))
                for place, frame in enumerate(frames):
                    self._path_of(frame).write_bytes(with_exif(archive.read(str(place)), self._exif(frame)))
        except (zipfile.BadZipFile, KeyError) as error:
            raise wrong_count(path, len(frames)) from error

    def finish(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _exif(self, frame: int) -> bytes:
        matrix = self._source.info.side_data.get(DISPLAY_MATRIX)
        return exif_of(self._source.image_file(frame)) or (exif_for(matrix) if matrix else b"")


def _decoded(path: Path, count: int) -> Iterator[av.VideoFrame]:
    with open_segment(path, count) as segment:
        decoder = Decoder.of(segment.streams.video[0])
        decoded = 0
        for frame in decoder.decode(PacketData.of(*each) for each in counted_packets(segment, count, path)):
            decoded += 1
            yield frame
    if decoded != count:
        raise wrong_count(path, count)


def _with_palette(frame: av.VideoFrame) -> av.VideoFrame:
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=_GIF_TIME_BASE)
    split, palette = graph.add("split"), graph.add("palettegen")
    mapping = graph.add("paletteuse", "dither=none")
    graph.link_nodes(source, split, mapping, graph.add("buffersink"))
    split.link_to(palette, 1)
    palette.link_to(mapping, 0, 1)
    graph.configure()
    graph.push(frame)
    graph.push(None)
    return cast(av.VideoFrame, graph.pull())
