"""The source's other streams, cut to the range and fed to the muxer in step with the video."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, cast

import av
from av.container import OutputContainer
from av.stream import Discard, Disposition, Stream

from vdenoise.video.format.libav import packets_of, time_base_of
from vdenoise.video.mux.containers import Container
from vdenoise.video.mux.mapping import StreamMapping, codec_of
from vdenoise.video.mux.splicing import AudioCopy
from vdenoise.video.mux.transcoding import AudioConversion, DataCopy, StreamCopy, SubtitleConversion
from vdenoise.video.read.clock import ClockMap
from vdenoise.video.read.movie import Movie

# Audio codecs need the packets just before the first one that is heard.
_AUDIO_PREROLL = Fraction(1, 20)
# No file in use lets one stream lag behind another by more.
_LONGEST_LAG = 30
_SPARSE = ("subtitle", "data")


@dataclass(frozen=True)
class TimeRange:
    """The part of the source's timeline that is kept; None where nothing is cut. A cut output starts at zero."""

    start: Fraction | None
    end: Fraction | None

    @property
    def shift(self) -> Fraction:
        return self.start or Fraction(0)


class _Track:
    """One stream beside the video, whose packets are retimed, cut to the range and passed to its `route`."""

    def __init__(
        self, source: Stream, route: StreamCopy, clock: ClockMap, time_range: TimeRange, container: Container
    ) -> None:
        self.route, self._clock, self._time_range, self._container = route, clock, time_range, container
        self.type, self._unit = source.type, time_base_of(source)
        self.is_cover = bool(source.disposition & Disposition.attached_pic)
        self._hides_preroll = container.is_quicktime  # By an edit list.
        self._position = 0
        self._shift: Fraction | None = None
        self._offset = 0
        self._last_written: int | None = None
        self._written_until = 0
        self._lead_in: list[av.Packet] | None = [] if self.type == "video" else None

    def retime(self, packet: av.Packet) -> Fraction | None:
        """Put the packet on the output's clock, and return its time."""
        self._position = packet.pos or self._position
        stamp = packet.pts if packet.dts is None else packet.dts
        if stamp is None or self.is_cover:
            return None
        shift = self._clock.shift(packet.stream_index, self._position, stamp * self._unit)
        if shift != self._shift:
            self.route.at_join |= self._shift is not None
            self._shift, self._offset = shift, round((shift - self._time_range.shift) / self._unit)
        packet.pts = None if packet.pts is None else packet.pts + self._offset
        packet.dts = None if packet.dts is None else packet.dts + self._offset
        return (stamp + self._offset) * self._unit

    def packets(self, packet: av.Packet | None, time: Fraction | None) -> Iterator[av.Packet]:
        """Yield the packets to write for one that `retime` has seen. None stands for the end."""
        kept = [packet] if packet is None or time is None else self._cut(packet, time)
        for each in kept:
            for converted in self.route.packets(each):
                converted.stream = self.route.stream
                if self._container.preroll or (converted.pts or 0) >= 0:
                    yield self._in_order(converted)

    def _cut(self, packet: av.Packet, time: Fraction) -> list[Any]:
        time_range = self._time_range
        length = None if time_range.end is None else time_range.end - time_range.shift
        if length is not None and time >= length:
            return []
        if self.type == "video":
            return self._from_keyframe(packet)
        end = time + (packet.duration or 0) * self._unit
        if self.type == "audio":
            preroll = _AUDIO_PREROLL if self._hides_preroll or time_range.start is None else 0
            return [packet] if end > -preroll or (time_range.start is None and self._hides_preroll) else []
        if time < 0 and end <= 0:
            return []
        first, last = max(time, Fraction(0)), end if length is None else min(end, length)
        packet.pts = packet.dts = round(first / self._unit)
        packet.duration = round((last - first) / self._unit)
        return [packet]

    def _from_keyframe(self, packet: av.Packet) -> list[av.Packet]:
        """Start a copied video track at a keyframe: the one before the cut, if an edit list can hide the excess."""
        if self._lead_in is None:
            return [packet]
        is_shown = (packet.pts or 0) >= 0
        if packet.is_keyframe and ((packet.pts or 0) <= 0 or not self._lead_in):
            self._lead_in = [packet] if is_shown or self._hides_preroll else []
        elif self._lead_in:
            self._lead_in.append(packet)
        if not (is_shown and self._lead_in):
            return []
        packets, self._lead_in = self._lead_in, None
        return packets

    def _in_order(self, packet: av.Packet) -> av.Packet:
        """Give the packet a decoding time that rises, which muxers demand even after a glitch in the source."""
        if self.type == "video" and packet.dts is None:  # The muxer works it out from the order of the frames.
            return packet
        unit = time_base_of(self.route.stream)
        scale = time_base_of(packet) / unit
        stamp = packet.pts if packet.dts is None else packet.dts
        dts = self._written_until if stamp is None else round(stamp * scale)
        if self._last_written is not None:
            dts = max(dts, self._last_written + (0 if self._container.is_matroska else 1))
        packet.pts = dts if packet.pts is None else max(dts, round(packet.pts * scale))
        duration = round((packet.duration or 0) * scale)
        packet.dts, packet.duration, packet.time_base = dts, duration, unit
        self._last_written, self._written_until = dts, dts + duration
        return packet


