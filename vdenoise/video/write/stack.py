"""TIFF through tifffile: stacks, and the pages that FFmpeg cannot write or whose metadata it would lose."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vdenoise.errors import ConfigError, OutputError
from vdenoise.video.format.colour import FULL, Coding
from vdenoise.video.format.layout import Layout, Samples
from vdenoise.video.format.numbers import coding_of
from vdenoise.video.format.stream_info import ICC_PROFILE, StreamInfo, side_data_names
from vdenoise.video.mux.containers import STACK
from vdenoise.video.read.images import ImageSequence, TiffSequence
from vdenoise.video.read.inventory import inventory
from vdenoise.video.read.source import Source
from vdenoise.video.read.stack import Stack
from vdenoise.video.read.tiff_axes import describes_an_array
from vdenoise.video.read.tiff_pages import BLACK_IS_ZERO, PALETTE, RGB, TIFF_SIGNATURES, PageFormat, open_tiff, parsing
from vdenoise.video.write.choice import Encoding, OutputOptions, layout_named
from vdenoise.video.write.destination import image_number
from vdenoise.video.write.encoders import Encoder, codec_named
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.tiff_tags import MetadataChange, carried, dropped, has_tags_for_each_page, left_behind
from vdenoise.video.write.writers import ImageWriter

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffWriter

_ENCODER = Encoder("tifffile", "tiff", lossless={})
_COMPRESSION = "compression_algo"  # The name that FFmpeg's encoder has for it.
_COMPRESSIONS = {"raw": 1, "lzw": 5, "deflate": 8, "packbits": 32773, "lzma": 34925, "zstd": 50000}
_LARGEST_CLASSIC = 2**32 - 2**25
_PAGE_OVERHEAD = 1 << 12


def stack_encoding(source: Source, options: OutputOptions) -> Encoding:
    if options.crf is not None or (options.codec and codec_named(options.codec) != "tiff"):
        raise ConfigError("--codec and --crf do not apply to TIFF, which is written without loss")
    settings = options.for_encoder
    if settings.keys() - {_COMPRESSION} or settings.get(_COMPRESSION, "raw") not in _COMPRESSIONS:
        raise ConfigError(f"the one encoder option of a TIFF stack is {_COMPRESSION}: {', '.join(_COMPRESSIONS)}")
    wanted = layout_named(options.pix_fmt) if options.pix_fmt else source.layout
    layout = coding_of(_dtype(wanted), _channels(wanted)).layout
    if (options.pix_fmt or options.lossless) and not layout.holds_same_samples(wanted):
        remedy = "give a gray or RGB --pix-fmt of 8 or 16 bits, or write .mkv"
        raise OutputError(f"a TIFF stack cannot hold {wanted.name} exactly; {remedy}")
    colour = source.info.coding.colour.converted(source.layout, layout, source.info.shape)
    coding = Coding(layout, replace(colour, range=FULL))
    kept = {kind: data for kind, data in source.info.side_data.items() if kind == ICC_PROFILE}
    info = StreamInfo(source.width, source.height, coding, "tiff", side_data=kept)
    return Encoding(STACK, _ENCODER, info, settings, source.rate, options.lossless)


def stack_inventory(source: Source, encoding: Encoding) -> list[str]:
    """Return words for what a stack keeps. From a TIFF, `stack_notices` accounts for all of it."""
    return inventory(source) if _is_tiff(source) else side_data_names(encoding.info)


def stack_notices(plan: OutputPlan, source: Source) -> Iterator[str]:
    first, target = plan.frames.start, plan.target
    with _SourcePages(source) as originals, originals.page(_place(source, first)) as page:
        if page is None:
            return
        if target.pattern is None:
            change = _change(plan, source, plan.frames, Path(str(target)).name)
        else:
            change = _change(
                plan, source, range(first, first + 1), target.pattern.path(image_number(source, first)).name
            )
        if names := dropped(page, change):
            yield f"dropped from the TIFF file's metadata: {', '.join(names)}"
        if others := sorted(left_behind(page, change)):
            listed = ", ".join(others[:3]) + f" and {len(others) - 3} more" * (len(others) > 3)
            advice = "to keep them one recording, denoise all its files into a folder"
            yield f"the output stands alone, without the channels or frames in {listed}; {advice}"


class StackWriter(ImageWriter):
    """A TIFF stack, or numbered TIFF files. Frames that come before their page's turn wait on disk."""

    def _open(self) -> None:
        super()._open()
        source, frames, self._numbered = self._source, self._plan.frames, self._plan.target.pattern is not None
        self._originals = self.enter_context(_SourcePages(source))
        self._format = _page_format(source, self._encoding, whole=not self._numbered and len(frames) == source.frames)
        self._spool: io.BufferedRandom | None = None
        self._waiting: dict[int, int] = {}
        self._due = 0 if source.series_starts else _place(source, frames.start)
        self._file: _TiffOutput | None = None

    def finish(self) -> None:
        assert not self._waiting
        super().finish()

    def _write_frame(self, frame: int, data: bytes) -> None:
        place, pictures = _place(self._source, frame), self._format.pictures
        if self._numbered:
            path = self._path_of(frame)
            with ExitStack() as stack:
                self._write(self._begin(stack, path, range(frame, frame + 1), path.name), place, [data])
        elif not self._source.series_starts or (place == self._due and pictures == 1):
            self._append(place, [data])
        else:
            if self._spool is None:
                self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
                self.push(self._spool)
            self._waiting[place] = self._spool.seek(0, io.SEEK_END)
            self._spool.write(data)
        while all(each in self._waiting for each in range(self._due, self._due + pictures)):
            self._append(self._due, [self._recall(self._due + each, len(data)) for each in range(pictures)])

    def _recall(self, place: int, size: int) -> bytes:
        assert self._spool is not None
        self._spool.seek(self._waiting.pop(place))
        return self._spool.read(size)

    def _append(self, place: int, pictures: list[bytes]) -> None:
        self._file = self._file or self._begin(self, self._path, self._plan.frames, Path(str(self._plan.target)).name)
        self._write(self._file, place, pictures)
        self._due = place + len(pictures)

    def _begin(self, stack: ExitStack, path: Path, frames: range, name: str) -> _TiffOutput:
        change = _change(self._plan, self._source, frames, name)
        return _TiffOutput(stack, path, self._format, self._encoding, change, len(frames) // self._format.pictures)

    def _write(self, file: _TiffOutput, place: int, pictures: list[bytes]) -> None:
        info = self._encoding.info
        shape = (-1, info.height, info.width)
        channels = np.frombuffer(b"".join(pictures), info.layout.dtype).reshape(shape)
        with self._originals.page(place) as original:
            file.write(self._format.stored(tuple(channels)), original)


class _TiffOutput:
    """One TIFF file, laid out as the one that its first page comes from."""

    def __init__(
        self,
        stack: ExitStack,
        path: Path,
        page_format: PageFormat,
        encoding: Encoding,
        change: MetadataChange,
        count: int,
    ) -> None:
        self._stack, self._path, self._format, self._encoding = stack, path, page_format, encoding
        self._change, self._count = change, count
        self._writer: TiffWriter | None = None
        self._adjoining = self._unlisted = False

    def write(self, pixels: Samples, original: TiffPage | None) -> None:
        first, arguments = self._writer is None, self._arguments(original)
        writer = self._writer = self._writer or self._start(pixels, original, arguments["compression"])
        if pixels.shape[2] == 1:
            pixels = pixels[..., 0]
        elif arguments["planarconfig"] == "separate":
            pixels = np.moveaxis(pixels, 2, 0)
        if self._unlisted and not first:
            writer.filehandle.write(pixels.astype(pixels.dtype.newbyteorder(writer.tiff.byteorder)).tobytes())
            return
        if original is not None and (first or not self._adjoining):
            arguments |= carried(original, self._change, first=first)
        writer.write(pixels, contiguous=self._adjoining, metadata=None, maxworkers=1, **arguments)

    def _start(self, pixels: Samples, original: TiffPage | None, compression: int) -> TiffWriter:
        from tifffile import TiffWriter

        # LZW can make noise half as large again.
        is_large = self._count * (pixels.nbytes * (1 if compression == 1 else 1.5) + _PAGE_OVERHEAD) > _LARGEST_CLASSIC
        order: Any = "<" if original is None else original.parent.byteorder
        was_big = original is not None and original.parent.is_bigtiff
        if original is not None and compression == 1:
            # ImageJ expects uncompressed pages to adjoin. Past 4 GB it lists only the first, and knows no BigTIFF.
            tiff, change = original.parent, self._change
            was_unlisted = change.unlisted and change.pages is None and change.same_samples and not tiff.is_stk
            is_array = tiff.is_imagej or describes_an_array(tiff.pages.first)
            self._adjoining = is_array and not has_tags_for_each_page(tiff)  # Adjoining pages share the first's tags.
            self._unlisted = was_unlisted or (tiff.is_imagej and self._adjoining and is_large and not was_big)
        is_big = was_big or (is_large and not self._unlisted)
        writer = TiffWriter(self._path, bigtiff=is_big, byteorder=order, ome=False)
        return self._stack.enter_context(writer)

    def _arguments(self, original: TiffPage | None) -> dict[str, Any]:
        page_format, asked = self._format, self._encoding.options.get(_COMPRESSION)
        own = None if original is None else int(original.compression)
        compression = _COMPRESSIONS[asked] if asked else own if own in _COMPRESSIONS.values() else 8
        compression = 1 if self._adjoining else compression
        extras = page_format.samples - (3 if page_format.photometric == RGB else 1)
        alike = original if self._change.same_samples and original and original.samplesperpixel > 1 else None
        kinds = [min(kind, 2) for kind in alike.extrasamples] if alike and len(alike.extrasamples) == extras else None
        is_planar = alike is not None and alike.planarconfig == 2
        profile = self._encoding.info.side_data.get(ICC_PROFILE) if original is None else None
        return {
            "photometric": page_format.photometric,
            "planarconfig": None if page_format.samples == 1 else "separate" if is_planar else "contig",
            "extrasamples": kinds or [2 if page_format.pictures == 1 else 0] * extras or None,
            "compression": compression,
            "colormap": original.colormap if original and page_format.photometric == PALETTE else None,
            "iccprofile": profile,
            "software": False,
        }


class _SourcePages(ExitStack):
    """A reader of the TIFF page, if any, that each picture comes from."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self._tiff: TiffFile | None = None

    @contextmanager
    def page(self, place: int) -> Iterator[TiffPage | None]:
        with parsing(f"the metadata of {self._source.name} is too damaged to carry over; write another format"):
            yield from self._page(place)

    def _page(self, place: int) -> Iterator[TiffPage | None]:
        source = self._source
        if isinstance(source, Stack):
            if self._tiff is None:
                source.file.require_same()
                self._tiff = self.enter_context(open_tiff(source.file.path, source.name))
            yield source.page(self._tiff, place // source.format.pictures)
        elif (image := source.image_file(place)).startswith(TIFF_SIGNATURES):
            with open_tiff(image, source.name) as tiff:
                yield tiff.pages.first
        else:
            yield None


def _place(source: Source, frame: int) -> int:
    return int(source.places.values[frame]) if isinstance(source, Stack) else frame


def _is_tiff(source: Source) -> bool:
    return isinstance(source, Stack) or source.image_file(0).startswith(TIFF_SIGNATURES)


def _change(plan: OutputPlan, source: Source, frames: range, name: str) -> MetadataChange:
    layout, companions = plan.encoding.info.layout, plan.companions
    same_samples = _channels(layout) == _channels(source.layout)
    new_type = "" if _keeps_type(source, plan.encoding) else _dtype(layout).name
    if not isinstance(source, Stack):
        own = (
            source.pattern.path(image_number(source, frames.start)).name if isinstance(source, ImageSequence) else name
        )
        pages = None if len(frames) == 1 else range(len(frames))
        companions = companions if pages or own == name else frozenset()
        return MetadataChange(pages, (own, name), same_samples, new_type, companions=companions)
    is_whole = len(frames) == source.frames and source.whole
    same_samples &= not source.format.indexed and (source.format.pictures == 1 or (is_whole and not new_type))
    first, unlisted = _place(source, frames.start), len(source.offsets.values) == 1
    pages, names = None if is_whole else range(first, first + len(frames)), (source.file.path.name, name)
    companions = companions if is_whole and names[0] == name else frozenset()
    return MetadataChange(pages, names, same_samples, new_type, source.axes, unlisted, companions)


def _keeps_type(source: Source, encoding: Encoding) -> bool:
    return encoding.info.layout == source.layout


def _page_format(source: Source, encoding: Encoding, *, whole: bool) -> PageFormat:
    if isinstance(source, Stack | TiffSequence) and _keeps_type(source, encoding) and not source.format.indexed:
        return source.format if whole or source.format.pictures == 1 else replace(source.format, samples=1, pictures=1)
    layout = encoding.info.layout
    photometric = BLACK_IS_ZERO if layout.family == "gray" else RGB
    return PageFormat(source.width, source.height, _dtype(layout), _channels(layout), photometric=photometric)


def _dtype(layout: Layout) -> np.dtype[Any]:
    return np.dtype(layout.dtype).newbyteorder("=")


def _channels(layout: Layout) -> int:
    return (1 if layout.family == "gray" else 3) + layout.alpha
