"""The check of a file against its header: is it whole, stopped in its last frame, cut short or damaged?"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import av.logging
import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.libav import captured_log, fraction
from vdenoise.video.format.timeline import DEFAULT_RATE
from vdenoise.video.read.damage import is_cut_short, stated_length
from vdenoise.video.read.demuxing import MERGING, DemuxSettings, only_video
from vdenoise.video.read.scan import JOINED_MATROSKA, PacketScan
from vdenoise.video.read.source import SALVAGE_HINT

_DEMUXERS_THAT_NOTICE_A_CUT = ("mov", "matroska", "avi", "gif")
# Room after the last whole packet for headers, besides a packet that is larger than any before it.
_SPARE_BYTES = 4096
# Room for the audio of a last fragment.
_AUDIO_BYTES = 1 << 20
_PLACE_OF_ERROR = re.compile(r"at (?:pos\.? )?(0x[0-9a-f]+|\d+)")


@dataclass(frozen=True)
class ScannedFile:
    """A file's packets, and what its header says that they should be.

    Attributes:
        demuxer: FFmpeg's name for the container.
        stated: The length in seconds that the header gives, if any.
    """

    demuxing: DemuxSettings
    demuxer: str
    scan: PacketScan
    time_base: Fraction
    stated: Fraction | None

    @classmethod
    def of(cls, demuxing: DemuxSettings, video: int) -> ScannedFile:
        with captured_log(av.logging.WARNING) as lines:
            container = demuxing.open()
        with container:
            stream, demuxer = cast(av.VideoStream, container.streams[video]), container.format.name.split(",")[0]
            time_base, codec = fraction(stream.time_base) or 1 / DEFAULT_RATE, stream.codec_context.name
            is_guessed = any("Estimating duration" in text for _, _, text in lines)
            stated = None if is_guessed else stated_length(demuxing.path, container, stream)
            scan = PacketScan.of(container, stream)
        scan.cut |= is_cut_short(demuxing.path, demuxer)
        _note_early_errors(scan, lines)
        if (scan.cut or scan.damaged) and demuxer in ("mov", "matroska"):
            with demuxing.open() as container:  # Alone, as it will be read, the video can get past another's fault.
                alone = PacketScan.of(container, only_video(container, video))
            scan = replace(alone, others=scan.others, cut=scan.cut, damaged=scan.damaged or alone.damaged)
        if demuxer == "mov" and stated is None:  # Fragments have no edits; FFmpeg hides those whose clock starts again.
            scan.hidden = [number for place, number in enumerate(scan.hidden) if place == number]
        if _hides_a_short_packet(demuxer, scan, demuxing.path.stat().st_size):
            scan.cut, scan.broken = True, scan.broken | {len(scan.pts) - 1}
        demuxing = replace(demuxing, demuxer=demuxer)
        if scan.late_streams_by:
            demuxing = replace(demuxing, late_streams_by=scan.late_streams_by, first_byte=scan.first_byte or 0)
            with demuxing.open_all() as container:
                scan.others = PacketScan.of(container, cast(av.VideoStream, container.streams[video])).others
        if demuxer == "mpegts" and not demuxing.options and _goes_on_in_another_stream(scan, codec):
            return cls.of(DemuxSettings(demuxing.path, {MERGING: "1"}), video)
        return cls(demuxing, demuxer, scan, time_base, stated)

    @property
    def path(self) -> Path:
        return self.demuxing.path

    @property
    def may_end_in_a_frame(self) -> bool:
        """Tell whether the last frame may be incomplete. With no stated length, only that shows a cut."""
        return self.scan.cut or self.demuxer not in _DEMUXERS_THAT_NOTICE_A_CUT

    def length(self) -> Fraction:
        """Return the seconds that the file holds, counted as its header would."""
        scan = self.scan
        stamps = np.where(scan.is_stamped(), scan.pts, np.maximum(scan.dts, 0))
        spans = [(int(stamps.min()) * self.time_base, int((stamps + scan.durations).max()) * self.time_base)]
        if self.demuxer not in ("mov", "avi"):  # These state the picture's own.
            spans += [(run.start, run.end) for other in scan.others.values() for run in other.runs]
        return max(end for _, end in spans) - min(Fraction(0), *(start for start, _ in spans))

    def is_far_short(self) -> bool:
        """Tell whether more of the stated length is missing than the few frames that a stopped recorder loses."""
        if not (self.stated and self.scan.pts):
            return False
        return self.stated - self.length() > max(
            min(Fraction(1), self.stated / 10), 3 * self.stated / len(self.scan.pts)
        )

    def is_truncated(self) -> bool:
        """Tell whether more is missing than the last frame or packet."""
        if not self.scan.cut or self.stated:
            return self.scan.cut and self.is_far_short()
        size = self.path.stat().st_size
        unread = size - self.scan.last_byte
        has_more = not self.scan.wraps and unread > max(
            4 * self.scan.largest_packet + _SPARE_BYTES, min(size / 20, _AUDIO_BYTES)
        )
        return self.demuxer == "gif" or (has_more and not _ends_in_zeros(self.path, unread // 2))

    def require_intact(self) -> None:
        scan = self.scan
        if scan.damaged or self.is_truncated():
            raise InputError(f"{self.path} is cut short or damaged; {SALVAGE_HINT}")
        broken = scan.broken - ({len(scan.pts) - 1} if self.may_end_in_a_frame else set())
        if broken and not scan.wraps:  # These also flag the seam of joined recordings, so decoding must tell.
            raise InputError(f"{self.path} is damaged at frame {min(broken)}; {SALVAGE_HINT}")


def _note_early_errors(scan: PacketScan, lines: list[tuple[int, str, str]]) -> None:
    """Note the damage in a Matroska file's first seconds, which FFmpeg logs only while it opens the file."""
    for level, source, text in lines:
        if level <= av.logging.ERROR and source == "matroska,webm" and not JOINED_MATROSKA.search(text):
            scan.cut |= "ended prematurely" in text
            if scan.positions and (place := _PLACE_OF_ERROR.search(text)):
                scan.damaged |= scan.positions[0] < int(place[1], 0) < scan.positions[-1]


def _hides_a_short_packet(demuxer: str, scan: PacketScan, size: int) -> bool:
    """Tell whether the last packet is secretly short. DV's demuxer pads it, and a whole NUT file ends in an index."""
    if demuxer == "dv":
        return scan.cut and len(scan.pts) * scan.largest_packet > size
    return demuxer == "nut" and scan.last_byte >= size and scan.ends_with_video


def _goes_on_in_another_stream(scan: PacketScan, codec: str) -> bool:
    """Tell whether the video goes on under another stream number, as when two channels' recordings are joined."""
    firsts = [other.runs[0] for other in scan.others.values() if other.codec == codec and other.runs]
    spans = [np.searchsorted(scan.positions, [run.first_byte, run.last_byte]) for run in firsts]
    return any(0 < first == last for first, last in spans)


def _ends_in_zeros(path: Path, count: int) -> bool:
    """Tell whether the last `count` bytes are zeros, as a power cut leaves where the file was not yet written."""
    with path.open("rb") as file:
        file.seek(-count, 2)
        return not any(block.strip(b"\0") for block in iter(lambda: file.read(1 << 20), b""))
