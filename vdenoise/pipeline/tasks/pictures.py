"""A segment's pictures, decoded as few times as memory allows."""

import threading
from collections.abc import Iterator, Sequence

from vdenoise.frames import Planes
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.video import Picture, Source

_KEPT_SAMPLES = 8_000_000  # Small beside the program itself, so that peak memory hardly depends on a segment's length.
_MOST_REPEATS_HELD = 16


def raster_of(source: Source) -> Raster:
    return Raster(tuple(source.shapes), source.layout.family, bool(source.interlaced))


class Pictures:
    """Some frames of a source, counted from the first of them. Small ones are decoded once and kept."""

    def __init__(self, source: Source, frames: range, raster: Raster, meter: Meter) -> None:
        self._source, self._frames, self._meter = source, frames, meter
        self._keeps = len(frames) * raster.samples <= _KEPT_SAMPLES
        self._kept: list[Picture] = []

    def decode(self, start: int) -> Iterator[Picture]:
        if not self._keeps:
            return self._timed(start)
        self._kept = self._kept or list(self._timed(0))
        return iter(self._kept[start:])

    def read(self, indices: Sequence[int]) -> Iterator[Planes]:
        chosen = set(indices)
        for index, picture in enumerate(self.decode(indices[0]), indices[0]):
            if index in chosen:
                yield self.planes(picture)

    def planes(self, picture: Picture) -> Planes:
        with self._meter.timing("convert"):
            return picture.planes()

    def _timed(self, start: int) -> Iterator[Picture]:
        pictures = iter(self._source.read(self._frames.start + start, self._frames.stop))
        while True:
            with self._meter.timing("decode"):
                picture = next(pictures, None)
            if picture is None:
                return
            yield picture


class Relay:
    """One decoding for the chain and for the encoder behind it, which needs each wanted frame's own picture."""

    def __init__(self, pictures: Pictures, wanted: range, repeats: int) -> None:
        self._pictures, self._wanted = pictures, wanted
        # The chain skips repeats, so long runs of them would pile up here. Then the encoder decodes for itself.
        self._shared = repeats <= _MOST_REPEATS_HELD
        self._stream: Iterator[tuple[int, Picture]] | None = None
        self._held: dict[int, Picture] = {}
        self._lock = threading.Lock()

    def read(self, indices: Sequence[int]) -> Iterator[Planes]:
        if not self._shared:
            return self._pictures.read(indices)
        return (self._pictures.planes(self._advance(index)) for index in indices)

    def take(self, index: int) -> Picture:
        if index not in self._held:
            self._advance(index)
        return self._held.pop(index)

    def _advance(self, target: int) -> Picture:
        with self._lock:
            if target in self._held:
                return self._held[target]
            self._stream = self._stream or enumerate(self._pictures.decode(target), target)
            while True:
                index, picture = next(self._stream)
                if index in self._wanted:
                    self._held[index] = picture
                if index == target:
                    return picture
