"""One pass over a file's packets, which says what frames it has, when they are shown and where to start decoding."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import av
import av.logging
import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.libav import captured_log
from vdenoise.video.format.timeline import CompactInts
from vdenoise.video.read.damage import has_ffv1_checksums

_MISSING = np.iinfo(np.int64).min
_PACKETS_BETWEEN_MARKS = 16
# These skip over damage and say so only in the log.
_QUIET_DEMUXERS = ("matroska,webm", "nut")
_column = partial(array, "q")


@dataclass
class Scan:
    """Facts about each packet of the video stream, in the file's order."""

    pts: array[int] = field(default_factory=_column)
    dts: array[int] = field(default_factory=_column)
    durations: array[int] = field(default_factory=_column)
    keys: list[int] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)  # Outside the edit list.
    marks: list[tuple[int, int, int, int]] = field(default_factory=list)
    checksum: int = 0
    broken: set[int] = field(default_factory=set)  # Flagged by the demuxer, or with a wrong checksum.
    damaged: bool = False

    @classmethod
    def of(cls, container: av.container.InputContainer, stream: av.VideoStream) -> Scan:
        scan, checked = cls(), []
        is_ffv1 = stream.codec_context.name == "ffv1"
        with captured_log(av.logging.ERROR) as lines:
            try:
                for packet in container.demux(stream):
                    if packet.size:
                        scan._add(packet)
                        checked.append(is_ffv1 and has_ffv1_checksums(bytes(packet)))
            except (av.error.InvalidDataError, av.error.EOFError):
                scan.damaged = True
        scan.damaged |= any(source in _QUIET_DEMUXERS for _, source, _ in lines)
        if any(checked):  # They are optional.
            scan.broken |= {number for number, is_right in enumerate(checked) if not is_right}
        return scan

    def _add(self, packet: av.Packet) -> None:
        number = len(self.pts)
        self.pts.append(_MISSING if packet.pts is None else packet.pts)
        self.dts.append(_MISSING if packet.dts is None else packet.dts)
        self.durations.append(packet.duration or 0)
        self.checksum = zlib.crc32(packet, self.checksum)
        if packet.is_corrupt:
            self.broken.add(number)
        if packet.is_discard:
            self.hidden.append(number)
        if packet.is_keyframe:
            self.keys.append(number)
            far_enough = number >= (self.marks[-1][0] if self.marks else 0) + _PACKETS_BETWEEN_MARKS
            if far_enough and packet.pts is not None and packet.pos is not None:
                self.marks.append((number, packet.pts, packet.pos, packet.size))

    def order_by_timestamps(self) -> NDArray[np.int64] | None:
        """The numbers of the shown packets in display order, or None if the timestamps cannot tell."""
        pts = np.asarray(self.pts)
        shown = np.setdiff1d(np.arange(len(pts)), self.hidden)
        if _MISSING in pts or len(np.unique(pts[shown])) < len(shown) or self.clock_jumps_back():
            return None
        return shown[np.argsort(pts[shown])]

    def clock_jumps_back(self) -> bool:
        dts = np.delete(np.asarray(self.dts), self.hidden)
        return bool((np.diff(dts[dts != _MISSING]) < 0).any())

    def ticks(self, order: NDArray[np.int64], frame_ticks: Fraction) -> list[int]:
        """A rising timestamp for each frame, and the end of the last. Missing ones follow from the usual rate."""
        stamps = np.asarray(self.pts)[order]
        if _MISSING not in stamps and not self.clock_jumps_back():
            stamps = np.sort(stamps)  # AVI stamps packets in the order in which they are decoded.
        ticks: list[int] = []
        offset, exact = 0, -frame_ticks
        for stamp in stamps.tolist():
            if stamp == _MISSING:
                exact += frame_ticks
            else:
                if ticks and stamp + offset < ticks[-1] - frame_ticks:
                    offset = round(ticks[-1] + frame_ticks) - stamp
                exact = stamp + offset
            ticks.append(max(round(exact), ticks[-1] + 1) if ticks else round(exact))
        return [*ticks, ticks[-1] + max(1, self.durations[order[-1]] or round(frame_ticks))]


@dataclass(frozen=True)
class Index:
    """Where each frame is.

    Attributes:
        order: The number of each frame's packet.
        entries: Numbers of packets at which decoding can start, if their keyframe flags are true.
        entry_frames: The first frame that each entry gives.
        marks: Number, timestamp, position and size of some packets, to know them again after a seek.
    """

    order: CompactInts
    entries: CompactInts
    entry_frames: CompactInts
    marks: tuple[CompactInts, ...]

    @classmethod
    def of(cls, scan: Scan, order: NDArray[np.int64], keys: list[int]) -> Index:
        entries = np.array([0, *(key for key in keys if key)])
        # Frames of an open GOP that follow its keyframe in the file but precede it on screen need the GOP before.
        first_after = np.searchsorted(np.maximum.accumulate(order), entries)
        own_frame = np.zeros(len(scan.pts), np.int64)
        own_frame[order[::-1]] = np.arange(len(order))[::-1]
        entry_frames = np.maximum.accumulate(np.maximum(first_after, own_frame[entries]) * (entries > 0))
        marks = np.array(scan.marks, np.int64).reshape(-1, 4).T
        return cls(CompactInts(order), CompactInts(entries), CompactInts(entry_frames), tuple(map(CompactInts, marks)))

    def entries_before(self, frame: int) -> Iterator[int]:
        """Packets to start at for this frame: the nearest, then ever earlier ones, at last the first."""
        by_frame = np.searchsorted(self.entry_frames.values, frame, "right")
        nearest = int(min(by_frame, np.searchsorted(self.entries.values, self.order.values[frame], "right"))) - 1
        return (int(self.entries.values[place]) for place in _backwards(nearest))

    def marks_before(self, packet: int) -> Iterator[tuple[int, ...]]:
        nearest = int(np.searchsorted(self.marks[0].values, packet, "right")) - 1
        return (tuple(int(column.values[place]) for column in self.marks) for place in _backwards(nearest))


def _backwards(place: int) -> Iterator[int]:
    step = 1
    while place > 0:
        yield place
        place, step = max(0, place - step), step * 2
    if place == 0:
        yield 0
