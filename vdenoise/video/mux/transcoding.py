"""Copying and conversion of the streams that are not denoised."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from typing import Any, cast

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Stream

from vdenoise.video.format.libav import time_base_of
from vdenoise.video.mux.channels import audio_encoder, has_same_speakers, layout_options, relabelled
from vdenoise.video.mux.containers import Container
from vdenoise.video.mux.mapping import StreamMapping
from vdenoise.video.read.scan import AudioParameters

# In seconds. Timestamps that are rounded or uneven must not make gaps in sound that has none.
_LONGEST_JITTER = 0.04
# A longer gap is left to the timestamps.
LONGEST_SILENCE = 600
_ENCODERS = {"subrip": "srt"}


class StreamCopy:
    """A stream whose packets pass unchanged. Set `at_join` before the first one after a jump of the source's clock."""

    at_join = False

    def __init__(self, output: OutputContainer, source: Stream) -> None:
        self.stream: Any = output.add_stream_from_template(source, opaque=True)

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        """Return the packets that one of the source's becomes. None stands for the end."""
        return [] if packet is None else [packet]


class DataCopy(StreamCopy):
    """A data track of an MP4, whose muxer takes only anonymous data. Its description is put back afterwards."""

    def __init__(self, output: OutputContainer, source: Stream) -> None:
        self.stream = output.add_data_stream("bin_data")
        self.stream.time_base = source.time_base


class AudioConversion(StreamCopy):
    """An audio stream converted to the most channels and highest rate among `formats`, with silence in its gaps."""

    def __init__(
        self,
        output: OutputContainer,
        source: av.AudioStream,
        mapping: StreamMapping,
        container: Container,
        formats: Sequence[AudioParameters],
    ) -> None:
        self._decoder, self._unit, codec = source.codec_context, time_base_of(source), mapping.codec
        self._due: int | None = 0 if container.constant_rate else None
        self.at_join = container.constant_rate
        self._resampler: av.AudioResampler | None = None
        self._kind: tuple[object, ...] = ()
        encoder, rate = audio_encoder(codec), max((each.rate for each in formats), default=self._decoder.sample_rate)
        if not (rate and mapping.layout):
            raise ValueError("the stream has no sound that can be converted")
        rates = [container.audio_rate] if container.audio_rate else encoder.audio_rates or [rate]
        rate = min((each for each in rates if each >= rate), default=max(rates))
        self.stream = output.add_stream(encoder.name, rate, time_base=Fraction(1, rate))
        context = self.stream.codec_context
        context.layout = mapping.layout
        if self._decoder.format and self._decoder.format.bytes > 2 and codec in ("flac", "alac"):
            context.format = next(each for each in encoder.audio_formats or () if each.bytes > 2)
        if encoder.lossy:
            context.bit_rate = mapping.bit_rate
        # Left free, Opus spends half as much again on some music.
        context.options = layout_options(codec, context.layout) | ({"vbr": "constrained"} if codec == "opus" else {})

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        frames: list[av.AudioFrame] = []
        with suppress(av.FFmpegError):  # A broken packet is a click, and no reason to lose the job.
            frames = self._decoder.decode(packet)
        ready = chain(*map(self._conformed, frames), self._resampled(None) if packet is None else ())
        context = self.stream.codec_context
        packets = [encoded for frame in ready for encoded in context.encode(frame)]
        return packets + (context.encode(None) if packet is None else [])

    def _conformed(self, frame: av.AudioFrame) -> Iterator[av.AudioFrame]:
        context = self.stream.codec_context
        rate = context.sample_rate
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._kind:
            yield from self._resampled(None)
            # A resampler goes by speaker, and would mix the channels of those that the output lacks into others.
            is_alike = frame.layout.nb_channels == context.layout.nb_channels
            layout = (
                frame.layout if is_alike and not has_same_speakers(frame.layout, context.layout) else context.layout
            )
            self._kind, self._resampler = kind, av.AudioResampler(context.format.packed, layout, rate)
        stated = None if frame.pts is None else round(frame.pts * self._unit * rate)
        if self._due is None or (stated is not None and abs(stated - self._due) > LONGEST_SILENCE * rate):
            self._due = stated or 0
        gap = 0 if stated is None else stated - self._due
        at_join, self.at_join = self.at_join, False
        if at_join or gap > _LONGEST_JITTER * rate:
            yield from (self._stamped(silence(context, min(rate, gap - done))) for done in range(0, gap, rate))
        if -gap / rate <= max(_LONGEST_JITTER, frame.samples / frame.sample_rate):  # Else its time has been played.
            frame.pts, frame.time_base = None, Fraction(1, frame.sample_rate)
            yield from self._resampled(frame)

    def _resampled(self, frame: av.AudioFrame | None) -> Iterator[av.AudioFrame]:
        if self._resampler:
            layout, resampled = self.stream.codec_context.layout, filter(None, self._resampler.resample(frame))
            yield from (self._stamped(relabelled(each, layout)) for each in resampled)

    def _stamped(self, frame: av.AudioFrame) -> av.AudioFrame:
        frame.pts, frame.time_base = self._due or 0, Fraction(1, frame.sample_rate)
        self._due = (self._due or 0) + frame.samples
        return frame


def silence(like: av.AudioCodecContext, samples: int) -> av.AudioFrame:
    frame = av.AudioFrame(like.format.packed, like.layout, samples)
    frame.sample_rate = like.sample_rate
    for plane in frame.planes:
        np.frombuffer(cast(memoryview, plane), np.uint8).fill(128 if like.format.name.startswith("u8") else 0)
    return frame


class SubtitleConversion(StreamCopy):
    """A subtitle stream converted between text formats. Styles survive where the new format has them."""

    def __init__(self, output: OutputContainer, decoder: Any, codec: str) -> None:
        self._decoder = decoder
        self._decoder.open()
        self.stream = output.add_stream(_ENCODERS.get(codec, codec), time_base=Fraction(1, 1000))
        self.stream.codec_context.subtitle_header = self._decoder.subtitle_header

    def packets(self, packet: av.Packet | None) -> list[av.Packet]:
        with suppress(av.error.InvalidDataError):
            if packet is not None and (subtitle := self.decoded(packet)):
                encoded = self.encoded(subtitle)
                encoded.time_base = packet.time_base
                encoded.pts, encoded.dts, encoded.duration = packet.pts, packet.pts, packet.duration
                return [encoded] if encoded.size else []
        return []

    def decoded(self, packet: av.Packet) -> Any:
        return self._decoder.decode2(packet)

    def encoded(self, subtitle: Any) -> av.Packet:
        return cast(av.Packet, self.stream.codec_context.encode_subtitle(subtitle))
