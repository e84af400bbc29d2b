"""Closed captions as a track of their own, for a codec that cannot hold them inside its frames."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any

import av
from av.container import OutputContainer

from vdenoise.video.mux.containers import Container
from vdenoise.video.mux.mapping import TEXT_SUBTITLES
from vdenoise.video.mux.transcoding import SubtitleConversion

EXACT_CODEC = "eia_608"
_UNIT = Fraction(1, 1000)
_FIRST_FIELD, _NOTHING = 0xFC, b"\x80\x80"


def caption_codec(container: Container) -> str:
    """Return the codec of the track that captions become in this container, or no text if it has none."""
    return next((codec for codec in (EXACT_CODEC, *TEXT_SUBTITLES) if codec in container.subtitles), "")


class CaptionTrack:
    """The track of the captions of some frames. Make it before the header, and `write_until` the video's time.

    `seconds` gives a frame's time in the output, and `stop` is the frame after the last.
    """

    def __init__(
        self,
        output: OutputContainer,
        codec: str,
        captions: Iterable[tuple[int, bytes]],
        seconds: Callable[[int], Fraction],
        stop: int,
    ) -> None:
        self._output = output
        packets: Iterable[av.Packet]
        packets = (_packet(data, seconds(frame)) for frame, each in captions if (data := _first_field(each)))
        if codec == EXACT_CODEC:
            self.stream: Any = output.add_mux_stream(codec, time_base=_UNIT)
        else:
            decoder: Any = av.CodecContext.create("cc_dec", "r")
            decoder.options = {"real_time": "1", "real_time_latency_msec": "0"}  # Each change of the screen at once.
            conversion = SubtitleConversion(output, decoder, codec)
            self.stream, packets = conversion.stream, _screens(conversion, packets)
        self._waiting = deque(_lasting([*packets, _packet(b"", seconds(stop))], codec))

    def write_until(self, time: Fraction | None) -> None:
        while self._waiting and (time is None or (self._waiting[0].pts or 0) * _UNIT <= time):
            packet = self._waiting.popleft()
            packet.stream = self.stream
            self._output.mux(packet)


def _first_field(triplets: bytes) -> bytes:
    """Return the CEA-608 data of the first field, which has the main language, without its padding."""
    each = (triplets[at : at + 3] for at in range(0, len(triplets) - 2, 3))
    return b"".join(one for one in each if one[0] | 0xF8 == _FIRST_FIELD and one[1:] != _NOTHING)


def _screens(conversion: SubtitleConversion, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
    """Yield the text at each change of the screen. A packet without data clears it."""
    for packet in packets:
        if screen := conversion.decoded(packet):
            is_blank = not screen[-1].dialogue.strip()
            yield _packet(b"" if is_blank else bytes(conversion.encoded(screen)), (packet.pts or 0) * _UNIT)


def _lasting(packets: list[av.Packet], codec: str) -> Iterator[av.Packet]:
    """Give each packet the time until the next. QuickTime would lose the start of a track that begins late."""
    if codec == EXACT_CODEC and packets[0].pts:
        packets = [_packet(bytes([_FIRST_FIELD]) + _NOTHING, Fraction(0)), *packets]
    for packet, following in pairwise(packets):
        packet.duration = (following.pts or 0) - (packet.pts or 0)
        if packet.size and packet.duration:
            yield packet


def _packet(data: bytes, time: Fraction) -> av.Packet:
    packet: av.Packet = av.Packet(len(data))
    if data:
        packet.update(data)
    packet.pts = packet.dts = round(time / _UNIT)
    packet.time_base, packet.is_keyframe = _UNIT, True
    return packet
