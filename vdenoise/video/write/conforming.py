"""Joining segments under a level that their bit rate keeps to."""

import logging
import shutil
from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np

from vdenoise.video.format.timeline import Timeline
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.codec_levels import asked_level
from vdenoise.video.write.level_headers import LEVEL_READERS, LevelPatch
from vdenoise.video.write.muxing import MovieWriter
from vdenoise.video.write.segments import counted_packets, open_segment

_log = logging.getLogger("vdenoise")


class ConformingWriter:
    """Notes each segment's packet sizes, and writes the movie only at the end, since its header comes first.

    A segment that does not `stay` waits meanwhile as a copy in `folder`.
    """

    def __init__(
        self, begin: Callable[[LevelPatch | None], MovieWriter], encoding: Encoding, timeline: Timeline, folder: Path
    ) -> None:
        self._begin, self._encoding, self._timeline, self._folder = begin, encoding, timeline, folder
        self._segments: list[tuple[Path, range]] = []
        self._sizes, self._extradata = array("q"), b""
        self._writer: MovieWriter | None = None

    def add(self, path: Path, frames: range, *, stays: bool = False) -> None:
        with open_segment(path, len(frames), packets_only=True) as segment:
            self._extradata = self._extradata or segment.streams.video[0].codec_context.extradata or b""
            self._sizes.extend(packet.size for _, packet in counted_packets(segment, len(frames), path))
        if not stays:
            self._folder.mkdir(exist_ok=True)
            path = shutil.copyfile(path, self._folder / str(frames.start))
        self._segments.append((path, frames))

    def finish(self) -> None:
        self._writer = self._begin(self._level_patch())
        for path, frames in self._segments:
            self._writer.add(path, frames)
            if path.parent == self._folder:
                path.unlink()
        self._writer.finish()

    def verify(self, count: int) -> None:
        assert self._writer
        self._writer.verify(count)

    def close(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        if self._writer:
            self._writer.close()

    def _level_patch(self) -> LevelPatch | None:
        encoding, first = self._encoding, self._segments[0][1].start
        header = LEVEL_READERS[encoding.encoder.codec](self._extradata, encoding.info) if self._extradata else None
        if header is None or not header.levels:
            return None
        bits = 8 * np.array(self._sizes, np.float64)
        times = np.array([float(self._timeline.time(frame)) for frame in range(first, first + len(bits) + 1)])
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
