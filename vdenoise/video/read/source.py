"""The interface of every kind of input, and the parts that several kinds share."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from pathlib import Path
from typing import ClassVar

from vdenoise.errors import ConfigError, InputError
from vdenoise.frames import Shape
from vdenoise.video.format.fields import FieldOrders
from vdenoise.video.format.keys import digest
from vdenoise.video.format.layout import Layout
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import PROGRESSIVE, TOP_FIRST, StreamInfo
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.read.positions import find_position

# The stop of a range that runs to the end of a pipe.
UNKNOWN_END = sys.maxsize
SALVAGE_HINT = "--salvage denoises what can be decoded"
_SAMPLED_BYTES = 1 << 16


@dataclass(kw_only=True, eq=False, repr=False)
class Source(ABC):
    """Frames that can be read from anywhere, any number of times, by several threads at once.

    Attributes:
        frames: How many there are; for a pipe, how many have arrived.
        identity: Differs if the frames do. A pipe's is never the same twice.
        notices: What the user should know about this input, a line each.
        growing: Whether more frames may arrive.
        series_starts: The frames that do not follow the one before in time, as where a stack's next channel begins.
        fields: Which frames are interlaced, once `detect_fields` has looked. `info` has the one flag for them all.
    """

    is_compressed: ClassVar[bool] = True  # Whether reading a frame again costs more than keeping it.

    name: str
    info: StreamInfo
    timeline: Timeline
    frames: int
    identity: str
    notices: tuple[str, ...] = ()
    growing: bool = False
    series_starts: tuple[int, ...] = ()
    fields: FieldOrders | None = None

    @property
    def width(self) -> int:
        return self.info.width

    @property
    def height(self) -> int:
        return self.info.height

    @property
    def layout(self) -> Layout:
        return self.info.layout

    @property
    def shapes(self) -> tuple[Shape, ...]:
        """Return the shapes of `Picture.planes()`."""
        return self.layout.shapes(self.width, self.height)

    @property
    def interlaced(self) -> bool:
        return self.info.interlaced

    @property
    def rate(self) -> Fraction:
        return self.timeline.rate

    def seconds(self, frame: int) -> float:
        """Return the time from the first frame to this one. `seconds(frames)` is the whole length."""
        return float(self.timeline.time(frame) - self.timeline.time(0))

    def timecode(self) -> str | None:
        """Return the first frame's timecode, if the file has one."""
        return None

    def place(self, place: str | int, option: str) -> tuple[int, str]:
        """Return the frame that a number from 0, a time or a timecode names, and a notice if that is in doubt."""
        return find_position(place, option, self.timeline, self.frames, self.timecode() if ":" in str(place) else None)

    def frame_range(self, start: str | int | None = None, end: str | int | None = None) -> range:
        """Return the frames from `start` up to but not including `end`, each given as `place` takes it."""
        count = UNKNOWN_END if self.growing else self.frames
        first = 0 if start is None else self.place(start, "--start")[0]
        stop = count if end is None else min(count, self.place(end, "--end")[0])
        if self.series_starts and (first, stop) != (0, count):
            raise ConfigError(f"--start and --end do not apply to {self.name}, which has several channels or slices")
        if first >= count:
            length = "" if self.growing else f", which has {count} frames ({self.seconds(count):.2f} s)"
            raise ConfigError(f"--start {start} is past the end of {self.name}{length}")
        if stop <= first:
            units = "a whole number is a frame, and 10s a time"
            raise ConfigError(f"no frame lies between --start {start or 0} and --end {end}; {units}")
        return range(first, stop)

    def read(self, start: int, stop: int) -> Iterator[Picture]:
        """Yield exactly the frames from `start` up to `stop`, decoded one at a time."""
        self._check_range(start, stop)
        return map(self._with_fields, self._read(start, stop)) if start < stop else iter(())

    def read_flagged(self, start: int, stop: int) -> Iterator[tuple[Picture, int]]:
        """Yield each frame with the field order that it states itself: PROGRESSIVE where only the file has one."""
        return ((picture, PROGRESSIVE) for picture in self.read(start, stop))

    def entry_before(self, frame: int) -> int:
        """Return the frame that decoding must begin with, to reach this one."""
        return frame

    def keyframe_before(self, frame: int) -> Picture:
        """Return the picture near this frame that is quickest to get."""
        entry = self.entry_before(frame)
        return next(self.read(entry, entry + 1))

    def on_threads(self, threads: int) -> Source:
        """Return a source of the same frames, whose decoder may use this many threads."""
        return self

    def piece(self, start: int, stop: int) -> Source:
        """Return a source that carries these frames' data with it, and reads them under the same numbers."""
        self._check_range(start, stop)
        return self._piece(start, stop)

    def extend(self, stop: int) -> int:
        """Wait until the frames before `stop` have arrived or the input has ended; return how many there are."""
        return self.frames

    def release(self, before: int) -> None:  # noqa: B027
        """Say that the frames before this one will not be read again."""

    def close(self) -> None:  # noqa: B027
        """Free what a pipe has buffered."""

    def for_range(self, frames: range) -> Source:
        """Return this source for a job on these frames alone. If its format changes, they decide which it has."""
        return self

    def size_changes(self) -> tuple[int, ...]:
        """Return the frames that were stored at another size than the one before. Scaling changes their noise."""
        return ()

    def change_notices(self, frames: range) -> Iterator[str]:
        """Yield a line for each conversion that gives these frames one format."""
        return iter(())

    def check(self, frames: range) -> None:  # noqa: B027
        """Raise now the errors of reading these frames that are cheap to find."""

    def share_of_size(self, frames: range) -> float:
        """Return the share of the input's bytes that these frames take."""
        return len(frames) / self.frames

    def image_file(self, frame: int) -> bytes:
        """Return the contents of the frame's own file, or no bytes if it has none."""
        return b""

    def files(self) -> Iterator[Path]:
        """Yield the input's files, which must never be overwritten."""
        return iter(())

    def visible(self) -> bool:
        """Tell whether another process that gets this source can read the same frames. If not, it needs a `piece`."""
        return False

    @abstractmethod
    def _read(self, start: int, stop: int) -> Iterator[Picture]: ...

    def _piece(self, start: int, stop: int) -> Source:
        common = {each.name: getattr(self, each.name) for each in fields(Source) if each.name != "growing"}
        return EmbeddedPictures(**common, pictures={picture.index: picture for picture in self.read(start, stop)})

    def _with_fields(self, picture: Picture) -> Picture:
        order = self.fields.order_at(picture.index) if self.fields else PROGRESSIVE
        return picture if order == PROGRESSIVE else replace(picture, top_first=order == TOP_FIRST)

    def _check_range(self, start: int, stop: int) -> None:
        if not 0 <= start <= stop <= self.frames:
            raise IndexError(f"frames {start} to {stop} are not among the {self.frames} of {self.name}")


