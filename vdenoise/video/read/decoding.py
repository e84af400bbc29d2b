"""Compressed packets as plain values, and a decoder for them that needs no container."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, cast

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

# FFmpeg's own decoders ignore the alpha that WebM stores beside each frame.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_NEEDED_SIDE_DATA = ("palette", "new_extradata", "param_change", "matroska_block_additional")
# Unless told to fail, these hide damage without flagging the frame.
_SILENT_DECODERS = ("hevc", "mjpeg", "png", "prores")


class Stored(NamedTuple):
    """A packet. Its number is its place among the stream's packets, which unlike a timestamp is never missing."""

    number: int
    data: bytes
    is_keyframe: bool = True
    side_data: tuple[tuple[str, bytes], ...] = ()

    @classmethod
    def of(cls, number: int, packet: av.Packet) -> Stored:
        sides = ((side.data_type, bytes(side)) for side in packet.iter_sidedata())
        return cls(number, bytes(packet), packet.is_keyframe, tuple(s for s in sides if s[0] in _NEEDED_SIDE_DATA))

    def packet(self) -> av.Packet:
        packet: av.Packet = av.Packet(len(self.data))  # Decoders need the padding that FFmpeg's allocation has.
        packet.update(self.data)
        packet.pts, packet.is_keyframe = self.number, self.is_keyframe
        for kind, data in self.side_data:
            side = cast(Any, PacketSideData)(packet_sidedata_type_from_literal(cast(Any, kind)), len(data))
            side.update(data)
            packet.set_sidedata(side, move=True)
        return packet


@dataclass(frozen=True)
class Decoder:
    """What a container tells its decoder."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, stream: av.VideoStream) -> Decoder:
        context = stream.codec_context
        name = context.name
        if any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items()):
            name = _ALPHA_DECODERS.get(name, name)
        keys = ("width", "height", "pix_fmt", "extradata", "bits_per_coded_sample", "reorder_depth", "field_order")
        settings = {key: value for key in keys if (value := getattr(context, key))}
        with suppress(UnicodeDecodeError):  # Some raw formats' tags are not text; `pix_fmt` says the same.
            if context.codec_tag.isprintable():
                settings["codec_tag"] = context.codec_tag
        return cls(name, settings)

    def decode(self, packets: Iterable[Stored], failed: list[int] | None = None) -> Iterator[av.VideoFrame]:
        """Frames in display order, each with its packet's number as `pts`. Bad packets are noted in `failed`."""
        context = cast(av.VideoCodecContext, av.CodecContext.create(self.name, "r"))
        for key, value in self.settings.items():
            setattr(context, key, value)
        context.thread_count = 1
        if self.name in _SILENT_DECODERS:
            context.options = {"err_detect": "crccheck+explode"}
        for stored in chain(packets, [None]):
            try:
                frames = context.decode(stored.packet() if stored else None)
            except av.error.MemoryError:
                raise
            except av.FFmpegError:
                frames = []
                if stored and failed is not None:
                    failed.append(stored.number)
            yield from frames


def is_intra(frame: av.VideoFrame) -> bool:
    """By the decoder's account, which unlike a container's keyframe flag is never wrong."""
    return frame.key_frame or frame.pict_type == av.video.frame.PictureType.I


def video_packets(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    """The stream's packets, until the file ends or can be read no further."""
    with suppress(av.error.InvalidDataError, av.error.EOFError):
        yield from (packet for packet in container.demux(stream) if packet.size)
