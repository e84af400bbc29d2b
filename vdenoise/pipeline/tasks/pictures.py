"""A segment's pictures, decoded as few times as memory allows."""

import threading
from collections.abc import Iterator, Sequence

from vdenoise.frames import Planes
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.video import Picture, Source

_KEPT_SAMPLES = 8_000_000  # Small beside the program itself, so that peak memory hardly depends on a segment's length.
_MOST_REPEATS_HELD = 16


class SegmentDecoder:
    """Some frames of a source, counted from the first of them.

    The survey reads them, then the chain, and the encoder needs each frame's own picture again. Small ones are
    decoded once for all three; large ones once for the survey and once for the other two.
    """

    def __init__(self, source: Source, frames: range, raster: Raster, meter: Meter) -> None:
        self._source, self._frames, self._meter = source, frames, meter
        self._keeps = len(frames) * raster.samples <= _KEPT_SAMPLES
        self._kept: list[Picture] = []
        self._wanted, self._shared = range(0), False
        self._stream: Iterator[tuple[int, Picture]] | None = None
        self._held: dict[int, Picture] = {}
        self._lock = threading.Lock()

    def hold(self, wanted: range, repeats: int) -> None:
        """From now on, keep each `wanted` picture that is read until `take` asks for it."""
        # The chain skips repeats, so long runs of them would pile up here. Then `take` decodes for itself.
        self._wanted, self._shared = wanted, repeats <= _MOST_REPEATS_HELD

    def read(self, indices: Sequence[int]) -> Iterator[Planes]:
        for picture in map(self._advance, indices) if self._shared else self._pick(indices):
            with self._meter.timing("convert"):
                planes = picture.planes()
            yield planes

    def take(self, index: int) -> Picture:
        if index not in self._held:
            self._advance(index)
        return self._held.pop(index)

    def _pick(self, indices: Sequence[int]) -> Iterator[Picture]:
        chosen = set(indices)
        return (picture for index, picture in self._decode(indices[0]) if index in chosen)

    def _advance(self, target: int) -> Picture:
        with self._lock:
            if target in self._held:
                return self._held[target]
            self._stream = self._stream or self._decode(target)
            while True:
                index, picture = next(self._stream)
                if index in self._wanted:
                    self._held[index] = picture
                if index == target:
                    return picture

    def _decode(self, start: int) -> Iterator[tuple[int, Picture]]:
        if not self._keeps:
            return enumerate(self._timed(start), start)
        self._kept = self._kept or list(self._timed(0))
        return enumerate(self._kept[start:], start)

    def _timed(self, start: int) -> Iterator[Picture]:
        pictures = iter(self._source.read(self._frames.start + start, self._frames.stop))
        while True:
            with self._meter.timing("decode"):
                picture = next(pictures, None)
            if picture is None:
                return
            yield picture
