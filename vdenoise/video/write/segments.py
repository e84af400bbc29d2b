"""A run of frames as one self-contained file, which is the same bytes on any machine.

A video segment is a Matroska, NUT or QuickTime file whose timestamps only count its frames: the real ones are put back
when it is stitched. A segment of images is a ZIP archive of them, and one of a TIFF stack of their samples.
"""

from __future__ import annotations

import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import av
import av.filter

from vdenoise.errors import OutputError
from vdenoise.video.format.grain import GrainSample
from vdenoise.video.format.libav import (
    PACKETS_ONLY,
    open_input,
    open_output,
    open_trial_output,
    same_priority,
    time_base_of,
    writing,
)
from vdenoise.video.format.messages import Message, with_messages
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import AMBIENT_LIGHT, ICC_PROFILE, StreamInfo, filter_chain
from vdenoise.video.mux import matroska
from vdenoise.video.read.decoding import Decoder, PacketData
from vdenoise.video.write.av1.insertion import GrainInserter
from vdenoise.video.write.choice import Encoding

_COUNTER_BASE = Fraction(1, 1000)
# More than any encoder reorders, since no frame may be shown before it is decoded.
_COUNTER_START = 32
_AMBIENT_LIGHT_SEI = 148
_ARCHIVED = ("images", "stack")


class SegmentEncoder:
    """An encoder of one segment. `write` each picture in order in a `with` block. If that fails, no file is left."""

    def __init__(self, encoding: Encoding, path: Path | str, *, trial: bool = False) -> None:
        self._encoding, self._path = encoding, Path(path)
        self._opener = open_trial_output if trial else open_output
        self.count = self._muxed = 0
        self._field_markers: dict[str, av.filter.Graph] = {}
        self._grain = GrainInserter() if encoding.synthesises_grain else None
        self._open = ExitStack()

    def __enter__(self) -> SegmentEncoder:
        with self._abandoning_on_failure():
            self._start()
        return self

    def write(self, picture: Picture, grain: GrainSample | None = None) -> None:
        encoding, kind = self._encoding, self._encoding.container.kind
        if self._grain:
            self._grain.add(grain, picture.index)
        with writing(self._path):
            if kind in _ARCHIVED:
                contents = _samples(encoding, picture) if kind == "stack" else _image(encoding, self._frame(picture))
                self._archive.writestr(zipfile.ZipInfo(str(self.count)), contents)
            else:
                self._mux(self._stream.codec_context.encode(self._frame(picture)))
        self.count += 1

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self._abandon()
            return
        with self._abandoning_on_failure():
            self._finish()

    @contextmanager
    def _abandoning_on_failure(self) -> Iterator[None]:
        try:
            with writing(self._path):
                yield
        except BaseException:
            self._abandon()
            raise

    def _start(self) -> None:
        encoding = self._encoding
        if encoding.container.kind in _ARCHIVED:
            self._archive = self._open.enter_context(zipfile.ZipFile(self._path, "w"))
            return
        opening = self._opener(self._path, encoding.segment_muxer, {"fflags": "+bitexact"})
        output = self._output = self._open.enter_context(opening)
        self._stream = cast(av.VideoStream, output.add_stream(encoding.encoder.name, time_base=_COUNTER_BASE))
        configure(self._stream.codec_context, encoding)
        if not (encoding.container.is_matroska or encoding.container.is_quicktime or encoding.container.muxer == "flv"):
            self._stream.codec_context.flags &= ~av.codec.context.Flags.global_header
        if encoding.segment_muxer == "matroska":
            matroska.reserve_room(self._stream.metadata)
        with same_priority():
            if self._grain and (context := self._stream.codec_context).flags & av.codec.context.Flags.global_header:
                context.open()
                context.extradata = self._grain.extradata(context.extradata or b"")
            output.start_encoding()

    def _finish(self) -> None:
        if self._encoding.container.kind in _ARCHIVED:
            self._open.close()
            return
        self._mux(self._stream.codec_context.encode(None))
        self._open.close()
        del self._stream, self._output  # The encoder's memory goes with them.
        if self._encoding.segment_muxer == "matroska":
            matroska.fill_in(self._path, self._encoding.info)

    def _abandon(self) -> None:
        with suppress(av.FFmpegError, OSError):
            self._open.close()
        with suppress(OSError):
            self._path.unlink()

    def _frame(self, picture: Picture) -> av.VideoFrame:
        info = self._encoding.info
        frame = _blank_frame(info, with_profile=self._encoding.container.kind == "images")
        info.layout.pack(picture.samples_for(info.coding, interlaced=info.interlaced), frame)
        set_colour(frame, info)
        if info.interlaced:  # Only a filter can set a frame's field order.
            order = "tff" if (info.top_first if picture.top_first is None else picture.top_first) else "bff"
            marker = self._field_markers.get(order) or filter_chain(frame, ("setfield", order))
            self._field_markers[order] = marker
            marker.push(frame)
            frame = cast(av.VideoFrame, marker.pull())
        frame.pts, frame.time_base = self.count, 1 / _coded_rate(self._encoding)
        return frame

    def _mux(self, packets: list[av.Packet]) -> None:
        for packet in packets:
            assert packet.pts is not None
            pts = packet.pts
            if packet.is_keyframe and self._encoding.encoder.codec == "hevc":
                packet = _with_ambient_light(packet, self._encoding.info)
            if self._grain:
                stored = PacketData.of(0, packet)
                packet = stored._replace(data=self._grain.packet(stored.data, pts)).to_av()
            # The encoder's own decoding times are no use: x265 leaves them to chance in a run of one or two frames.
            packet.pts, packet.dts, packet.duration = pts + _COUNTER_START, self._muxed, 1
            self._muxed += 1
            packet.stream, packet.time_base = self._stream, _COUNTER_BASE
            self._output.mux(packet)


