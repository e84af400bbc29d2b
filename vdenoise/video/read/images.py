"""Numbered image files as a video."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import cast

from vdenoise.errors import InputError
from vdenoise.paths import loose_spelling
from vdenoise.video.format.keys import digest, file_key
from vdenoise.video.format.libav import IMAGE_SUFFIXES, reading
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import CompactInts, Timeline
from vdenoise.video.read.animation import is_animated_webp
from vdenoise.video.read.decoding import Decoder, PacketData
from vdenoise.video.read.photo_tags import is_animated_png
from vdenoise.video.read.probing import probe
from vdenoise.video.read.source import SALVAGE_HINT, FingerprintedFile, Source
from vdenoise.video.read.stack import has_more_pages
from vdenoise.video.read.tiff_pages import TIFF_SIGNATURES, PageFormat, is_plain, open_tiff, parsing

_PLACEHOLDER = re.compile(r"%%|%(\d*)d|#{2,}")
_NUMBERED_NAME = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*\.\w+)", re.DOTALL)
_SEPARATELY = "it is no frame of a sequence, so name the files one by one: vdenoise run A B C FOLDER/"


@dataclass(frozen=True)
class NamePattern:
    """File names with a number in them, padded with zeros to at least `digits`."""

    folder: Path
    prefix: str
    digits: int
    suffix: str

    @classmethod
    def parse(cls, path: Path) -> NamePattern | None:
        """Parse a name with one `%04d`, `%d` or `####` in it. Return None for any other."""
        marks = [mark for mark in _PLACEHOLDER.finditer(path.name) if mark[0] != "%%"]
        if len(marks) != 1 or path.suffix.lower() not in IMAGE_SUFFIXES:
            return None
        mark = marks[0]
        prefix, suffix = (part.replace("%%", "%") for part in (path.name[: mark.start()], path.name[mark.end() :]))
        return cls(path.parent, prefix, len(mark[0]) if mark[0][0] == "#" else int(mark[1] or 1), suffix)

    def __str__(self) -> str:
        prefix, suffix = (part.replace("%", "%%") for part in (self.prefix, self.suffix))
        return str(self.folder / f"{prefix}%0{self.digits}d{suffix}")

    def path(self, number: int) -> Path:
        return self.folder / f"{self.prefix}{number:0{self.digits}d}{self.suffix}"

    def existing_numbers(self) -> list[int]:
        """Return the numbers whose names lead to a file, however the disk spells them."""
        prefix, suffix = loose_spelling(self.prefix), loose_spelling(self.suffix)
        names = (loose_spelling(path.name) for path in self.folder.iterdir())
        middles = (name.removeprefix(prefix).removesuffix(suffix) for name in names)
        numbers = {int(middle) for middle in middles if re.fullmatch(r"[0-9]{1,18}", middle)}
        return sorted(number for number in numbers if self.path(number).is_file())


@dataclass(kw_only=True, eq=False, repr=False)
class ImageSequence(Source):
    """A video with a numbered image file for each frame.

    Attributes:
        numbers: The number in each frame's file name.
        embedded: In a piece, the contents of its frames' files.
    """

    pattern: NamePattern
    numbers: CompactInts
    decoder: Decoder | PageFormat
    ends: tuple[FingerprintedFile, ...]
    embedded: dict[int, bytes] = field(default_factory=dict)

    def visible(self) -> bool:
        return bool(self.embedded) or all(file.is_same() for file in self.ends)

    def files(self) -> Iterator[Path]:
        return map(self._path, range(self.frames))

    def check(self, frames: range) -> None:
        next(self.read(frames.stop - 1, frames.stop))

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        for index in range(start, stop):
            picture = _decode(self.decoder, self.info, index, self.image_file(index), self._path(index))
            if picture is None:
                raise InputError(f"{self._path(index)} is damaged; {SALVAGE_HINT}")
            yield picture

    def _piece(self, start: int, stop: int) -> Source:
        return replace(self, embedded={index: self.image_file(index) for index in range(start, stop)})

    def _path(self, index: int) -> Path:
        return self.pattern.path(int(self.numbers.values[index]))

    def image_file(self, frame: int) -> bytes:
        with reading(self._path(frame)):
            return self.embedded[frame] if self.embedded else self._path(frame).read_bytes()


class TiffSequence(ImageSequence):
    """A sequence of files that need tifffile, because of their type or their metadata."""

    @property
    def format(self) -> PageFormat:
        return cast(PageFormat, self.decoder)


def open_sequence(path: Path, rate: Fraction, *, salvage: bool) -> ImageSequence:
    """Open a folder, a pattern with a number's place marked, or one with `*` or `?`."""
    with reading(path):
        pattern = pattern_of(path)
        found = pattern.existing_numbers()
        if not found:
            raise InputError(f"no file matches {path}")
        _refuse_gaps(pattern, [] if salvage else found)
        info, decoder = _probe(pattern.path(found[0]))
        files = ((number, pattern.path(number)) for number in found)
        numbers = [n for n, file in files if not salvage or _decode(decoder, info, n, file.read_bytes(), file)]
        if not numbers:
            raise InputError(f"no image of {path} can be decoded")
        statuses = [pattern.path(number).stat() for number in numbers]
        ends = tuple(FingerprintedFile.of(pattern.path(number)) for number in (numbers[0], numbers[-1]))
    keys = tuple(file_key(file.path, file.fingerprint) for file in ends)
    lost = found[-1] - found[0] + 1 - len(numbers)
    return (TiffSequence if isinstance(decoder, PageFormat) else ImageSequence)(
        name=str(path),
        info=info,
        timeline=Timeline.constant(rate),
        frames=len(numbers),
        identity=digest(numbers, [(status.st_size, status.st_mtime_ns) for status in statuses], keys, rate),
        notices=(f"salvaged {len(numbers)} frames; {lost} more are missing or damaged",) if lost else (),
        pattern=pattern,
        numbers=CompactInts(numbers),
        decoder=decoder,
        ends=ends,
    )