@dataclass(frozen=True)
class FingerprintedFile:
    """A path, and enough to tell whether it still, or on another machine, holds the same file."""

    path: Path
    fingerprint: str

    @classmethod
    def of(cls, path: Path) -> FingerprintedFile:
        status = path.stat()
        with path.open("rb") as file:
            head = file.read(_SAMPLED_BYTES)
            file.seek(max(0, status.st_size - _SAMPLED_BYTES))
            return cls(path.absolute(), digest(status.st_size, status.st_mtime_ns, head, file.read()))

    def is_same(self) -> bool:
        try:
            return FingerprintedFile.of(self.path).fingerprint == self.fingerprint
        except OSError:
            return False

    def require_same(self) -> None:
        if not self.is_same():
            raise InputError(f"{self.path} has changed or gone since it was opened")


@dataclass(kw_only=True, eq=False, repr=False)
class FileSource(Source):
    file: FingerprintedFile

    def visible(self) -> bool:
        return self.file.is_same()

    def files(self) -> Iterator[Path]:
        yield self.file.path


@dataclass(kw_only=True, eq=False, repr=False)
class EmbeddedPictures(Source):
    """A source, or a piece of one, that holds its frames decoded."""

    is_compressed = False

    pictures: dict[int, Picture]

    def visible(self) -> bool:
        return True

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        return (self.pictures[index] for index in range(start, stop))


def stop_notice(frames: int) -> str:
    return f"the recording is cut short in its last frame or packet; its {frames} whole frames are taken"
