"""A rectangle of a frame."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from vdenoise.errors import ConfigError
from vdenoise.video.format.layout import Samples
from vdenoise.video.format.picture import Picture

_CROP = re.compile(r"(\d{1,9})[x:](\d{1,9})(?:[+:](\d{1,9})[+:](\d{1,9}))?")
_GRID = 16  # Keeps chroma samples and fields whole, and the filters' coarser scales in step with the full run's.


@dataclass(frozen=True)
class Region:
    width: int
    height: int
    left: int = 0
    top: int = 0

    def __str__(self) -> str:
        return f"{self.width}x{self.height}+{self.left}+{self.top}"

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def crop(self, text: str, option: str = "--crop") -> Region:
        """Return the part of this frame that an option such as `--crop` names."""
        if text.strip().lower() == "full":
            return self
        match = _CROP.fullmatch(text.strip().lower())
        if not match or not (int(match[1]) and int(match[2])):
            raise ConfigError(f"{option} is {text!r}; give WIDTHxHEIGHT+LEFT+TOP, WIDTHxHEIGHT for the middle, or full")
        part = Region(*(int(number or 0) for number in match.groups()))
        if match[3] is None:
            return self.middle(part.width, part.height)
        if part.left + part.width > self.width or part.top + part.height > self.height:
            raise ConfigError(f"{option} {text} reaches outside the picture, which is {self.width}x{self.height}")
        return part

    def middle(self, width: int, height: int) -> Region:
        """Return the centred part of at most this size."""
        width, height = min(width, self.width), min(height, self.height)
        return Region(width, height, (self.width - width) // 2, (self.height - height) // 2)

    def grown(self, margin: int, least: int, frame: Region) -> Region:
        """Return this region with a margin, at least `least` a side, on the grid, and within the frame."""

        def span(start: int, size: int, limit: int) -> tuple[int, int]:
            extra = max(margin, (least - size) // 2)
            first = max(start - extra, 0) // _GRID * _GRID
            return first, min(-(-(start + size + extra) // _GRID) * _GRID, limit) - first

        (left, width), (top, height) = (
            span(self.left, self.width, frame.width),
            span(self.top, self.height, frame.height),
        )
        return Region(width, height, left, top)

    def within(self, outer: Region) -> Region:
        """Return the same region, counted from the corner of `outer`."""
        return replace(self, left=self.left - outer.left, top=self.top - outer.top)

    def of_plane(self, plane: Samples, steps: tuple[int, int] = (1, 1)) -> Samples:
        """Return this region, which must start on the grid, of a plane with so many pixels to a sample."""
        down, across = steps
        return plane[self.top // down :, self.left // across :][: -(-self.height // down), : -(-self.width // across)]

    def cut(self, picture: Picture) -> Picture:
        """Copy this region, which must start on the grid, out of the picture."""
        layout, channels = picture.coding.layout, []
        for index, samples in enumerate(picture.samples):
            steps = layout.subsampling if layout.family == "yuv" and index in (1, 2) else (1, 1)
            channels.append(self.of_plane(samples, steps).copy())
        top, left = picture.corner
        return replace(picture, samples=tuple(channels), corner=(top + self.top, left + self.left))
