"""The display order of the packets that give frames: by timestamps where those can tell, else by decoding all."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

import av
import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.read.decoding import DecodeLog, Decoder, PacketData, is_intra, video_packets
from vdenoise.video.read.demuxing import DemuxSettings, only_video
from vdenoise.video.read.format_changes import FormatRun, FormatTracker
from vdenoise.video.read.scan import PacketScan
from vdenoise.video.read.source import SALVAGE_HINT

_FRAMES_TRIED = 3


@dataclass
class FrameOrder:
    """The packets that give frames and those that do not, by number.

    Attributes:
        order: The packet of each frame, in display order.
        not_entries: The frames that decoding cannot start at, as far as is known.
        concealed: The frames whose damage the decoder painted over.
        failed: The packets that should have given a frame.
        unfinished: The frames that the end of a recording, or the start of the next, has broken. They are left out.
    """

    order: NDArray[np.int64]
    format_runs: tuple[FormatRun, ...] = ()
    not_entries: set[int] = field(default_factory=set)
    concealed: set[int] = field(default_factory=set)
    failed: list[int] = field(default_factory=list)
    unfinished: set[int] = field(default_factory=set)

    def leave_out(self, numbers: set[int]) -> None:
        places = np.flatnonzero(np.isin(self.order, list(numbers)))
        self.format_runs = tuple(
            run._replace(start=run.start - int((places < run.start).sum())) for run in self.format_runs
        )
        self.order, self.unfinished = np.delete(self.order, places), self.unfinished | numbers


@dataclass(frozen=True)
class FrameFinder:
    """The search for the packets of a scanned stream that give frames."""

    demuxing: DemuxSettings
    stream: int
    decoder: Decoder
    info: StreamInfo
    scan: PacketScan

    def by_timestamps(self) -> FrameOrder | None:
        """Order the frames by timestamps. Return None if the first frames disagree, as after a start in mid-GOP."""
        order, changes = self.scan.order_by_timestamps(), set(self.scan.headers.changes)
        if order is None or not len(order) or not changes <= {*self.scan.keys}:
            return None
        formats, log = FormatTracker(self.info), DecodeLog()
        first = list(islice(self._shown_frames(log), _FRAMES_TRIED))
        if [frame.pts for frame in first] != order[:_FRAMES_TRIED].tolist():
            return None
        formats.add(0, first[0], log.aspects.get(first[0].pts))
        if changes - {0}:
            first_after = np.maximum.accumulate(order)
            for packet in islice(self._packets(), max(changes) + 1):
                for frame in self.decoder.decode([packet], log) if packet.number in changes else ():
                    formats.add(int(first_after.searchsorted(packet.number)), frame, log.aspects.get(frame.pts))
        return FrameOrder(order, formats.runs())

    def by_decoding(self, ends: Container[int], *, salvage: bool) -> FrameOrder:
        """Order the frames by decoding all. `ends` are the packets that a stop or a join may have broken."""
        scan, formats, log = self.scan, FormatTracker(self.info), DecodeLog()
        found, order = FrameOrder(np.empty(0, np.int64), not_entries=set(scan.keys)), list[int]()

        def note_failures() -> None:
            for number in log.failed:
                if number in ends:
                    found.unfinished.add(number)
                elif order or number in scan.keys:  # The others need a keyframe from before the recording began.
                    found.failed.append(number)
            log.failed.clear()
            if (found.concealed or found.failed) and not salvage:
                raise InputError(f"{self.demuxing.path} is damaged at frame {len(order)}; {SALVAGE_HINT}")

        for frame in self._shown_frames(log):
            number = cast(int, frame.pts)
            is_flagged = number in scan.broken and (not scan.wraps or (salvage and number not in ends))
            if (frame.is_corrupt or is_flagged) and number in ends:
                found.unfinished.add(number)
                continue
            if frame.is_corrupt or is_flagged:
                found.concealed.add(number)
            note_failures()
            if is_intra(frame):
                found.not_entries.discard(number)
            formats.add(len(order), frame, log.aspects.pop(number, None) or self.info.aspect)
            order.append(number)
        note_failures()
        if not order:
            raise InputError(f"no frame of {self.demuxing.path} can be decoded")
        found.order, found.format_runs = np.array(order, np.int64), formats.runs()
        found.not_entries |= found.concealed
        return found

    def _packets(self) -> Iterator[PacketData]:
        with self.demuxing.open(packets_only=True) as container:
            stream = only_video(container, self.stream)
            yield from (
                PacketData.of(*each) for each in enumerate(islice(video_packets(container, stream), len(self.scan.pts)))
            )

    def _shown_frames(self, log: DecodeLog) -> Iterator[av.VideoFrame]:
        hidden = {*self.scan.hidden, None}
        return (frame for frame in self.decoder.decode(self._packets(), log) if frame.pts not in hidden)
