"""Scores of one input against another, frame by frame."""

import logging
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from vdenoise.compare.metrics import squared_error, ssim
from vdenoise.compare.scores import Scores
from vdenoise.compare.streaming import pictures, reported
from vdenoise.errors import ConfigError, InputError
from vdenoise.frames import Planes
from vdenoise.pipeline.clip.opening import InputOptions, opened
from vdenoise.pipeline.engine.progress import Progress
from vdenoise.video import Picture, Source, refuse_overwriting
from vdenoise.video.format.colour import Coding, convert
from vdenoise.video.format.matrices import UNSPECIFIED
from vdenoise.video.format.orientation import Orientation

_PLANE_NAMES = {"gray": ("gray",), "yuv": ("Y", "U", "V"), "rgb": ("R", "G", "B")}
_log = logging.getLogger("vdenoise")


@dataclass(frozen=True)
class Comparison:
    """The settings for scoring one input against a reference.

    Attributes:
        offset: The frame or time of the reference that the other's first frame belongs to. Given this, either may
            end first.
        clip: Whether values are held to the range from black to white first.
    """

    reference: str
    other: str
    offset: str | None = None
    clip: bool = False
    salvage: bool = False

    def run(self, progress: Callable[[Progress], None], output: Path | None = None) -> Scores:
        """Score all frames. An `output` that the caller will write is first checked not to be an input."""
        if self.reference == self.other == "-":
            raise ConfigError("only one of the two inputs can be standard input")
        input_options = InputOptions(salvage=self.salvage)
        with opened(self.reference, input_options) as reference, opened(self.other, input_options) as other:
            refuse_overwriting([output], [*reference.files(), *other.files()])
            _check_pictures(reference, other)
            first, peak = self._frames(reference).start, _peak(reference)
            measured = array("d")
            for pair in self._pairs(reference, other, progress):
                for one, another in zip(*(self._planes(picture, reference, peak) for picture in pair), strict=True):
                    measured.extend((squared_error(one, another), ssim(one, another, peak)))
            if not measured:
                raise InputError(f"{reference.name} ends before --offset {self.offset}")
        names = _PLANE_NAMES[reference.layout.family]
        errors, similarities = np.moveaxis(np.reshape(measured, (-1, len(names), 2)), 2, 0)
        samples = np.prod(reference.shapes, axis=1)
        return Scores(names, samples / samples.sum(), peak, first, errors, similarities)

    def _frames(self, reference: Source) -> range:
        return reference.frame_range()[reference.place(self.offset or 0, "--offset")[0] :]

    def _pairs(
        self, reference: Source, other: Source, progress: Callable[[Progress], None]
    ) -> Iterator[tuple[Picture, Picture]]:
        frames = self._frames(reference)
        total = None if reference.growing or other.growing else min(len(frames), other.frames)
        if total is not None and self.offset is None and reference.frames != other.frames:
            raise _length_error(f"{reference.name} has {reference.frames} frames but {other.name} has {other.frames}")
        streams = pictures(reference, frames), reported(pictures(other, other.frame_range()), total, progress)
        for done, (one, another) in enumerate(zip_longest(*streams)):
            if one is not None and another is not None:
                yield one, another
            elif self.offset is not None:
                return
            else:
                shorter, longer = (reference, other) if one is None else (other, reference)
                raise _length_error(f"{shorter.name} ends after {done} frames but {longer.name} goes on")

    def _planes(self, picture: Picture, reference: Source, peak: float) -> Planes:
        planes, coding = picture.planes(), reference.info.coding
        if not (own := _read_as(picture.coding, coding)).has_same_planes(coding, reference.info.shape):
            planes = convert(planes, own, coding, interlaced=reference.interlaced)
        return tuple(np.clip(plane, 0, peak) for plane in planes) if self.clip else planes


def _length_error(facts: str) -> InputError:
    return InputError(f"{facts}; to compare a part, give --offset: the frame of the first where the second begins")


def _check_pictures(reference: Source, other: Source) -> None:
    sizes = [f"{source.width}x{source.height}" for source in (reference, other)]
    turned = Orientation.of(reference.info) != Orientation.of(other.info)
    if sizes[0] != sizes[1]:
        reason = " as stored, before their different rotations" * turned
        raise InputError(f"{reference.name} is {sizes[0]} but {other.name} is {sizes[1]}{reason}; they must match")
    if turned:
        _log.warning("the two are tagged with different rotations; they are compared as stored")
    coding = reference.info.coding
    if not _read_as(other.info.coding, coding).has_same_planes(coding, reference.info.shape):
        old, new = _format(other), _format(reference)
        change = f"from {old} to {new}" if old != new else "to the other's colour matrix"
        _log.warning("%s is converted %s to be compared", other.name, change)


def _read_as(coding: Coding, reference: Coding) -> Coding:
    """Return the coding with the reference's matrix if either lacks the tag, which y4m and many tools drop."""
    both_yuv = coding.layout.family == reference.layout.family == "yuv"
    if both_yuv and UNSPECIFIED in (coding.colour.matrix, reference.colour.matrix):
        return replace(coding, colour=replace(coding.colour, matrix=reference.colour.matrix))
    return coding


def _format(source: Source) -> str:
    return f"{'full' if source.info.coding.full_range else 'limited'}-range {source.layout.name}"


def _peak(source: Source) -> float:
    """Return the largest sample in 8-bit levels: 1023 is 255.75 of them in limited range."""
    if source.layout.is_float or source.info.coding.full_range:
        return 255.0
    return float(256 - 2.0 ** (8 - source.layout.depth))
