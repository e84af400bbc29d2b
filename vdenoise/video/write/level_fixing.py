"""The writer that raises a stream's declared level to one that its bit rate keeps to."""

import logging
import shutil
from array import array
from pathlib import Path

import numpy as np

from vdenoise.video.write.codec_levels import asked_level
from vdenoise.video.write.level_headers import LEVEL_READERS, LevelPatch
from vdenoise.video.write.muxing import MovieWriter
from vdenoise.video.write.segments import counted_packets, open_segment

_log = logging.getLogger("vdenoise")


class LevelFixingWriter(MovieWriter):
    """A movie that is written only at the end, since its header states a level that depends on all packets' sizes.

    A segment that does not stay waits meanwhile as a copy.
    """

    def _open(self) -> None:
        super()._open()
        self._segments: list[tuple[Path, range]] = []
        self._sizes, self._first_extradata = array("q"), b""
        self._copies = self._path.with_name(f"{self._path.name}s")
        self.callback(shutil.rmtree, self._copies, ignore_errors=True)

    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        with open_segment(segment, len(frames), packets_only=True) as container:
            self._first_extradata = self._first_extradata or container.streams.video[0].codec_context.extradata or b""
            self._sizes.extend(packet.size for _, packet in counted_packets(container, len(frames), segment))
        if not stays:
            self._copies.mkdir(exist_ok=True)
            segment = shutil.copyfile(segment, self._copies / str(frames.start))
        self._segments.append((segment, frames))

    def finish(self) -> None:
        self._level_patch = self._needed_patch()
        for segment, frames in self._segments:
            super().add(segment, frames)
            if segment.parent == self._copies:
                segment.unlink()
        super().finish()

    def _needed_patch(self) -> LevelPatch | None:
        encoding, first, extradata = self._encoding, self._plan.frames.start, self._first_extradata
        header = LEVEL_READERS[encoding.encoder.codec](extradata, encoding.info) if extradata else None
        if header is None or not header.levels:
            return None
        bits = 8 * np.array(self._sizes, np.float64)
        times = np.array([float(self._source.timeline.time(frame)) for frame in range(first, first + len(bits) + 1)])
        is_asked = asked_level(encoding.options) is not None
        if is_asked:  # In a clip of less than a second, only the buffer binds.
            times[-1] = max(times[-1], times[0] + 1)
        level = next((each for each in header.levels if each.holds(bits, times)), None)
        if level is None:
            level = header.levels[-1]
            _log.warning("the bit rate is above every level of %s, so some players may stall", encoding.encoder.codec)
        elif level != header.levels[0] and is_asked:
            _log.warning("the bit rate is above the level that was asked for, so the stream declares a higher one")
        return header.patch_for(level) if level != header.levels[0] or header.overstates else None