def pattern_of(path: Path) -> NamePattern:
    pattern = (None if path.is_dir() else NamePattern.parse(path)) or _pattern_of_files(path)
    return replace(pattern, folder=pattern.folder.absolute())


def is_sequence(path: Path) -> bool:
    """Tell whether the path is a folder, or a pattern that is no file's own name."""
    has_wildcard = path.suffix.lower() in IMAGE_SUFFIXES and bool({*"*?"} & {*path.name})
    return path.is_dir() or (not path.exists() and (has_wildcard or NamePattern.parse(path) is not None))


def sequences_in(folder: Path, wildcard: str = "*") -> dict[NamePattern, list[str]]:
    """Return the pattern of each run of numbered images in a folder, with its numbers as they are written."""
    sequences = defaultdict(list)
    for file in sorted(folder.iterdir()):
        is_image = file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")
        if is_image and fnmatch(file.name, wildcard) and (match := _NUMBERED_NAME.fullmatch(file.name)):
            sequences[match[1], match[3]].append(match[2])
    return {NamePattern(folder, start, min(map(len, x)), end): x for (start, end), x in sorted(sequences.items())}


def _pattern_of_files(path: Path) -> NamePattern:
    sequences = sequences_in(path) if path.is_dir() else sequences_in(path.parent, path.name.replace("[", "[[]"))
    if not sequences:
        raise InputError(f"{path} holds no numbered images" if path.is_dir() else f"no numbered image matches {path}")
    if len(sequences) > 1:
        names = " and ".join(f"{each.prefix}*{each.suffix}" for each in list(sequences)[:2])
        raise InputError(f"{path} holds more than one image sequence, such as {names}; give the pattern of one")
    pattern, numbers = sequences.popitem()
    for number in numbers:
        if number != f"{int(number):0{pattern.digits}d}":
            name = pattern.folder / (pattern.prefix + number + pattern.suffix)
            raise InputError(f"{name} is padded unlike the other images; rename it")
    return pattern


def _refuse_gaps(pattern: NamePattern, numbers: list[int]) -> None:
    for before, after in pairwise(numbers):
        if after > before + 1:
            others = numbers[-1] - numbers[0] - len(numbers)
            missing = f"{pattern.path(before + 1)}" + (f" and {others} more are" if others else " is")
            raise InputError(f"the sequence has a gap: {missing} missing; --salvage goes on without them")


def _probe(path: Path) -> tuple[StreamInfo, Decoder | PageFormat]:
    contents = path.read_bytes()
    _require_one_frame(contents, path)
    if contents.startswith(TIFF_SIGNATURES):
        with open_tiff(contents, path) as tiff, parsing(f"{path} is damaged"):
            if not is_plain(tiff):
                page_format = PageFormat.of(tiff.pages.first, path)
                if page_format.pictures > 1:
                    raise InputError(f"{path} holds several channels; {_SEPARATELY}")
                return page_format.info(tiff.pages.first.iccprofile), page_format
    info, decoder = probe(path)
    return info, replace(decoder, settings={})


def _decode(decoder: Decoder | PageFormat, info: StreamInfo, index: int, contents: bytes, path: Path) -> Picture | None:
    """Decode one image file, or return None if it is damaged."""
    _require_one_frame(contents, path)
    if isinstance(decoder, Decoder):
        frame = next(decoder.decode([PacketData(0, contents)]), None) if contents else None
        return None if frame is None else info.picture(index, frame, path)
    own = decoder
    with suppress(InputError), open_tiff(contents, path) as tiff, parsing(""):
        if (own := PageFormat.of(tiff.pages.first, path)) == decoder:
            return decoder.picture(index, decoder.pixels(tiff.pages.first), info)
    if own != decoder:
        raise InputError(f"{path} is {own} but the first image is {decoder}; denoise each kind separately")
    return None


def _require_one_frame(contents: bytes, path: Path) -> None:
    several = is_animated_png(contents) or is_animated_webp(contents)
    if contents.startswith(TIFF_SIGNATURES):
        with suppress(InputError), open_tiff(contents, path) as tiff:
            several = has_more_pages(tiff)
    if several:
        raise InputError(f"{path} holds several frames; {_SEPARATELY}")
