"""From segments to the finished output."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import cast

import av

from vdenoise.errors import OutputError
from vdenoise.paths import move_into_place
from vdenoise.video.format.frame_slots import FrameSlots
from vdenoise.video.format.libav import writing
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.conforming import ConformingWriter
from vdenoise.video.write.destination import image_number
from vdenoise.video.write.level_headers import LEVEL_READERS, LevelPatch
from vdenoise.video.write.muxing import MovieWriter
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.stack import StackWriter
from vdenoise.video.write.unpacking import DvWriter, GifWriter, ImageWriter, Y4mWriter

_Writer = ConformingWriter | MovieWriter | Y4mWriter | GifWriter | DvWriter | ImageWriter | StackWriter


class Stitcher:
    """Use it in a `with` block, and `add` each segment in order.

    The output takes its name when the block ends with all frames added. If it ends in any other way, nothing is left.
    Standard output gets each segment at once.
    """

    def __init__(self, plan: OutputPlan, source: Source) -> None:
        self._plan, self._source, self._target = plan, source, plan.target
        self._next = plan.frames.start
        self._writer: _Writer | None = None

    def __enter__(self) -> Stitcher:
        return self

    def add(self, segment: Path | str, frames: range, *, stays: bool = False) -> None:
        """Add the next segment. Its file is not needed afterwards, unless it `stays` to the end, which saves a copy."""
        if frames.start != self._next or frames.stop > self._plan.frames.stop:
            raise ValueError(f"a segment from frame {self._next} is due, not {frames}")
        with writing(self._target):
            self._writer = self._writer or self._open()
            if isinstance(self._writer, ConformingWriter):
                self._writer.add(Path(segment), frames, stays=stays)
            else:
                self._writer.add(Path(segment), frames)
        self._next = frames.stop

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None) -> None:
        try:
            if kind is None:
                with writing(self._target):
                    self._finish()
        finally:
            if self._writer:
                with suppress(av.FFmpegError, OSError):
                    self._writer.close()
            if not self._target.is_stream:
                with suppress(OSError):
                    self._remove_partial()

    def _open(self) -> _Writer:
        plan, target = self._plan, self._target
        slots = FrameSlots(self._source.timeline, plan.frames, plan.encoding.rate)
        if target.path is None:
            return Y4mWriter(sys.stdout.buffer, plan.encoding, slots, owned=False)
        if target.is_stream:
            return Y4mWriter(target.path.open("wb"), plan.encoding, slots, owned=True)
        self._remove_partial()
        kind, partial = target.container.kind, target.partial
        if kind == "movie":
            return self._open_movie()
        if kind == "y4m":
            return Y4mWriter(partial.open("wb"), plan.encoding, slots, owned=True)
        if kind == "gif":
            return GifWriter(partial, plan.encoding, self._source)
        if kind == "dv":
            return DvWriter(partial, cast(Movie, self._source))
        if target.pattern is not None:
            partial.mkdir()
        if kind == "stack":
            name = None if target.pattern else target.path.name
            return StackWriter(self._partial_file, plan.encoding, self._source, plan.frames, name)
        return ImageWriter(self._partial_file, self._source)

    def _open_movie(self) -> MovieWriter | ConformingWriter:
        plan, partial = self._plan, self._target.partial

        def begin(level_patch: LevelPatch | None) -> MovieWriter:
            return MovieWriter(
                partial, plan.encoding, self._source, plan.frames, plan.mappings, level_patch=level_patch
            )

        if plan.encoding.encoder.codec not in LEVEL_READERS:
            return begin(None)
        return ConformingWriter(begin, plan.encoding, self._source.timeline, partial.with_name(f"{partial.name}s"))

    def _partial_file(self, frame: int) -> Path:
        partial, pattern = self._target.partial, self._target.pattern
        return partial if pattern is None else partial / pattern.path(image_number(self._source, frame)).name

    def _finish(self) -> None:
        frames, target = self._plan.frames, self._target
        stop = frames.stop if self._source.growing else min(frames.stop, self._source.frames)
        if self._writer is None and stop <= frames.start:
            raise OutputError(f"nothing to write: {self._source.name} ended before frame {frames.start}")
        if self._writer is None or self._next != stop:
            raise OutputError(f"cannot finish {target}: the frames from {self._next} on are missing")
        self._writer.finish()
        if isinstance(self._writer, MovieWriter | ConformingWriter):
            self._writer.verify(stop - frames.start)
        if not target.is_stream:
            target.check(self._source, range(frames.start, stop), overwrite=self._plan.overwrite)  # Hours have passed.
            self._publish()

    def _publish(self) -> None:
        path, pattern, partial = self._target.path, self._target.pattern, self._target.partial
        assert path is not None
        for file in [partial] if pattern is None else partial.iterdir():
            with file.open("r+b") as written:
                os.fsync(written.fileno())
        if pattern is None:
            move_into_place(partial, path.resolve())
        elif not pattern.folder.exists():
            move_into_place(partial, pattern.folder)
        else:
            for file in sorted(partial.iterdir()):
                move_into_place(file, pattern.folder / file.name)

    def _remove_partial(self) -> None:
        partial = self._target.partial
        if partial.is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink(missing_ok=True)
