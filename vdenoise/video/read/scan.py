"""One pass over a file's packets: those of the video in detail, and of the other streams their times and formats."""

from __future__ import annotations

import re
import sys
import zlib
from array import array
from bisect import bisect_right
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import av
import av.logging
import numpy as np
from av.container import InputContainer
from av.stream import Disposition, Stream
from numpy.typing import NDArray

from vdenoise.video.format.libav import captured_log, description, packets_of, stored_size, time_base_of
from vdenoise.video.read.clock import (
    BROADCAST_DEMUXERS,
    LONGEST_PAUSE,
    LONGEST_RUN,
    SHORTEST_JUMP,
    WRAP_TICKS,
    FrameTimestamps,
    PacketRun,
)
from vdenoise.video.read.damage import has_ffv1_checksums
from vdenoise.video.read.demuxing import is_stray
from vdenoise.video.read.packet_headers import PacketHeaders

_MISSING = np.iinfo(np.int64).min
_PACKETS_BETWEEN_SEEK_POINTS = 16
# No codec shows a frame further from its place in the file.
_FURTHEST_REORDERING = 64
# These skip over damage and say so only in the log.
_QUIET_DEMUXERS = ("matroska,webm", "nut")
# What is logged at the header of a live recording that is joined on to another. No frame is lost there.
JOINED_MATROSKA = re.compile("ID 0x18538067")
# These have no list of their streams, or one that can grow.
_OPEN_ENDED_DEMUXERS = (*BROADCAST_DEMUXERS, "flv")
# Each of their packets can have other channels or another rate than the one before.
_CHANGEABLE_AUDIO = ("aac", "aac_latm", "ac3", "eac3", "mp2", "mp3", "dts", "pcm_dvd", "pcm_bluray")
_AUDIO_PACKETS_BETWEEN_SAMPLES = 8
_column = partial(array, "q")


class AudioParameters(NamedTuple):
    channels: int
    rate: int
    layout: str

    @classmethod
    def of(cls, sound: av.AudioFrame | av.AudioCodecContext) -> AudioParameters:
        return cls(sound.layout.nb_channels, sound.sample_rate, sound.layout.name)


class StreamScan:
    """The size, timestamp runs and audio formats of a stream that is not denoised."""

    def __init__(self, stream: Stream) -> None:
        self.kind, self._unit = stream.type, time_base_of(stream)
        self._gap, self._longest = int(SHORTEST_JUMP / self._unit), int(LONGEST_RUN / self._unit)
        self._runs: list[list[int]] = []
        self.size = self._count = self._position = self._last = 0
        self._formats: Counter[AudioParameters] = Counter()
        context = stream.codec_context
        self.codec = context.codec.canonical_name if context else ""
        self._decoder: Any = context if self.codec in _CHANGEABLE_AUDIO else None
        self._can_change = bool(self._decoder and not self._decoder.extradata)

    @property
    def runs(self) -> list[PacketRun]:
        return [PacketRun(first, last, start * self._unit, end * self._unit) for first, last, start, end in self._runs]

    @property
    def formats(self) -> tuple[AudioParameters, ...]:
        """Return the audio formats in order of appearance. One that was seen only once may be a damaged packet."""
        return tuple(each for each, count in self._formats.items() if count > 1)

    def end_run(self) -> None:
        self._last = sys.maxsize

    def add(self, packet: av.Packet, stamp: int | None) -> None:
        self._position, self.size = packet.pos or self._position, self.size + packet.size
        if self._decoder:
            self._sample(packet)
        if stamp is not None:
            end, run = stamp + (packet.duration or 0), self._runs[-1] if self._runs else None
            if run and self._last <= stamp <= min(run[3] + self._gap, run[2] + self._longest):
                run[1], run[3] = self._position, max(run[3], end)
            else:
                self._runs.append([self._position, self._position, stamp, end])
            self._last = stamp

    def _sample(self, packet: av.Packet) -> None:
        is_announced = packet.has_sidedata("new_extradata")
        if is_announced and not self._can_change:
            self._can_change = True
            self._formats[AudioParameters.of(self._decoder)] = 2
        if is_announced or (self._can_change and self._count % _AUDIO_PACKETS_BETWEEN_SAMPLES == 0):
            with suppress(av.FFmpegError):
                for frame in self._decoder.decode(packet)[:1]:
                    self._formats[AudioParameters.of(frame)] += 1
        self._count += 1


