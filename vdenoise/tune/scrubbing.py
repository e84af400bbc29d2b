"""Reading the frames that a person scrubs to: near ones at once, and the very ones soon after."""

from collections.abc import Iterator

from vdenoise.tune.background import Check
from vdenoise.video import Picture, Source

_KEPT_BYTES = 100e6
_QUICK_PIXELS = 12e6  # Decoding more takes long enough for another frame to stand in.
_READ_ON = 250  # Frames past the wanted one that an open decoder can give.


class Scrubber:
    """A decoder that stays where it was last used, and the latest of its pictures."""

    def __init__(self, source: Source, threads: int) -> None:
        self.source, self._threaded = source, source.on_threads(threads)
        self._kept: dict[int, Picture] = {}
        self._coming: Iterator[Picture] = iter(())
        self._remaining = range(0)

    def towards(self, frame: int, check: Check) -> Iterator[Picture]:
        """Yield the picture of this frame. If that takes a while, an earlier one comes first."""
        if frame not in self._kept:
            entry = frame if frame in self._remaining[:1] else self.source.entry_before(frame)
            if not (frame in self._remaining and entry <= self._remaining.start):
                self._remaining = range(entry, min(frame + _READ_ON, self.source.frames))
                self._coming = self._threaded.read(entry, self._remaining.stop)
            first = self._step()
            if (frame - first.index) * self.source.width * self.source.height > _QUICK_PIXELS:
                yield first
            while frame not in self._kept:
                check()
                self._step()
        yield self._kept[frame]

    def _step(self) -> Picture:
        remaining, self._remaining = self._remaining, range(0)  # A decoder that fails is not asked again.
        picture = next(self._coming)
        self._remaining = remaining[1:]
        self._kept.pop(picture.index, None)
        self._kept[picture.index] = picture
        while len(self._kept) > max(_KEPT_BYTES / sum(one.nbytes for one in picture.samples), 1):
            del self._kept[next(iter(self._kept))]
        return picture
