"""The index of a video: which packet each frame comes from, and where decoding can start."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.timeline import CompactInts
from vdenoise.video.read.decoding import CodecHeaders, PacketData
from vdenoise.video.read.scan import PacketScan


@dataclass(frozen=True)
class FrameIndex:
    """The packet of each frame, and the entry points for decoding.

    Attributes:
        order: The number of each frame's packet.
        sizes: The bytes that each frame takes.
        entries: Numbers of packets at which decoding can start, if their keyframe flags are true.
        entry_frames: The first frame that each entry gives.
        seek_points: Number, timestamp, position and size of some packets, to know them again after a seek.
        header_changes: New codec headers, each with the number of the first packet that they hold for.
    """

    order: CompactInts
    sizes: CompactInts
    entries: CompactInts
    entry_frames: CompactInts
    seek_points: tuple[CompactInts, ...]
    header_changes: tuple[tuple[int, CodecHeaders], ...]

    @classmethod
    def of(cls, scan: PacketScan, order: NDArray[np.int64], keys: list[int]) -> FrameIndex:
        entries = np.array([0, *(key for key in keys if key)])
        # Frames of an open GOP that follow its keyframe in the file but precede it on screen need the GOP before.
        first_after = np.searchsorted(np.maximum.accumulate(order), entries)
        own_frame = np.zeros(len(scan.pts), np.int64)
        own_frame[order[::-1]] = np.arange(len(order))[::-1]
        entry_frames = np.maximum.accumulate(np.maximum(first_after, own_frame[entries]) * (entries > 0))
        seek_points = np.array(scan.seek_points, np.int64).reshape(-1, 4).T
        own = np.asarray(scan.sizes)[order] / np.bincount(order)[order]
        sizes = np.rint(own * (sum(scan.sizes) / own.sum())).astype(np.int64)  # Some packets are no frame's own.
        columns = CompactInts(order), CompactInts(sizes), CompactInts(entries), CompactInts(entry_frames)
        return cls(*columns, tuple(map(CompactInts, seek_points)), tuple(scan.headers.header_changes.items()))

    def headers_at(self, entry: int) -> CodecHeaders:
        place = bisect_right(self.header_changes, entry, key=lambda each: each[0])
        return self.header_changes[place - 1][1] if place else CodecHeaders()

    def new_extradata(self) -> dict[int, bytes]:
        """Return new extradata by packet number. After a seek, demuxers announce it elsewhere or not at all."""
        changes, last = {}, b""
        for number, (extradata, _) in self.header_changes:
            if extradata != last:
                changes[number] = last = extradata
        return changes

    def with_headers(self, packets: Iterator[PacketData]) -> Iterator[PacketData]:
        """Yield the packets with the headers that a decoder needs if it starts at the first of them."""
        changes = self.new_extradata()
        for place, packet in enumerate(packets):
            yield packet.after(
                CodecHeaders(changes.get(packet.number, b"")) if place else self.headers_at(packet.number)
            )

    def entries_before(self, frame: int) -> Iterator[int]:
        """Yield packets to start at for this frame: the nearest, then ever earlier ones, at last the first."""
        by_frame = np.searchsorted(self.entry_frames.values, frame, "right")
        nearest = int(min(by_frame, np.searchsorted(self.entries.values, self.order.values[frame], "right"))) - 1
        return (int(self.entries.values[place]) for place in _backwards(nearest))

    def seek_points_before(self, packet: int) -> Iterator[tuple[int, ...]]:
        nearest = int(np.searchsorted(self.seek_points[0].values, packet, "right")) - 1
        return (tuple(int(column.values[place]) for column in self.seek_points) for place in _backwards(nearest))


def _backwards(place: int) -> Iterator[int]:
    step = 1
    while place > 0:
        yield place
        place, step = max(0, place - step), step * 2
    if place == 0:
        yield 0