@dataclass
class PacketScan:
    """Facts about each packet of the video stream, in the file's order. Timestamps run on where the clock wraps."""

    headers: PacketHeaders
    others: dict[int, StreamScan]
    wraps: bool
    pts: array[int] = field(default_factory=_column)
    dts: array[int] = field(default_factory=_column)
    durations: array[int] = field(default_factory=_column)
    sizes: array[int] = field(default_factory=_column)
    positions: array[int] = field(default_factory=_column)
    keys: list[int] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)  # Outside the edit list.
    strays: int = 0  # Packets that are passed over; see `is_stray`.
    seek_points: list[tuple[int, int, int, int]] = field(default_factory=list)
    checksum: int = 0
    broken: set[int] = field(default_factory=set)  # Flagged by the demuxer, or with a wrong checksum.
    damaged: bool = False  # The demuxer skipped something and went on.
    cut: bool = False  # It stopped before the file's structure did.
    ends_with_video: bool = False
    has_alpha: bool = False
    largest_packet: int = 0
    first_byte: int | None = None
    last_byte: int = 0
    late_streams_by: int = 0  # If opening the file does not show all streams, a byte by which all have begun.
    _reference: int | None = None

    @classmethod
    def of(cls, container: InputContainer, stream: av.VideoStream) -> PacketScan:
        context, demuxer = stream.codec_context, container.format.name
        timed = [each for each in container.streams if each.type in ("audio", "video", "subtitle")]
        others = [each for each in timed if each is not stream and not each.disposition & Disposition.attached_pic]
        scan = cls(
            PacketHeaders(context.codec.canonical_name, context.extradata or b""),
            {each.index: StreamScan(each) for each in others},
            demuxer in BROADCAST_DEMUXERS,
        )
        late_streams = _LateStreamFinder(container) if demuxer in _OPEN_ENDED_DEMUXERS else None
        is_ffv1, checked, failures = context.name == "ffv1", [], list[Exception]()
        with captured_log(av.logging.ERROR) as lines:
            for packet in packets_of(container, [stream, *others], failures):
                if lines:
                    scan.damaged |= _tell_of_damage(lines)
                    lines.clear()
                scan._add(packet)
                if is_ffv1 and packet.stream_index == stream.index:
                    checked.append(has_ffv1_checksums(bytes(packet)))
                if late_streams:
                    late_streams.add(packet, scan.last_byte)
        scan.cut |= bool(failures) or _tell_of_damage(lines)
        if any(checked):  # They are optional.
            scan.broken |= {number for number, is_right in enumerate(checked) if not is_right}
        scan.late_streams_by = late_streams.finish(scan.last_byte) if late_streams else 0
        return scan

    def _add(self, packet: av.Packet) -> None:
        if packet.pos is not None:
            self.first_byte = packet.pos if self.first_byte is None else min(self.first_byte, packet.pos)
            self.last_byte = max(self.last_byte, packet.pos + packet.size)
        self.largest_packet = max(self.largest_packet, packet.size)
        self.cut = packet.is_corrupt and not self.wraps  # The last one was read short.
        self.ends_with_video = packet.stream_index not in self.others
        pts, dts = self._unwrapped(packet.pts), self._unwrapped(packet.dts)
        if other := self.others.get(packet.stream_index):
            other.add(packet, pts if dts is None else dts)
            return
        number = len(self.pts)
        if self.wraps and number and is_stray(packet, self.positions[-1]):
            self.strays += 1
            return
        if packet.is_keyframe and number and dts is not None and dts < self.dts[-1]:
            for other in self.others.values():  # Subtitles are too few to show by themselves that they start again.
                if other.kind == "subtitle":
                    other.end_run()
        self.pts.append(_MISSING if pts is None else pts)
        self.dts.append(_MISSING if dts is None else dts)
        self.durations.append(packet.duration or 0)
        self.sizes.append(stored_size(packet))
        self.positions.append(max(packet.pos or 0, self.positions[-1] if number and self.wraps else 0))
        self.checksum = zlib.crc32(packet, self.checksum)
        self.has_alpha = self.has_alpha or packet.has_sidedata("matroska_block_additional")
        self.headers.add(number, packet)
        if packet.is_corrupt:
            self.broken.add(number)
        if packet.is_discard:
            self.hidden.append(number)
        if packet.is_keyframe:
            self.keys.append(number)
            far_enough = number >= (self.seek_points[-1][0] if self.seek_points else 0) + _PACKETS_BETWEEN_SEEK_POINTS
            if far_enough and packet.pts is not None and packet.pos is not None:
                self.seek_points.append((number, packet.pts, packet.pos, packet.size))

    def _unwrapped(self, stamp: int | None) -> int | None:
        """Undo any wraps of the 33-bit clock. FFmpeg allows for only one, judged by the file's first timestamp."""
        if self.wraps and stamp is not None:
            if self._reference is not None:
                stamp -= WRAP_TICKS * round((stamp - self._reference) / WRAP_TICKS)
            self._reference = stamp
        return stamp

    def is_stamped(self) -> NDArray[np.bool_]:
        return np.asarray(self.pts) != _MISSING

    def order_by_timestamps(self) -> NDArray[np.int64] | None:
        """Return the numbers of the shown packets in display order, or None if the timestamps cannot tell."""
        shown = np.setdiff1d(np.arange(len(self.pts)), self.hidden)
        pts = np.asarray(self.pts)[shown]
        if _MISSING in self.pts or len(np.unique(pts)) < len(shown) or not self._can_be_sorted(pts):
            return None
        return shown[np.argsort(pts)]

    def joins(self, time_base: Fraction) -> list[int]:
        """Return the packets after which another recording may begin. A short gap is rather a loss of signal."""
        dts = np.asarray(self.dts)
        known = np.flatnonzero(dts != _MISSING)
        seconds = np.diff(dts[known]) * float(time_base)
        longest = np.where(np.isin(known[1:], self.keys), SHORTEST_JUMP, LONGEST_PAUSE)
        return (known[1:][(seconds < 0) | (seconds > longest)] - 1).tolist() if self.wraps else []

    def until_keyframe(self, join: int) -> range:
        place = bisect_right(self.keys, join)
        return range(join + 1, self.keys[place] if place < len(self.keys) else len(self.pts))

    def stamps(self, order: NDArray[np.int64], time_base: Fraction, rate: Fraction) -> FrameTimestamps:
        """Return the timestamps of the frames from these packets. Missing ones follow from the usual rate."""
        ticks, usual, count = np.asarray(self.pts)[order], 1 / (rate * time_base), np.arange(len(order))
        known = ticks != _MISSING
        if known.all() and self._can_be_sorted(ticks):
            ticks = np.sort(ticks)  # AVI stamps packets in the order in which they are decoded.
        anchors = np.maximum.accumulate(np.where(known, count, known.argmax()))
        ticks = np.where(known, ticks, 0)[anchors] + np.round((count - anchors) * float(usual)).astype(np.int64)
        return FrameTimestamps(ticks, np.maximum.accumulate(np.asarray(self.positions)[order]), time_base, usual)

    def _can_be_sorted(self, pts: NDArray[np.int64]) -> bool:
        dts = np.delete(np.asarray(self.dts), self.hidden)
        moves = np.abs(np.argsort(pts, kind="stable") - np.arange(len(pts)))
        return not (np.diff(dts[dts != _MISSING]) < 0).any() and moves.max(initial=0) <= _FURTHEST_REORDERING


def _tell_of_damage(lines: list[tuple[int, str, str]]) -> bool:
    return any(source in _QUIET_DEMUXERS and not JOINED_MATROSKA.search(text) for _, source, text in lines)


class _LateStreamFinder:
    """A search for the byte by which all streams have begun. PyAV lists only those that it saw on opening."""

    def __init__(self, container: InputContainer) -> None:
        self._container, self._next, self._by = container, 1 << 20, 0
        self._count = self._streams()
        self._unknown = {
            each.index for each in container.streams.audio if each.codec_context and not each.codec_context.sample_rate
        }

    def add(self, packet: av.Packet, position: int) -> None:
        if packet.stream_index in self._unknown:
            self._unknown.remove(packet.stream_index)
            self._by = position
        if position > self._next:
            self._next += self._next // 4
            self.finish(position)

    def finish(self, position: int) -> int:
        if (count := self._streams()) > self._count:
            self._count, self._by = count, position
        return self._by

    def _streams(self) -> int:
        return len(set(re.findall(r"Stream #0:(\d+)\S*: (?:Video|Audio|Subtitle)", description(self._container))))
