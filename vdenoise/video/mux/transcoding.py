"""Streams other than the denoised one on their way into the output: copied, or converted to a codec that fits."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from typing import Any, cast

import av
from av.container import OutputContainer
from av.stream import Stream

from vdenoise.video.format.libav import time_base_of

_LONGEST_JITTER = 0.01
_ENCODERS = {"opus": "libopus", "subrip": "srt"}
_BITS_PER_CHANNEL = {"aac": 128_000, "opus": 96_000, "ac3": 128_000}
_LARGEST_BIT_RATE = {"ac3": 640_000}


class Copy:
    """Packets go through as they are."""

    def __init__(self, output: OutputContainer, source: Stream) -> None:
        self.stream: Any = output.add_stream_from_template(source, opaque=True)

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        """What a packet of the source becomes. None stands for the end."""
        return [] if packet is None else [packet]


class AudioConversion(Copy):
    def __init__(self, output: OutputContainer, source: av.AudioStream, codec: str, only_rate: int | None) -> None:
        self._decoder, self._unit = source.codec_context, time_base_of(source)
        self._due: int | None = None
        encoder = av.Codec(_ENCODERS.get(codec, codec), "w")
        rate, channels = self._decoder.sample_rate, self._decoder.layout.nb_channels
        rates = [only_rate] if only_rate else encoder.audio_rates or [rate]
        rate = min((each for each in rates if each >= rate), default=max(rates))
        self.stream = output.add_stream(encoder.name, rate, time_base=Fraction(1, rate))
        context = self.stream.codec_context
        context.layout = f"{channels}c"
        if self._decoder.format and self._decoder.format.bytes > 2 and codec in ("flac", "alac"):
            context.format = next(each for each in encoder.audio_formats or () if each.bytes > 2)
        if codec in _BITS_PER_CHANNEL:
            context.bit_rate = min(channels * _BITS_PER_CHANNEL[codec], _LARGEST_BIT_RATE.get(codec, 1 << 30))

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        frames: list[av.AudioFrame] = []
        with suppress(av.error.InvalidDataError):  # A broken packet is a click, and no reason to lose the job.
            frames = self._decoder.decode(packet)
        for frame in frames:
            self._stamp(frame)
        context = self.stream.codec_context
        packets = [encoded for frame in frames for encoded in context.encode(frame)]
        return packets + (context.encode(None) if packet is None else [])

    def _stamp(self, frame: av.AudioFrame) -> None:
        """Timestamps rounded to milliseconds, or left out, must not make gaps in sound that has none."""
        stated = None if frame.pts is None else round(frame.pts * self._unit * frame.sample_rate)
        if stated is not None and (self._due is None or abs(stated - self._due) > frame.sample_rate * _LONGEST_JITTER):
            self._due = stated
        frame.pts, frame.time_base = self._due or 0, Fraction(1, frame.sample_rate)
        self._due = (self._due or 0) + frame.samples


class SubtitleConversion(Copy):
    """Between text formats. Bold, italics and the like survive where the new format has them."""

    def __init__(self, output: OutputContainer, source: Any, codec: str) -> None:
        self._decoder = source.codec_context
        self._decoder.open()
        self.stream = output.add_stream(_ENCODERS.get(codec, codec), time_base=Fraction(1, 1000))
        self.stream.codec_context.subtitle_header = self._decoder.subtitle_header

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        with suppress(av.error.InvalidDataError):
            if packet is not None and (subtitle := self._decoder.decode2(packet)) and len(subtitle):
                encoded = cast(av.Packet, self.stream.codec_context.encode_subtitle(subtitle))
                encoded.time_base = packet.time_base
                encoded.pts, encoded.dts, encoded.duration = packet.pts, packet.pts, packet.duration
                return [encoded] if encoded.size else []
        return []
