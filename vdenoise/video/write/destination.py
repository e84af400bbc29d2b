"""The place that the output goes to, and the checks that it may and can go there."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from vdenoise.errors import OutputError
from vdenoise.paths import refuse_overwriting, refuse_reserved
from vdenoise.video.format.keys import digest
from vdenoise.video.format.libav import IMAGE_SUFFIXES, writing
from vdenoise.video.mux.containers import CONTAINERS, STACK, Y4M, Container, container_for
from vdenoise.video.read.images import ImageSequence, NamePattern, TiffSequence
from vdenoise.video.read.opening import PIPE
from vdenoise.video.read.source import Source
from vdenoise.video.read.stack import Stack
from vdenoise.video.read.tiff_pages import has_metadata

# Formats that can be read but not written; their results go into Matroska.
_READ_ONLY_SUFFIXES = (
    *(".3gp", ".3g2", ".asf", ".wmv", ".ogv", ".ivf", ".h264", ".264", ".h265", ".hevc", ".m2v"),
    *(".mod", ".tod", ".m2t", ".f4v", ".rm", ".rmvb", ".divx", ".qt", ".apng"),
)


@dataclass(frozen=True)
class Destination:
    """A file, an image sequence or a pipe to write to.

    Attributes:
        path: A file, or an image sequence's pattern or folder. None is standard output.
        pattern: The names of an image sequence's files.
    """

    path: Path | None
    container: Container
    pattern: NamePattern | None = None

    def __str__(self) -> str:
        return "standard output" if self.path is None else str(self.path)

    @property
    def is_stream(self) -> bool:
        return self.path is None or (self.container.kind == "y4m" and self.path.is_fifo())

    @property
    def folder(self) -> Path:
        """Return an existing folder on the output's file system, for what is not finished yet."""
        assert self.path is not None
        if self.pattern is None:
            return self.path.resolve().parent
        return self.pattern.folder if self.pattern.folder.is_dir() else self.pattern.folder.parent

    @property
    def partial(self) -> Path:
        """Return the unfinished output's path. It is the same in every run, so each clears what a crash left."""
        assert self.path is not None
        return self.folder / f".vdenoise-{digest(self.path.name)[:16]}.partial"

    def files(self, source: Source, frames: range) -> Iterator[Path]:
        """Yield the existing files that writing these frames would replace."""
        if self.pattern is not None and self.pattern.folder.is_dir():
            first, last = (image_number(source, frame) for frame in (frames[0], frames[-1]))
            yield from (self.pattern.path(n) for n in self.pattern.existing_numbers() if first <= n <= last)
        elif self.pattern is None and self.path is not None and not self.is_stream:
            # The resolved name is written to. It may exist where the name itself does not, as with absent/../in.mp4.
            yield from islice(filter(Path.exists, (self.path, Path(os.path.realpath(self.path)))), 1)

    def strays(self, source: Source, frames: range) -> int:
        """Count the existing images of this sequence that writing these frames would leave as they are."""
        if self.pattern is None or not self.pattern.folder.is_dir():
            return 0
        return len(self.pattern.existing_numbers()) - len(list(self.files(source, frames)))

    def check(self, source: Source, frames: range, *, overwrite: bool) -> None:
        if self.path is None and (sys.stdout is None or sys.stdout.isatty()):
            raise OutputError("standard output is a terminal; pipe the y4m video to a program or name a file")
        if self.is_stream:
            return
        if self.container.kind == "images" and self.pattern is None and len(frames) > 1:
            raise OutputError(f"{self} is one image, but there are more frames; give a pattern such as frame%05d.png")
        with writing(self):
            self._check_existing(source, frames, overwrite)
            if not self.folder.is_dir():
                raise OutputError(f"cannot write {self}: the folder {self.folder} does not exist")
            with tempfile.TemporaryFile(dir=self.folder, buffering=0) as trial:
                trial.write(b"\0")

    def _check_existing(self, source: Source, frames: range, overwrite: bool) -> None:
        existing = list(self.files(source, frames))
        refuse_overwriting(existing, source.files())
        for path in existing:
            if not path.is_file():
                raise OutputError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a plain file'}")
        if existing and not overwrite:
            raise OutputError(f"{existing[0]} exists; --overwrite replaces it. If it is an input, add an output folder")


def destination_for(place: str | os.PathLike[str], source: Source) -> Destination:
    name = os.fspath(place)
    if name == PIPE:
        return Destination(None, Y4M)
    refuse_reserved(Path(name))
    path = Path(name).absolute()
    with writing(name):
        is_folder = (
            path.is_dir() or name.endswith(("/", os.sep)) or (isinstance(source, ImageSequence) and not path.suffix)
        )
    if is_folder and (isinstance(source, ImageSequence) or path.suffix.lower() not in CONTAINERS):
        if not isinstance(source, ImageSequence):
            raise OutputError(f"{name} is a folder; name a file in it, or a pattern such as frame%05d.png")
        container, pattern = container_for(source.pattern.path(0)), replace(source.pattern, folder=path)
        return Destination(path, _for_tiff(container, source, pattern), pattern)
    return Destination(
        path, _for_tiff(container_for(Path(name)), source, NamePattern.parse(path)), NamePattern.parse(path)
    )


def _for_tiff(container: Container, source: Source, pattern: NamePattern | None) -> Container:
    """Return STACK for a TIFF that FFmpeg cannot write: it knows one page of unsigned integers, without metadata."""
    has_pages = pattern is None and (source.growing or source.frames > 1)
    is_beyond = has_pages or isinstance(source, Stack | TiffSequence) or source.layout.is_float
    is_tiff = container == CONTAINERS[".tif"]
    return STACK if is_tiff and (is_beyond or has_metadata(source.image_file(0))) else container


def image_number(source: Source, frame: int) -> int:
    """Return the number in a frame's file name. A sequence keeps its own, and other sources count from 1."""
    if isinstance(source, Stack):
        return int(source.places.values[frame]) + 1
    return int(source.numbers.values[frame]) if isinstance(source, ImageSequence) else frame + 1


def is_media(path: Path) -> bool:
    """Tell whether the extension is a video's or an image's."""
    return path.suffix.lower() in (*CONTAINERS, *_READ_ONLY_SUFFIXES)


def is_video(path: Path) -> bool:
    return is_media(path) and path.suffix.lower() not in IMAGE_SUFFIXES


def default_name(path: Path, suffix: str | None = None) -> str:
    """Return the result's name for this input inside an output folder, with this extension if one is given."""
    if suffix:
        return (path.resolve().name if path.is_dir() else path.stem) + suffix
    return path.name if path.is_dir() or path.suffix.lower() in CONTAINERS else f"{path.stem}.mkv"
