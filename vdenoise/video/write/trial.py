"""A trial encode of one frame, which shows what works and what survives before the long work starts."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import av
import av.logging
import numpy as np

from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.names import suggestion
from vdenoise.video.format.libav import captured_log, reason
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import StreamInfo, side_data_names
from vdenoise.video.mux.mapping import StreamMapping
from vdenoise.video.read.inventory import inventory
from vdenoise.video.read.probing import open_movie, probe
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding, OutputOptions
from vdenoise.video.write.destination import Destination
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.segments import encode_segment
from vdenoise.video.write.stitcher import WRITERS

# Encoders that take a list of settings in one option only log the ones they do not know.
_BAD_SETTING = ("Error parsing option", "Unknown option", "Invalid value for")
_FAILURES = (av.FFmpegError, ValueError, OutputError, InputError)


class TrialFailed(Exception):
    """The error for a way of writing that does not work. The message says why."""


@dataclass(frozen=True)
class TrialEncode:
    """A trial of a draft plan, whose files go into a temporary `folder`."""

    plan: OutputPlan
    options: OutputOptions
    source: Source
    folder: Path

    def run(self) -> StreamInfo:
        """Encode and write a frame, and return what a reader of the result sees."""
        encoding = self.plan.encoding
        _check_option_names(encoding)
        stderr = self.folder / "stderr"
        with captured_log(av.logging.WARNING) as log:
            try:
                with _stderr_into(stderr) if self.options.encoder_options else nullcontext():
                    encode_segment(encoding, self.folder / "segment", [_test_picture(encoding.info)], trial=True)
                written = WRITERS[encoding.container.kind].info_kept(encoding, self.source) or self._read_back()
            except _FAILURES as error:
                lines = stderr.read_text(errors="replace").splitlines() if stderr.exists() else []
                lines += [text for level, _, text in log if level <= av.logging.ERROR]
                cause = error.__cause__ if isinstance(error.__cause__, Exception) else error
                raise TrialFailed(lines[0].partition("\n")[0].strip(". ") if lines else reason(cause)) from error
        for _, _, text in log:
            if text.startswith(_BAD_SETTING):
                raise ConfigError(f"{encoding.encoder.name} refuses an encoder option: {text.strip()}")
        return written

    def inventory(self) -> list[str]:
        """Return words for what a reader finds in the result beside its picture. Call this after `run` alone."""
        encoding = self.plan.encoding
        if encoding.container.kind == "dv":
            return inventory(self.source)
        if kept := WRITERS[encoding.container.kind].info_kept(encoding, self.source):
            return side_data_names(kept)
        return inventory(open_movie(self._path if encoding.container.is_movie else self._write(()), salvage=True))

    def choose(self, candidates: Sequence[Sequence[StreamMapping]]) -> list[StreamMapping]:
        """Return the first mapping that works for each other stream. Call `run` first."""
        best = [each[0] for each in candidates]
        if self._fits(best):
            return best
        chosen: list[StreamMapping] = []
        for each in candidates:
            chosen.append(next(one for one in each if one.action == "drop" or self._fits([*chosen, one])))
        return chosen

    def _fits(self, mappings: Sequence[StreamMapping]) -> bool:
        try:
            if any(mapping.action != "drop" for mapping in mappings):
                self._write(mappings)
        except _FAILURES:
            return False
        return True

    def _read_back(self) -> StreamInfo:
        path = self._path
        if self.plan.encoding.container.kind == "images":  # The source's header may hide a part of the picture.
            with zipfile.ZipFile(self.folder / "segment") as archive:
                path.write_bytes(archive.read("0"))
        else:
            self._write(())
        written, meant = probe(path)[0], self.plan.encoding.info
        if (written.width, written.height) != (meant.width, meant.height):
            raise TrialFailed(f"it would make the picture {written.width}x{written.height}")
        if self.options.lossless or self.plan.encoding.encoder.lossy is None:
            self._check_exact(next(open_movie(path, salvage=False).read(0, 1)))
        return written

    def _check_exact(self, result: Picture) -> None:
        sent = _test_picture(self.plan.encoding.info)
        if result.coding.layout.family != sent.coding.layout.family or len(result.samples) < len(sent.samples):
            raise TrialFailed(f"it would be read back as {result.coding.layout.name}")
        if not all(map(np.array_equal, sent.samples, result.samples)):
            raise TrialFailed(
                "the result would not be exact" + " with these options" * bool(self.options.encoder_options)
            )

    @property
    def _path(self) -> Path:
        is_tga = self.plan.encoding.encoder.codec == "targa" and not self.plan.encoding.container.is_movie
        return self.folder / ("output.tga" if is_tga else "output")  # TGA has no signature.

    def _write(self, mappings: Sequence[StreamMapping]) -> Path:
        encoding, path = self.plan.encoding, self._path
        plan = replace(self.plan, target=Destination(path, encoding.container), mappings=tuple(mappings))
        with WRITERS[encoding.container.kind](plan, self.source, path, trial=True) as writer:
            writer.add(self.folder / "segment", range(1))
            writer.finish()
        return path


def _check_option_names(encoding: Encoding) -> None:
    name = encoding.encoder.name
    supported = av.CodecContext.create(name, "w").supported_options
    known = [option.name for option in (*supported.generic, *supported.private)]
    for key in encoding.options:
        if key not in known:
            raise ConfigError(f"{name} has no option {key!r}{suggestion(key, known)}")


def _test_picture(info: StreamInfo) -> Picture:
    """Return a black picture, which is quick to encode, with noise along two edges, which shows any loss."""
    layout, generator = info.layout, np.random.default_rng(0)
    samples = [np.zeros(shape, layout.dtype) for shape in layout.channel_shapes(info.width, info.height)]
    for channel in samples:
        for strip in (channel[-8:], channel[:, -8:]):
            noise = generator.random(strip.shape)
            strip[...] = (4 * noise - 1).astype(np.float16) if layout.is_float else noise * 2**layout.depth
    return Picture(0, info.coding, tuple(samples))


@contextmanager
def _stderr_into(path: Path) -> Iterator[None]:
    """Send stderr to a file, since x264 and x265 print their complaints about a setting instead of logging them."""
    saved = os.dup(2)
    try:
        with path.open("wb") as file:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
