"""A mask: an image or a video that says where the picture may change."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from vdenoise.errors import ConfigError, InputError
from vdenoise.frames import Floats
from vdenoise.video import Picture, Source, open_source
from vdenoise.video.format.colour import convert
from vdenoise.video.format.numbers import coding_of, to_samples
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.read.source import EmbeddedPictures
from vdenoise.video.read.stack import Stack

_GRAY = coding_of(np.dtype("u1"), 1)
_SNAP = 0.02  # A lossy codec leaves black and white a few levels off.


@dataclass(frozen=True)
class Mask:
    """A mask's pictures. A still holds its one picture itself, so it travels to any worker.

    Attributes:
        where: The line of the config that names it, if any.
        turn: The orientation of the input that it was fitted to, if the mask shows that upright.
    """

    source: Source
    where: str = ""
    turn: Orientation = field(default_factory=Orientation)

    @property
    def is_still(self) -> bool:
        return self.source.frames == 1

    def fitted(self, source: Source) -> Self:
        """Return the mask for this input. One of another size or length is an error."""
        turn, own = Orientation.of(source.info), Orientation.of(self.source.info).frame(self.source.info)
        shown = turn.frame(source.info)
        if own != shown and (own.width, own.height) != (source.width, source.height):
            sizes = f"is {own.width}x{own.height}, but the input is {shown.width}x{shown.height}"
            raise self._error(f"{sizes}; make it the same size")
        if not (self.is_still or source.growing or self.source.frames == source.frames):
            raise self._error(f"has {self.source.frames} frames, but the input has {source.frames}")
        return replace(self, turn=turn if own == shown else Orientation())

    def weights(self, frames: range) -> Iterator[Floats]:
        """Yield, for each frame as it is stored, a map from 0 for black to 1 for white. A still yields just one."""
        if not self.is_still and frames.stop > self.source.frames:
            raise self._error(f"ends after {self.source.frames} frames; the input goes on")
        for picture in self.source.read(*((0, 1) if self.is_still else (frames.start, frames.stop))):
            yield np.ascontiguousarray(
                self.turn.unturned(Orientation.of(self.source.info).upright(_whiteness(picture)))
            )

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.where}{': ' * bool(self.where)}the mask {self.source.name} {problem}")


def open_mask(given: Any, where: str = "") -> Mask:
    """Open an image, a video or a sequence, or take an array of (H, W) or (T, H, W)."""
    source = _opened(given) if isinstance(given, str | os.PathLike) else _of_array(given)
    try:
        first = next(source.read(0, 1))
        values = first.brightness()
    except InputError as error:
        raise InputError(f"cannot use the mask {source.name}: {error}") from None
    if source.layout.alpha and (first.opacity() < 255 * (1 - _SNAP)).any():
        raise InputError(f"the mask {source.name} has transparent parts; flatten it to black and white")
    if source.layout.is_float and values.max() > 2 * 255:
        raise InputError(
            f"the mask {source.name} holds values up to {values.max() / 255:.3g}, but white is 1 in its type"
        )
    if isinstance(source, Stack) and source.format.dtype.kind == "i" and not source.layout.is_float:
        raise InputError(f"the mask {source.name} holds signed integers; save it as an ordinary image")
    if source.frames == 1:
        source = _embedded(source.name, source.info, [first])
    if isinstance(source, EmbeddedPictures) and not any(_whiteness(one).any() for one in source.pictures.values()):
        logging.getLogger("vdenoise").warning("the mask %s is all black, so nothing changes under it", source.name)
    return Mask(source, where)


def _opened(name: str | os.PathLike[str]) -> Source:
    if os.fspath(name) == "-" or (os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))):  # noqa: PTH110, PTH112, PTH113
        raise ConfigError("the mask must be a file, not a pipe")
    try:
        with closing(open_source(name)) as source:
            return source
    except InputError as error:
        raise InputError(f"cannot use the mask: {error}".partition("; --salvage")[0]) from None


def _of_array(given: Any) -> Source:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty(0)
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "buif":
        raise ConfigError("mask must be a file's name, or an array of numbers with the shape (H, W) or (T, H, W)")
    white = np.iinfo(array.dtype).max if array.dtype in (np.uint8, np.uint16) else 1
    if not 0 <= array.min() <= array.max() <= white:
        raise InputError(f"a mask of {array.dtype} must lie between 0, for black, and {white}")
    is_picture = array.ndim == 3 and array.shape[2] in (1, 3) and min(array.shape[:2]) > 4  # As `denoise` reads it.
    stored = array.astype(array.dtype if white > 1 else np.float16)
    stored = stored[None] if is_picture else stored.reshape(-1, *array.shape[-2:], 1)
    info = StreamInfo(stored.shape[2], stored.shape[1], coding_of(stored.dtype, stored.shape[3]), "rawvideo")
    return _embedded("array", info, [Picture(at, info.coding, to_samples(one)) for at, one in enumerate(stored)])


def _embedded(name: str, info: StreamInfo, pictures: list[Picture]) -> Source:
    """Return a source that is known by what its pictures show, whatever file they came from."""
    digest = hashlib.sha256(repr((info.width, info.height)).encode())
    for picture in pictures:
        digest.update(Orientation.of(info).upright(_whiteness(picture)).tobytes())
    return EmbeddedPictures(
        name=name,
        info=info,
        timeline=Timeline.constant(Fraction(1)),
        frames=len(pictures),
        identity=digest.hexdigest(),
        pictures=dict(enumerate(pictures)),
    )


def _whiteness(picture: Picture) -> Floats:
    whiteness = convert(picture.planes(), picture.coding, _GRAY)[0] / np.float32(255)
    whiteness[whiteness < _SNAP] = 0
    whiteness[whiteness > 1 - _SNAP] = 1
    return whiteness
