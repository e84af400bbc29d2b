"""Compressed packets as plain values, and a decoder for them that needs no container."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple, cast

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.libav import fraction, packets_of
from vdenoise.video.format.units import length_size
from vdenoise.video.read.demuxing import is_stray
from vdenoise.video.read.exr import colour_only

# WebM stores alpha as a second video, whose packets follow this prefix beside those of the first.
_ALPHA_PREFIX = (1).to_bytes(8)
_END_OF_SEQUENCE = b"\x0a"
_MPEG_SIZE = re.compile(b"\0\0\1\xb3(...)", re.DOTALL)
_NEEDED_SIDE_DATA = ("palette", "new_extradata", "param_change", "matroska_block_additional")
# Unless told to fail, these hide damage without flagging the frame.
_SILENT_DECODERS = ("hevc", "mjpeg", "png", "prores")


class CodecHeaders(NamedTuple):
    """The headers that have replaced the file's own by some packet. Either may be empty."""

    extradata: bytes = b""
    parameter_sets: bytes = b""


class PacketData(NamedTuple):
    """A packet that can be pickled. Its number is its place in the stream, since timestamps can be missing."""

    number: int
    data: bytes
    is_keyframe: bool = True
    side_data: tuple[tuple[str, bytes], ...] = ()

    @classmethod
    def of(cls, number: int, packet: av.Packet) -> PacketData:
        sides = ((side.data_type, bytes(side)) for side in packet.iter_sidedata())
        return cls(number, bytes(packet), packet.is_keyframe, tuple(s for s in sides if s[0] in _NEEDED_SIDE_DATA))

    def after(self, headers: CodecHeaders) -> PacketData:
        sides = tuple(side for side in self.side_data if side[0] != "new_extradata")
        sides += (("new_extradata", headers.extradata),) * bool(headers.extradata)
        return self._replace(data=headers.parameter_sets + self.data, side_data=sides)

    def to_av(self) -> av.Packet:
        packet: av.Packet = av.Packet(len(self.data))  # Decoders need the padding that FFmpeg's allocation has.
        packet.update(self.data)
        packet.pts, packet.is_keyframe = self.number, self.is_keyframe
        for kind, data in self.side_data:
            side = cast(Any, PacketSideData)(packet_sidedata_type_from_literal(cast(Any, kind)), len(data))
            side.update(data)
            packet.set_sidedata(side, move=True)
        return packet