class OtherStreams:
    """The streams beside the video. `add` each before the header, `write_until` the video's time, then `finish`."""

    def __init__(self, movie: Movie, output: OutputContainer, container: Container, time_range: TimeRange) -> None:
        self._movie, self._output, self._container, self._time_range = movie, output, container, time_range
        self.source = movie.demuxing.open_all()
        self._tracks: dict[int, _Track] = {}
        self._packets = self._demux()
        self._time: Fraction | None = None

    def add(self, mapping: StreamMapping) -> Stream:
        source = self.source.streams[mapping.index]
        route: StreamCopy
        if mapping.action == "attach":
            return self._attach(source)
        if mapping.action == "copy" and isinstance(source, av.AudioStream):
            route = AudioCopy(self._output, source, self._container, self._movie)
        elif mapping.action == "copy" and source.type == "data" and self._container.muxer == "mp4":
            route = DataCopy(self._output, source)
        elif mapping.action == "copy":
            route = StreamCopy(self._output, source)
            self._keep_codec_tag(source, route.stream)
        elif source.type == "audio":
            formats = self._movie.audio_formats.get(mapping.index, ())
            route = AudioConversion(self._output, cast(av.AudioStream, source), mapping, self._container, formats)
        else:
            route = SubtitleConversion(self._output, source.codec_context, mapping.codec)
        if source.type != "attachment":
            self._tracks[mapping.index] = _Track(source, route, self._movie.clock, self._time_range, self._container)
        return cast(Stream, route.stream)

    def write_until(self, time: Fraction | None) -> None:
        while self._time is None or time is None or self._time <= time:
            packet = next(self._packets, None)
            if packet is None:
                return
            track = self._tracks[packet.stream_index]
            packet_time = track.retime(packet)
            self._output.mux(list(track.packets(packet, packet_time)))
            # Some files store subtitles and data far ahead of their time, which must not hold the other streams back.
            if packet_time is not None and (track.type not in _SPARSE or self._has_only_sparse):
                self._time = packet_time

    def finish(self) -> None:
        time_range = self._time_range
        self.write_until(None if time_range.end is None else time_range.end - time_range.shift + _LONGEST_LAG)
        self.flush()

    def flush(self) -> None:
        for track in self._tracks.values():
            self._output.mux(list(track.packets(None, None)))

    @property
    def _has_only_sparse(self) -> bool:
        return all(track.type in _SPARSE or track.is_cover for track in self._tracks.values())

    def _demux(self) -> Iterator[av.Packet]:
        streams = tuple(stream for stream in self.source.streams if stream.index in self._tracks)
        for stream in self.source.streams:
            stream.discard = Discard.default if stream.index in self._tracks else Discard.all
        if streams:
            yield from packets_of(self.source, streams)

    def _attach(self, cover: Stream) -> Stream:
        """Add a cover picture as an attachment, which is how Matroska keeps it."""
        extension = "png" if codec_of(cover) == "png" else "jpeg"
        name = cover.metadata.get("filename", f"cover.{extension}")
        with self._movie.demuxing.open() as source:
            picture = bytes(next(source.demux(source.streams[cover.index])))
        return self._output.add_attachment(name, f"image/{extension}", picture)

    def _keep_codec_tag(self, source: Stream, copy: Any) -> None:
        """Give copied HEVC one of the two tags that Apple's players accept."""
        if self._container.is_quicktime and codec_of(source) == "hevc":
            tag = source.codec_context.codec_tag  # type: ignore[union-attr]
            copy.codec_context.codec_tag = tag if tag == "hev1" else "hvc1"
