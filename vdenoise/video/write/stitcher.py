"""Joining of segments into the finished output."""

from __future__ import annotations

import os
import shutil
from contextlib import suppress
from pathlib import Path

import av

from vdenoise.errors import OutputError
from vdenoise.paths import move_into_place
from vdenoise.video.format.libav import writing
from vdenoise.video.read.opening import PIPE
from vdenoise.video.read.source import Source
from vdenoise.video.write.level_fixing import LevelFixingWriter
from vdenoise.video.write.level_headers import LEVEL_READERS
from vdenoise.video.write.muxing import MovieWriter
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.stack import StackWriter
from vdenoise.video.write.writers import DvWriter, GifWriter, ImageWriter, Writer, Y4mWriter

WRITERS: dict[str, type[Writer]] = {
    "movie": MovieWriter,
    "images": ImageWriter,
    "stack": StackWriter,
    "y4m": Y4mWriter,
    "gif": GifWriter,
    "dv": DvWriter,
}


class Stitcher:
    """The joiner of an output's segments. Use it in a `with` block, and `add` each segment in order.

    The output takes its name when the block ends with all frames added. If it ends in any other way, nothing is left.
    Standard output gets each segment at once.
    """

    def __init__(self, plan: OutputPlan, source: Source) -> None:
        self._plan, self._source, self._target = plan, source, plan.target
        self._next = plan.frames.start
        self._writer: Writer | None = None

    def __enter__(self) -> Stitcher:
        return self

    def add(self, segment: Path | str, frames: range, *, stays: bool = False) -> None:
        """Add the next segment. Its file is not needed afterwards, unless it `stays` to the end, which saves a copy."""
        if frames.start != self._next or frames.stop > self._plan.frames.stop:
            raise ValueError(f"a segment from frame {self._next} is due, not {frames}")
        with writing(self._target):
            self._writer = self._writer or self._open()
            self._writer.add(Path(segment), frames, stays=stays)
        self._next = frames.stop

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                with writing(self._target):
                    self._finish()
        finally:
            if self._writer:
                with suppress(av.FFmpegError, OSError):
                    self._writer.close()
            with suppress(OSError):
                self._remove_partial()

    def _open(self) -> Writer:
        self._remove_partial()
        target, has_level = self._target, self._plan.encoding.encoder.codec in LEVEL_READERS
        writer = LevelFixingWriter if target.container.is_movie and has_level else WRITERS[target.container.kind]
        return writer(self._plan, self._source, Path(target.path or PIPE) if target.is_stream else target.partial)

    def _finish(self) -> None:
        frames, target = self._plan.frames, self._target
        stop = frames.stop if self._source.growing else min(frames.stop, self._source.frames)
        if self._writer is None and stop <= frames.start:
            raise OutputError(f"nothing to write: {self._source.name} ended before frame {frames.start}")
        if self._writer is None or self._next != stop:
            raise OutputError(f"cannot finish {target}: the frames from {self._next} on are missing")
        self._writer.finish()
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
        if self._target.is_stream:
            return
        if (partial := self._target.partial).is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink(missing_ok=True)
