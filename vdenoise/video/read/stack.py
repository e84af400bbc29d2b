"""The pages of a TIFF file as a video."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.video.format.keys import digest
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.timeline import CompactInts, Timeline
from vdenoise.video.read.source import SALVAGE_HINT, FileSource, FingerprintedFile
from vdenoise.video.read.tiff_axes import StackAxes, arrange, described_sets, describes_an_array
from vdenoise.video.read.tiff_pages import PageFormat, is_plain, open_tiff, page_at, page_offsets, parsing

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage


@dataclass(kw_only=True, eq=False, repr=False)
class Stack(FileSource):
    """A TIFF stack. Its frames are its series in time, one after another, so a hyperstack's are not in page order.

    Attributes:
        offsets: Where each page is listed. In ImageJ's large files only the first is, and the others follow it.
        places: For each frame, its page times the pictures in a page, plus its place among those.
        whole: Whether every page that the file's metadata tells of is among them.
    """

    format: PageFormat
    offsets: CompactInts
    places: CompactInts
    axes: tuple[tuple[str, int], ...]
    whole: bool

    def page(self, tiff: TiffFile, number: int) -> TiffPage:
        """Return the page whose tags hold for the page of this number."""
        return page_at(tiff, int(self.offsets.values[number if len(self.offsets.values) > 1 else 0]))

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        self.file.require_same()
        with open_tiff(self.file.path, self.name) as tiff:
            for index in range(start, stop):
                number, channel = divmod(int(self.places.values[index]), self.format.pictures)
                with parsing(f"{self.name} is damaged at page {number + 1}; {SALVAGE_HINT}"):
                    pixels = self._pixels(tiff, number)
                yield self.format.picture(index, pixels, self.info, channel)

    def _pixels(self, tiff: TiffFile, number: int) -> NDArray[Any]:
        if number < len(self.offsets.values):
            return self.format.pixels(self.page(tiff, number))
        first = tiff.pages.first
        tiff.filehandle.seek(first.dataoffsets[0] + number * first.nbytes)
        stored = tiff.filehandle.read_array(self.format.dtype.newbyteorder(tiff.byteorder), first.size)
        return self.format.pixels(first, stored)


@dataclass
class _Pages:
    """The usable pages of a file, and counts of the others."""

    offsets: list[int] = field(default_factory=list)
    count: int = 0
    damaged: int = 0
    unlike: int = 0
    previews: int = 0


def open_stack(path: Path, rate: Fraction, *, salvage: bool) -> Stack | None:
    """Open a TIFF stack. Return None for a single ordinary image, which FFmpeg reads."""
    with open_tiff(path, path) as tiff, parsing(f"{path} is not a TIFF file, or is too damaged to open"):
        if is_plain(tiff) and not has_more_pages(tiff):
            return None
        common = PageFormat.of(tiff.pages.first, path)
        pages = _walk(tiff, common, path, salvage)
        if pages.damaged and not salvage:
            raise InputError(f"{path} is cut short or damaged; {SALVAGE_HINT}")
        if pages.count < 1:
            raise InputError(f"no page of {path} can be decoded")
        arrangement = arrange(tiff, pages.offsets, pages.count)
        info = common.info(tiff.pages.first.iccprofile)
    channels = range(common.pictures)
    series = [[page * len(channels) + channel for page in each] for each in arrangement.series for channel in channels]
    file = FingerprintedFile.of(path)
    return Stack(
        name=str(path),
        info=info,
        timeline=Timeline.constant(rate),
        frames=pages.count * common.pictures,
        identity=digest(file.fingerprint, pages.count, rate),
        notices=tuple(_notices(pages, arrangement, common)),
        series_starts=tuple(accumulate(map(len, series[:-1]))),
        file=file,
        format=common,
        offsets=CompactInts(pages.offsets),
        places=CompactInts([place for each in series for place in each]),
        axes=arrangement.axes,
        whole=not (pages.damaged or pages.unlike),
    )


def is_stack(path: Path) -> bool:
    if path.suffix.lower() in (".tif", ".tiff"):
        with suppress(InputError), open_tiff(path, path) as tiff:
            return has_more_pages(tiff)
    return False


def has_more_pages(tiff: TiffFile) -> bool:
    """Tell whether the file has pages beyond the first and its previews. One that cannot be read counts."""
    offsets = page_offsets(tiff)
    with suppress(InputError), parsing(""):
        next(offsets)
        return _unlisted(tiff) > 0 or any(not _is_preview(page_at(tiff, offset), tiff) for offset in offsets)
    return True


def _walk(tiff: TiffFile, common: PageFormat, path: Path, salvage: bool) -> _Pages:
    pages, size = _Pages(), tiff.filehandle.size
    for number, page in enumerate(_listed(tiff), 1):
        if page is not None and _is_preview(page, tiff):
            pages.previews += 1
        elif page is None or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > size:
            pages.damaged += 1
        elif (own := PageFormat.of(page, path)) != common:
            if not salvage:
                remedy = "split the file, or take the pages that are like the first with --salvage"
                raise InputError(f"{path}: page {number} is {own} but the first is {common}; {remedy}")
            pages.unlike += 1
        elif salvage and not _decodes(page):
            pages.damaged += 1
        else:
            pages.offsets.append(page.offset)
    pages.count, first = len(pages.offsets), tiff.pages.first
    if pages.count == 1 and (unlisted := _unlisted(tiff)) > 0:
        pages.count = min(1 + unlisted, (size - first.dataoffsets[0]) // first.nbytes)
        pages.damaged = 1 + unlisted - pages.count
    return pages


def _listed(tiff: TiffFile) -> Iterator[TiffPage | None]:
    """Yield each page that the file lists, and None where the list breaks off."""
    try:
        with parsing(""):
            yield from (page_at(tiff, offset) for offset in page_offsets(tiff))
    except InputError:
        yield None


def _unlisted(tiff: TiffFile) -> int:
    """Return how many further pages' samples follow the first's directly, by the metadata."""
    first = tiff.pages.first
    if not first.is_final:
        return 0
    if tiff.is_imagej:
        return int((tiff.imagej_metadata or {}).get("images", 1)) - 1
    may_have_them = tiff.is_stk or describes_an_array(first)
    return sum(each.size // first.size - 1 for each in described_sets(tiff)[:1]) if may_have_them else 0


def _is_preview(page: TiffPage, tiff: TiffFile) -> bool:
    return (page.is_reduced and page.imagewidth < tiff.pages.first.imagewidth) or page.is_mask


def _decodes(page: TiffPage) -> bool:
    with suppress(InputError), parsing(""):
        return page.asarray(maxworkers=1).size > 0
    return False


def _notices(pages: _Pages, arrangement: StackAxes, common: PageFormat) -> Iterator[str]:
    details = ["the file is cut short or has unreadable parts"] * bool(pages.damaged)
    details += [f"{pages.unlike} of another size or type are left out"] * bool(pages.unlike)
    if details:
        yield f"salvaged {pages.count} pages; {'; '.join(details)}"
    if pages.previews:
        yield f"the stack's thumbnails and masks are left out ({pages.previews})"
    if notice := arrangement.notice(common.pictures):
        yield notice