@dataclass
class DecodeLog:
    """The failures and pixel aspects that decoding has met, by packet number.

    Attributes:
        aspects: The pixel aspect, of packets whose frames have not been looked at yet.
    """

    failed: list[int] = field(default_factory=list)
    aspects: dict[int | None, Fraction | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Decoder:
    """A video decoder's name, and the settings that its container gave it."""

    name: str
    settings: dict[str, Any]
    alpha: bool = False
    threads: int = 1

    @classmethod
    def of(cls, stream: av.VideoStream) -> Decoder:
        context = stream.codec_context
        tags = {key.lower(): value for key, value in stream.metadata.items()}
        alpha = context.name in ("vp8", "vp9") and tags.get("alpha_mode") == "1"
        keys = ("width", "height", "pix_fmt", "extradata", "bits_per_coded_sample", "reorder_depth", "field_order")
        settings = {key: value for key in keys if (value := getattr(context, key))}
        with suppress(UnicodeDecodeError):  # Some raw formats' tags are not text; `pix_fmt` says the same.
            if context.codec_tag.isprintable():
                settings["codec_tag"] = context.codec_tag
        return cls(context.name, settings, alpha)

    def decode(self, packets: Iterable[PacketData], log: DecodeLog | None = None) -> Iterator[av.VideoFrame]:
        """Yield frames in display order, each with its packet's number as `pts`."""
        context, alpha_context = self._context(), self._context() if self.alpha else None
        if self.name == "h264" and self.threads > 1:
            packets = _held_back(context, packets)
        elif self.name == "exr":
            packets = (packet._replace(data=colour_only(packet.data)) for packet in packets)
        try:
            yield from self._frames(context, alpha_context, packets, log)
        finally:
            if self.threads > 1 and context.is_open:  # PyAV frees it under the GIL, which a thread that logs needs.
                context.flush_buffers()

    def _frames(
        self,
        context: av.VideoCodecContext,
        alpha_context: av.VideoCodecContext | None,
        packets: Iterable[PacketData],
        log: DecodeLog | None,
    ) -> Iterator[av.VideoFrame]:
        for packet in chain(_with_flushes(packets) if self.name.startswith(("mpeg1", "mpeg2")) else packets, [None]):
            try:
                frames = context.decode(packet.to_av() if packet else None)
                if alpha_context and packet:
                    frames = _with_alpha(frames, packet, alpha_context)
            except av.error.MemoryError:
                raise
            except av.FFmpegError:
                frames = []
                if packet and log:
                    log.failed.append(packet.number)
            if packet and log:
                log.aspects[packet.number] = fraction(context.sample_aspect_ratio)
            yield from frames
            if packet is None and context.is_open:
                context.flush_buffers()

    def _context(self) -> av.VideoCodecContext:
        context = cast(av.VideoCodecContext, av.CodecContext.create(self.name, "r"))
        for key, value in self.settings.items():
            setattr(context, key, value)
        context.thread_count, context.thread_type = self.threads, "FRAME"
        if self.name in _SILENT_DECODERS:
            context.options = {"err_detect": "crccheck+explode"}
        return context


def _held_back(context: av.VideoCodecContext, packets: Iterable[PacketData]) -> Iterator[PacketData]:
    """Delay H.264's output by a frame for each thread, and append the packets that release those frames.

    Otherwise the decoder gives out a frame's flags while another thread has yet to find the damage in it. A flush
    would release all held frames at once; an end of sequence releases one.
    """
    context.reorder_depth += context.thread_count
    width = length_size("h264", context.extradata or b"") or 4
    prefix = (1).to_bytes(width)  # The unit's length, or else a start code.
    return chain(packets, [PacketData(-1, prefix + _END_OF_SEQUENCE, False)] * context.thread_count)


def _with_flushes(packets: Iterable[PacketData]) -> Iterator[PacketData | None]:
    """Insert None before each change of size, at which MPEG-2's decoder would discard the frame that it holds."""
    size = None
    for packet in packets:
        if packet.is_keyframe and (sizes := _MPEG_SIZE.findall(packet.data, 0, 1024)):
            yield from [None] * (size not in (None, sizes[-1]))
            size = sizes[-1]
        yield packet


def _with_alpha(frames: list[av.VideoFrame], packet: PacketData, context: av.VideoCodecContext) -> list[av.VideoFrame]:
    """Add WebM's alpha to the last frame. FFmpeg's decoders ignore it, and libvpx drops the frames that lack it."""
    beside = dict(packet.side_data).get("matroska_block_additional", b"")
    if not beside.startswith(_ALPHA_PREFIX) or beside == _ALPHA_PREFIX:
        return frames
    masks = context.decode(PacketData(packet.number, beside.removeprefix(_ALPHA_PREFIX)).to_av())
    if not (frames and masks):
        return frames
    frame, mask = frames[-1], masks[-1]
    if (mask.width, mask.height) != (frame.width, frame.height):
        mask = mask.reformat(frame.width, frame.height)
    layout = layout_of(with_alpha_format(frame.format.name))
    whole = av.VideoFrame(frame.width, frame.height, layout.name)
    layout.pack([*layout_of(frame.format.name).unpack(frame), layout_of(mask.format.name).unpack(mask)[0]], whole)
    for key in ("pts", "key_frame", "pict_type", "color_range", "colorspace"):
        setattr(whole, key, getattr(frame, key))
    return [*frames[:-1], whole]


def with_alpha_format(pixel_format: str) -> str:
    return pixel_format.replace("yuvj", "yuv").replace("yuv", "yuva").replace("gbrp", "gbrap")


def is_intra(frame: av.VideoFrame) -> bool:
    """Tell whether the decoder calls this an intra frame. Unlike a container's keyframe flag, it is never wrong."""
    return frame.key_frame or frame.pict_type == av.video.frame.PictureType.I


def video_packets(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    position = 0
    for packet in packets_of(container, [stream]):
        if not is_stray(packet, position):
            position = max(position, packet.pos or 0)
            yield packet
