"""The order in time of a TIFF stack's pages, by what its metadata says of channels and slices."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffPageSeries

_DESCRIBED = ("imagej", "ome", "lsm", "stk", "fluoview", "scanimage", "mmstack", "sis")
_UNNAMED = "IQ"
_NAMES = {"T": "time points", "Z": "slices", "C": "channels", "R": "positions", "E": "wavelengths"}


@dataclass(frozen=True)
class StackAxes:
    """The axes of a stack, and its pages sorted into series in time.

    Attributes:
        series: The pages that show one channel, slice and position, in the order of time.
        axes: The letter and length of each axis along which the pages lie, slowest first. Empty if there are several
            sets of pages, or the file does not say.
    """

    series: list[list[int]]
    axes: tuple[tuple[str, int], ...] = ()

    def notice(self, channels_in_a_page: int) -> str | None:
        count, longest = len(self.series) * channels_in_a_page, max(map(len, self.series))
        held = " x ".join(f"{size} {_NAMES.get(axis, 'planes')}" for axis, size in self.axes) or f"{count} series"
        if count == 1:
            return None
        if longest == 1:
            return f"the stack has {held} and no time axis, so each picture is denoised on its own"
        return f"the stack has {held}; each of its {count} series in time is denoised on its own"


def arrange(tiff: TiffFile, offsets: Sequence[int], count: int) -> StackAxes:
    """Sort `count` pages, listed at `offsets`, into series. If only the first is listed, the others follow it."""
    numbers = {offset: number for number, offset in enumerate(offsets)}
    places: dict[int, tuple[tuple[int, ...], int]] = {}
    sets = described_sets(tiff)
    for which, each in enumerate(sets):
        axes = _page_axes(each)
        time, shape = _time_axis(axes), [size for _, size in axes]
        for position, page in enumerate(range(count) if each.is_truncated else _pages(each, numbers)):
            if page is not None and position < math.prod(shape):
                place = [int(index) for index in np.unravel_index(position, shape)] if shape else []
                moment = 0 if time is None else place.pop(time)
                places[page] = (which, *place), moment
    series = defaultdict(list)
    for page in range(count):
        key, moment = places.get(page, ((-1,), page))
        series[key].append((moment, page))
    ordered = [[page for _, page in sorted(members)] for _, members in sorted(series.items())]
    return StackAxes(ordered, _page_axes(sets[0]) if len(sets) == 1 else ())


def described_sets(tiff: TiffFile) -> list[TiffPageSeries]:
    """Return the sets of pages that the metadata describes. Without any, tifffile would search in quadratic time."""
    is_described = describes_an_array(tiff.pages.first) or any(getattr(tiff, f"is_{kind}") for kind in _DESCRIBED)
    return [each for each in tiff.series if each.kind not in ("generic", "uniform")] if is_described else []


def describes_an_array(page: TiffPage) -> bool:
    """Tell whether a page has tifffile's description of an array that is larger than the page itself."""
    shape = re.search(r'shape(?:": ?\[|=\()([\d, ]+)', page.shaped_description or "")
    return shape is not None and math.prod(map(int, re.findall(r"\d+", shape[1]))) > page.size


def _pages(pages: TiffPageSeries, numbers: dict[int, int]) -> Iterator[int | None]:
    """Yield each page's number, or None for one that is missing or in another file."""
    for position in range(len(pages)):
        try:
            page = pages[position]
        except IndexError:
            return
        yield None if page is None else numbers.get(page.offset)


def _page_axes(pages: TiffPageSeries) -> tuple[tuple[str, int], ...]:
    axes, left = [], pages.size // pages.keyframe.size
    for axis, size in zip(pages.axes, pages.shape, strict=True):
        if left > 1 and size > 1:
            axes.append((axis, size))
            left //= size
    return tuple(axes)


def _time_axis(axes: Sequence[tuple[str, int]]) -> int | None:
    letters = "".join(axis for axis, _ in axes)
    if letters == "Z":  # ImageJ calls the pages of every plain stack slices.
        return 0
    return next((letters.index(axis) for axis in "T" + _UNNAMED if axis in letters), None)
