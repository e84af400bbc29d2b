"""Copying of audio without gaps. Editors and many players count samples, so a gap would put them out of sync."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from vdenoise.video.format.libav import time_base_of
from vdenoise.video.mux.containers import Container
from vdenoise.video.mux.transcoding import LONGEST_SILENCE, StreamCopy, silence
from vdenoise.video.read.movie import Movie

# Any packet of these can follow any other. So can those of AAC-LC.
_SPLICEABLE = ("ac3", "eac3", "mp2", "mp3", "pcm_s", "pcm_u", "pcm_f")
_PCM_SAMPLES = 256
_ADTS_HEADER = 7
_OPUS_SILENCE = b"\xf8\xff\xfe"  # 20 ms.


class AudioCopy(StreamCopy):
    """An audio copy that fills gaps with silent packets, and moves what follows by the half packet left over.

    It does so only for a clock that jumps, or an output that counts samples: other copies stay as they are.
    It also leaves out a packet in which the recording was stopped, and so holds each one back until the next is seen.
    """

    def __init__(self, output: OutputContainer, source: av.AudioStream, container: Container, movie: Movie) -> None:
        super().__init__(output, source)
        self._decoder, self._unit, self._is_stopped = source.codec_context, time_base_of(source), movie.is_stopped
        self._fills = container.constant_rate or len(movie.clock.stretches) > 1
        self._starts_at_zero = container.constant_rate
        self._held: av.Packet | None = None
        self._due: int | None = 0 if self._starts_at_zero else None
        self._offset = 0
        self._has_adts = movie.demuxer == "mpegts" and self._decoder.codec.canonical_name == "aac"

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        if packet is not None and self._starts_at_zero and (packet.pts or 0) < 0:
            return []
        if packet is not None and self._has_adts and not _is_whole_adts(bytes(packet)):
            return []  # No decoder would play it, and a muxer would give up at it.
        held, at_join, self._held, self.at_join = self._held, self.at_join, packet, False
        ready = [] if held is None else [held]
        if held is not None and (at_join or (packet is None and self._is_stopped)) and not self._decoded(held):
            ready, self._due = [], held.pts
        if self._fills and packet is not None and packet.pts is not None and packet.duration:
            gap = 0 if self._due is None else packet.pts + self._offset - self._due
            if self._due is not None and (at_join or gap > (0 if held is None else 2 * packet.duration)):
                ready += self._bridge(self._due, packet.pts - self._due, packet)
            packet.pts = packet.dts = packet.pts + self._offset
            self._due = packet.pts + packet.duration
        elif packet is not None:
            self._due = None
        return ready

    def _bridge(self, start: int, gap: int, following: av.Packet) -> Iterator[av.Packet]:
        data, length = self._silence_like(following)
        count, self._offset = round(gap / length), 0
        if count < 0 or (count and not data) or gap * self._unit > LONGEST_SILENCE:
            return
        for place in range(count):
            silent: av.Packet = av.Packet(len(data))
            silent.update(data)
            silent.pts = silent.dts = start + round(place * length)
            silent.duration, silent.time_base, silent.is_keyframe = round(length), self._unit, True
            yield silent
        self._offset = round(count * length) - gap

    def _decoded(self, packet: av.Packet) -> list[av.AudioFrame] | list[None]:
        """Decode a packet. A broken one gives [], and an intact one that a decoder holds back gives [None]."""
        try:
            return self._decoder.decode(packet) or [None]
        except av.FFmpegError:
            return []

    def _silence_like(self, packet: av.Packet) -> tuple[bytes, Fraction]:
        """Return a silent packet in this one's format, or no bytes if none can be made, and its length in ticks."""
        codec, like = self._decoder.codec.canonical_name, next(iter(self._decoded(packet)), None)
        if like and codec == "opus" and like.layout.nb_channels <= 2:
            return _OPUS_SILENCE, Fraction(1, 50) / self._unit
        if like and (codec.startswith(_SPLICEABLE) or (codec, self._decoder.profile) == ("aac", "LC")):
            with suppress(av.FFmpegError, ValueError):
                data, samples = _silent_packet(codec, like, self._decoder.bit_rate or 0)
                if self._has_adts:
                    data = _with_adts_header(data, bytes(packet))
                return data, Fraction(samples, like.sample_rate) / self._unit
        return b"", Fraction(packet.duration or 1)


def _silent_packet(codec: str, like: av.AudioFrame, bit_rate: int) -> tuple[bytes, int]:
    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.sample_rate, encoder.layout = like.sample_rate, like.layout
    encoder.format, encoder.bit_rate = encoder.codec.audio_formats[0], 0 if codec == "aac" else bit_rate
    encoder.options = {"reservoir": "0"} if codec == "mp3" else {}
    encoder.open()
    samples = encoder.frame_size or _PCM_SAMPLES
    packets = [each for _ in range(4) for each in encoder.encode(silence(encoder, samples))] + encoder.encode(None)
    return bytes(packets[2]), samples  # The first can hold the encoder's name.


def _is_whole_adts(data: bytes) -> bool:
    header = int.from_bytes(data[:_ADTS_HEADER].ljust(_ADTS_HEADER, b"\0"))
    return header >> 44 == 0xFFF and header >> 34 & 15 < 13 and _ADTS_HEADER < header >> 13 & 0x1FFF <= len(data)


def _with_adts_header(data: bytes, model: bytes) -> bytes:
    """Prefix the data with the ADTS header of `model`, changed to this length, no checksum and one block."""
    header = int.from_bytes(model[:_ADTS_HEADER]) & ~(0x1FFF << 13 | 3) | 1 << 40
    return (header | (len(data) + _ADTS_HEADER) << 13).to_bytes(_ADTS_HEADER) + data
