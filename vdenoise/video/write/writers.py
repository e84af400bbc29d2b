"""The base class that turns segments into an output, and the writers of images, y4m, GIF and DV."""

from __future__ import annotations

import logging
import sys
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import av
import av.filter

from vdenoise.errors import InputError
from vdenoise.video.format.labels import TIMECODE
from vdenoise.video.format.libav import open_output
from vdenoise.video.format.stream_info import DISPLAY_MATRIX, PROGRESSIVE, StreamInfo
from vdenoise.video.format.timecode import later_timecode
from vdenoise.video.read import image_headers, y4m
from vdenoise.video.read.camcorder import with_dv_picture
from vdenoise.video.read.decoding import Decoder, PacketData
from vdenoise.video.read.inventory import tags_from
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.photo_tags import exif_for, exif_of, with_exif
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.destination import image_number
from vdenoise.video.write.frame_rate import FrameSlots
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.segments import counted_packets, open_segment, wrong_count

_GIF_TIME_BASE = Fraction(1, 100)
_HIGHEST_TIMECODE_RATE = 30  # Of the four bytes that an image has for it.


class Writer(ExitStack, ABC):
    """One kind of output, which is written to `path` segment by segment. `close` frees what it holds.

    A `trial` writes only enough to show whether the plan works.
    """

    def __init__(self, plan: OutputPlan, source: Source, path: Path, *, trial: bool = False) -> None:
        super().__init__()
        self._plan, self._encoding, self._source, self._path, self._trial = plan, plan.encoding, source, path, trial
        self._open()

    @staticmethod
    def info_kept(encoding: Encoding, source: Source) -> StreamInfo | None:
        """Return what a reader will learn from the output, or None if only a trial can tell."""
        return None

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        """Take the next segment. Its file is gone after the call, unless it `stays` until `finish`."""

    def finish(self) -> None:
        self.close()


class ImageWriter(Writer):
    """A single image, or a folder of numbered ones."""

    def _open(self) -> None:
        if self._plan.target.pattern is not None:
            self._path.mkdir()

    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        try:
            with zipfile.ZipFile(segment) as archive:
                if len(archive.namelist()) != len(frames):
                    raise wrong_count(segment, len(frames))
                for place, frame in enumerate(frames):
                    self._write_frame(frame, archive.read(str(place)))
        except (zipfile.BadZipFile, KeyError) as error:
            raise wrong_count(segment, len(frames)) from error

    def _write_frame(self, frame: int, data: bytes) -> None:
        original, matrix = self._source.image_file(frame), self._source.info.side_data.get(DISPLAY_MATRIX)
        try:
            data = image_headers.carried(data, original, self._labels_at(frame, original))
        except InputError as error:
            if not self._trial:  # There the plan's notices tell of it.
                logging.getLogger("vdenoise").warning("frame %d has only its colours, since %s", frame, error)
        self._path_of(frame).write_bytes(with_exif(data, exif_for(matrix)) if matrix and not exif_of(data) else data)

    def _labels_at(self, frame: int, original: bytes) -> dict[str, str]:
        if not isinstance(self._source, Movie):
            return image_headers.tags(original)
        labels, rate = dict(self._first_labels), self._source.rate
        if (first := labels.pop(TIMECODE, None)) and rate <= _HIGHEST_TIMECODE_RATE:
            labels[TIMECODE] = later_timecode(first, frame - self._plan.frames.start, rate)
        return labels

    @cached_property
    def _first_labels(self) -> dict[str, str]:
        return tags_from(self._source, self._plan.frames.start)

    def _path_of(self, frame: int) -> Path:
        pattern = self._plan.target.pattern
        return self._path if pattern is None else self._path / pattern.path(image_number(self._source, frame)).name


class Y4mWriter(Writer):
    """A y4m file or pipe, which gets each segment at once."""

    @staticmethod
    def info_kept(encoding: Encoding, source: Source) -> StreamInfo:
        return y4m.info_kept(encoding.info)

    def _open(self) -> None:
        self._stream = self.enter_context(self._path.open("wb")) if self._plan.destination else sys.stdout.buffer
        self._slots = FrameSlots(self._source.timeline, self._plan.frames, self._encoding.rate)
        self._header = y4m.header(self._encoding.info, self._encoding.rate)

    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        for index, frame in enumerate(_decoded(segment, len(frames)), frames.start):
            contents = y4m.frame_bytes(self._encoding.info.layout.unpack(frame))
            for _ in range(self._slots.slot(index), self._slots.slot(index + 1)):
                self._stream.write(self._header + contents)
                self._header = b""
        self._stream.flush()


class GifWriter(Writer):
    """A GIF with a palette for each frame. A frame is coded against the one before, so segments cannot be GIFs."""

    @staticmethod
    def info_kept(encoding: Encoding, source: Source) -> StreamInfo:
        return replace(encoding.info, aspect=None, field_order=PROGRESSIVE, side_data={})

    def _open(self) -> None:
        self._output = self.enter_context(open_output(self._path, "gif"))
        size: dict[str, Any] = {"width": self._encoding.info.width, "height": self._encoding.info.height}
        self._stream = self._output.add_stream("gif", self._encoding.rate, time_base=_GIF_TIME_BASE, **size)
        self._stream.codec_context.pix_fmt = "pal8"
        self._next_tick = 0

    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        timeline = self._source.timeline
        start = timeline.time(self._plan.frames.start)
        for index, frame in enumerate(_decoded(segment, len(frames)), frames.start):
            indexed = _with_palette(frame)
            indexed.pts, indexed.time_base = self._next_tick, _GIF_TIME_BASE
            end = max(self._next_tick + 1, round((timeline.time(index + 1) - start) / _GIF_TIME_BASE))
            for packet in self._stream.encode(indexed):
                packet.duration = end - self._next_tick
                self._output.mux(packet)
            self._next_tick = end


class DvWriter(Writer):
    """A DV file, whose 80-byte blocks of sound, timecode and recording date stay those of the source."""

    @staticmethod
    def info_kept(encoding: Encoding, source: Source) -> StreamInfo:
        return source.info

    def _open(self) -> None:
        self._file = self.enter_context(self._path.open("wb"))

    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        with open_segment(segment, len(frames)) as container:
            encoded = counted_packets(container, len(frames), segment)
            for (_, packet), original in zip(encoded, cast(Movie, self._source).stored(frames), strict=True):
                self._file.write(with_dv_picture(original.data, bytes(packet)))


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