def encode_segment(encoding: Encoding, path: Path, pictures: Iterable[Picture], *, trial: bool = False) -> int:
    """Encode the pictures as one segment, and return how many there were."""
    with SegmentEncoder(encoding, path, trial=trial) as encoder:
        for picture in pictures:
            encoder.write(picture)
    return encoder.count


def open_segment(path: Path, count: int, *, packets_only: bool = False) -> av.container.InputContainer:
    try:
        segment = open_input(path, decoding=PACKETS_ONLY if packets_only else None)
    except av.FFmpegError as error:
        raise wrong_count(path, count) from error
    if not segment.streams.video:
        segment.close()
        raise wrong_count(path, count)
    return segment


def counted_packets(segment: av.container.InputContainer, count: int, path: Path) -> Iterator[tuple[int, av.Packet]]:
    """Yield a video segment's packets, each with its frame's place in the segment. Each place must come once."""
    missing = set(range(count))
    for packet in segment.demux(segment.streams.video[0]):
        if packet.size:
            place = round((packet.pts or 0) * time_base_of(packet) / _COUNTER_BASE) - _COUNTER_START
            if place not in missing or packet.is_corrupt:
                raise wrong_count(path, count)
            missing.remove(place)
            yield place, packet
    if missing:
        raise wrong_count(path, count)


def wrong_count(path: Path, count: int) -> OutputError:
    return OutputError(f"the segment {path} is damaged: it does not hold the {count} frames that it should")


def set_colour(target: Any, info: StreamInfo) -> None:
    """Tag a frame or a codec context."""
    colour = info.coding.colour
    target.color_range, target.colorspace = colour.range, colour.matrix
    target.color_primaries, target.color_trc = colour.primaries, colour.transfer


def describe(context: av.VideoCodecContext, info: StreamInfo) -> None:
    set_colour(context, info)
    context.field_order = info.field_order
    if info.aspect:
        context.sample_aspect_ratio = info.aspect


def configure(context: av.VideoCodecContext, encoding: Encoding) -> None:
    info, rate = encoding.info, _coded_rate(encoding)
    context.width, context.height, context.pix_fmt = info.width, info.height, info.layout.name
    context.framerate, context.time_base = rate, 1 / rate
    context.thread_count = 1
    context.flags |= av.codec.context.Flags.bitexact
    describe(context, info)
    context.options = dict(encoding.options)


def _coded_rate(encoding: Encoding) -> Fraction:
    """Return the frame rate for the encoder, with a numerator of 16 bits as MPEG-4 needs."""
    rate = encoding.rate
    return rate if rate.numerator < 1 << 16 else 1 / (1 / rate).limit_denominator((1 << 16) - 1)


def _image(encoding: Encoding, frame: av.VideoFrame) -> bytes:
    context = cast(av.VideoCodecContext, av.CodecContext.create(encoding.encoder.name, "w"))
    configure(context, encoding)
    return b"".join(bytes(packet) for packet in (*context.encode(frame), *context.encode(None)))


def _samples(encoding: Encoding, picture: Picture) -> bytes:
    coding = encoding.info.coding
    return b"".join(channel.astype(coding.layout.dtype).tobytes() for channel in picture.samples_for(coding))


def _blank_frame(info: StreamInfo, *, with_profile: bool) -> av.VideoFrame:
    """Return a frame to fill. PyAV cannot attach an ICC profile to it, but a decoder hands on its packet's."""
    frame = av.VideoFrame(info.width, info.height, info.layout.name)
    if with_profile and ICC_PROFILE in info.side_data:
        raw = Decoder("rawvideo", {"width": info.width, "height": info.height, "pix_fmt": info.layout.name})
        blank = bytes(sum(plane.buffer_size for plane in frame.planes))
        [frame] = raw.decode([PacketData(0, blank, side_data=(("icc_profile", info.side_data[ICC_PROFILE]),))])
        frame.make_writable()
    return frame


def _with_ambient_light(packet: av.Packet, info: StreamInfo) -> av.Packet:
    """Insert the ambient light SEI (H.265, D.2.39), which x265 lacks. Without it Apple shows HLG too bright."""
    if AMBIENT_LIGHT not in info.side_data:
        return packet
    terms = struct.unpack_from("6i", info.side_data[AMBIENT_LIGHT])
    values = (a * scale // b for a, b, scale in zip(terms[::2], terms[1::2], (10000, 50000, 50000), strict=True))
    message = Message(_AMBIENT_LIGHT_SEI, struct.pack(">IHH", *values))
    return PacketData(0, with_messages(bytes(packet), [message], "hevc", 0)).to_av()
