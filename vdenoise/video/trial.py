"""Writing one frame the way the whole job will, to learn what works and what survives before the long work starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import av
import av.logging
import numpy as np

from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.video.carried import Carry
from vdenoise.video.choice import Encoding
from vdenoise.video.colour import Coding
from vdenoise.video.encoders import suggestion
from vdenoise.video.libav import captured_log, reason
from vdenoise.video.muxing import MovieWriter
from vdenoise.video.picture import Picture
from vdenoise.video.probing import probe
from vdenoise.video.segments import SegmentEncoder
from vdenoise.video.source import Source
from vdenoise.video.traits import Traits
from vdenoise.video.unpacking import ImageWriter

# Encoders that take a list of settings in one option only log the ones they do not know.
_BAD_SETTING = ("Error parsing option", "Unknown option", "Invalid value for")
_FAILURES = (av.FFmpegError, ValueError, OutputError, InputError)


class Unfit(Exception):
    """This way of writing does not work. The message says why."""


@dataclass(frozen=True)
class Trial:
    encoding: Encoding
    source: Source
    folder: Path

    def run(self) -> Traits:
        """Encode and write a frame, and return what a reader of the result sees."""
        check_option_names(self.encoding)
        with captured_log(av.logging.WARNING) as log:
            try:
                self._encode()
                written = probe(self._write(()))[0]
            except _FAILURES as error:
                lines = [text.strip() for level, _, text in log if level <= av.logging.ERROR and text.strip()]
                cause = error.__cause__ if isinstance(error.__cause__, Exception) else error
                raise Unfit(lines[0].splitlines()[0].rstrip(".") if lines else reason(cause)) from error
        for _, _, text in log:
            if text.startswith(_BAD_SETTING):
                raise ConfigError(f"{self.encoding.encoder.name} refuses an encoder option: {text.strip()}")
        return written

    def choose(self, ways: Sequence[Sequence[Carry]]) -> list[Carry]:
        """After `run`: for each other stream, the first way that works."""
        best = [each[0] for each in ways]
        if self._fits(best):
            return best
        chosen: list[Carry] = []
        for each in ways:
            chosen.append(next(way for way in each if way.action == "drop" or self._fits([*chosen, way])))
        return chosen

    def _fits(self, carried: Sequence[Carry]) -> bool:
        try:
            if any(carry.action != "drop" for carry in carried):
                self._write(carried)
        except _FAILURES:
            return False
        return True

    def _encode(self) -> None:
        traits = self.encoding.traits
        with SegmentEncoder(self, self.folder / "segment") as encoder:
            encoder.write(_black(traits.coding, traits.width, traits.height))

    def _write(self, carried: Sequence[Carry]) -> Path:
        segment, output, kind = self.folder / "segment", self.folder / "output", self.encoding.container.kind
        if kind == "images":
            output = output.with_suffix(".tga" if self.encoding.encoder.codec == "targa" else "")
            ImageWriter(lambda _: output).add(segment, range(1))
        elif kind == "movie":
            writer = MovieWriter(output, self.encoding, self.source, range(self.source.frames), carried)
            try:
                writer.add(segment, range(1))
                writer.finish(trial=True)
            finally:
                writer.close()
        return output if kind in ("images", "movie") else segment


def check_option_names(encoding: Encoding) -> None:
    name = encoding.encoder.name
    supported = av.CodecContext.create(name, "w").supported_options
    known = [option.name for option in (*supported.generic, *supported.private)]
    for key in encoding.options:
        if key not in known:
            raise ConfigError(f"{name} has no option {key!r}{suggestion(key, known)}")


def _black(coding: Coding, width: int, height: int) -> Picture:
    shapes = coding.layout.shapes(width, height)
    samples = (np.zeros(shape, coding.layout.dtype) for shape in shapes + shapes[:1] * coding.layout.alpha)
    return Picture(0, coding, tuple(samples))
