"""One page of a TIFF file as a picture, through tifffile. FFmpeg reads only a first page of unsigned integers."""

from __future__ import annotations

import errno
import io
import logging
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError, VdenoiseError
from vdenoise.video.format.libav import reading
from vdenoise.video.format.numbers import coding_of, from_samples, to_samples
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import ICC_PROFILE, StreamInfo, check_size

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffTag

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# TIFF's photometric interpretations.
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, YCBCR = 0, 1, 2, 3, 6
_JPEG = 7
_ALPHAS = (1, 2)
DESCRIPTION, SOFTWARE, _ICC_PROFILE, IMAGEJ_BLOCKS, TEXT = 270, 305, 34675, (50838, 50839), 2
# Orientation, position, page number, white point, primaries, XMP, IPTC, ICC, and GeoTIFF's. Any text is kept too.
# Other tags may point to places in the file, which would no longer be true.
_KEPT = {274, 286, 287, 297, 318, 319, 700, 33723, _ICC_PROFILE, 33550, 33922, 34264, 34735, 34736, *IMAGEJ_BLOCKS}


@dataclass(frozen=True)
class PageFormat:
    """The size and the kind of samples that the pages of a stack have in common.

    Attributes:
        samples: How many a pixel has.
        pictures: How many a page has. Samples that are neither colours nor alpha are channels, each a gray picture.
        indexed: Whether the samples only number the colours of a palette. In ImageJ's files they are intensities.
    """

    width: int
    height: int
    dtype: np.dtype[Any]
    samples: int
    pictures: int = 1
    photometric: int = BLACK_IS_ZERO
    indexed: bool = False

    @classmethod
    def of(cls, page: TiffPage, name: object) -> PageFormat:
        photometric = RGB if (page.photometric, page.compression) == (YCBCR, _JPEG) else int(page.photometric)
        samples, dtype = page.samplesperpixel, page.dtype
        is_known = samples in (3, 4) if photometric == RGB else photometric <= PALETTE
        if not is_known or dtype is None or dtype.kind not in "uif" or page.imagedepth > 1 or not page.size:
            raise InputError(f"{name} holds a kind of TIFF page that is not read; convert it to gray or RGB")
        if dtype.kind != "f" and dtype.itemsize > 4:
            raise InputError(f"{name} holds 64-bit integers; convert them to 32 bits or to floats")
        check_size(page.imagewidth, page.imagelength, name)
        is_one = photometric == RGB or (samples == 2 and any(extra in _ALPHAS for extra in page.extrasamples))
        indexed = photometric == PALETTE and not page.parent.is_imagej
        return cls(page.imagewidth, page.imagelength, dtype, samples, 1 if is_one else samples, photometric, indexed)

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {self.dtype}" + f" with {self.samples} samples" * (self.samples > 1)

    def info(self, profile: bytes | None = None) -> StreamInfo:
        coding = coding_of(np.dtype("u1"), 3) if self.indexed else coding_of(self.dtype, self.samples // self.pictures)
        return StreamInfo(self.width, self.height, coding, "tiff", side_data={ICC_PROFILE: profile} if profile else {})

    def pixels(self, page: TiffPage, stored: NDArray[Any] | None = None) -> NDArray[Any]:
        """Return (rows, columns, samples) of `page`, or of `stored` values that are laid out as its own."""
        values = (page.asarray(maxworkers=1) if stored is None else stored).reshape(page.shaped)
        image = np.moveaxis(values[:, 0], 0, 2).reshape(self.height, self.width, self.samples)
        if self.indexed and (colours := page.colormap) is not None:
            return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8).T[image[..., 0]]
        return self._upright(image)

    def picture(self, index: int, pixels: NDArray[Any], info: StreamInfo, channel: int = 0) -> Picture:
        return Picture(index, info.coding, to_samples(pixels if self.pictures == 1 else pixels[..., [channel]]))

    def stored(self, samples: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        """Return the (rows, columns, samples) that a page of this format stores for these channels."""
        return self._upright(from_samples(samples, self.dtype))

    def _upright(self, image: NDArray[Any]) -> NDArray[Any]:
        return ~image if self.photometric == WHITE_IS_ZERO and self.dtype.kind == "u" else image


def is_plain(tiff: TiffFile) -> bool:
    """Tell whether the first page is an ordinary photograph's, which FFmpeg reads with nothing lost."""
    page = tiff.pages.first
    has_channels = page.photometric <= BLACK_IS_ZERO and page.samplesperpixel > 1 + len(set(page.extrasamples) - {0})
    is_scientific = tiff.is_imagej or tiff.is_ome or tiff.is_stk or tiff.is_bigtiff or has_channels
    is_usual = page.sampleformat == 1 and page.bitspersample in (1, 2, 4, 8, 16) and page.compression < 34000
    return is_usual and not is_scientific and "truncated" not in page.description


def is_kept(tag: TiffTag) -> bool:
    """Tell whether a tag stays true in another file."""
    return tag.code in _KEPT or tag.dtype == TEXT


def is_own_tag(tag: TiffTag) -> bool:
    """Tell whether a tag is kept, and says more than those that any program writes."""
    is_usual = tag.code in (DESCRIPTION, SOFTWARE, _ICC_PROFILE, *IMAGEJ_BLOCKS) or (tag.code, tag.value) == (274, 1)
    return is_kept(tag) and not is_usual


def has_metadata(file: Path | bytes) -> bool:
    """Tell whether this is a TIFF file with tags that only tifffile carries over."""
    if isinstance(file, Path) or file.startswith(TIFF_SIGNATURES):
        with suppress(InputError), open_tiff(file, "") as tiff, parsing(""):
            page = tiff.pages.first
            is_described = bool(page.description and page.description != page.shaped_description)
            return is_described or any(map(is_own_tag, page.tags)) or page.resolution not in ((1, 1), (72, 72))
    return False


def page_at(tiff: TiffFile, offset: int) -> TiffPage:
    """Read the page at this offset, without walking through those before it."""
    from tifffile import TiffPage

    tiff.filehandle.seek(offset)
    return TiffPage(tiff, 0)


def page_offsets(tiff: TiffFile) -> Iterator[int]:
    """Yield each page's offset, as far as the list leads. The last may lie past the end of a file that is cut."""
    file, variant, seen = tiff.filehandle, tiff.tiff, set()
    offset = tiff.pages.first.offset
    while offset and offset not in seen:
        seen.add(offset)
        yield offset
        file.seek(offset)
        [tags] = struct.unpack(variant.tagnoformat, file.read(variant.tagnosize))
        file.seek(offset + variant.tagnosize + tags * variant.tagsize)
        [offset] = struct.unpack(variant.offsetformat, file.read(variant.offsetsize))


@contextmanager
def open_tiff(file: Path | bytes, name: object) -> Iterator[TiffFile]:
    """Open this TIFF file alone, whatever others its metadata names."""
    from tifffile import TiffFile  # Slow to load, and most runs meet no TIFF.

    with reading(name), io.BytesIO(file) if isinstance(file, bytes) else file.open("rb") as handle:
        with parsing(f"{name} is not a TIFF file, or is too damaged to open"):
            tiff = TiffFile(handle, _multifile=False)
            tiff.pages.first  # noqa: B018
        with tiff:
            yield tiff


class _Quiet(logging.Filter, threading.local):
    """A filter for tifffile's log of faults, which our own errors and notices report."""

    depth = 0

    def filter(self, record: logging.LogRecord) -> bool:
        return not self.depth


_quiet = _Quiet()
logging.getLogger("tifffile").addFilter(_quiet)


@contextmanager
def parsing(complaint: str) -> Iterator[None]:
    """Turn errors into an InputError. On damaged data, tifffile and its codecs raise nearly every kind."""
    _quiet.depth += 1
    try:
        yield
    except (VdenoiseError, MemoryError):
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EFBIG):  # The disk's fault, not the file's.
            raise
        raise InputError(complaint) from error
    except Exception as error:
        raise InputError(complaint) from error
    finally:
        _quiet.depth -= 1
