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
        """Yield the picture of this frame. If that takes a while, a keyframe near it comes first."""
        ahead = frame - self._remaining.start if frame in self._remaining else None
        if frame not in self._kept and (
            ahead is None or ahead * self.source.width * self.source.height > _QUICK_PIXELS
        ):
            keyframe = self._keep(self.source.keyframe_before(frame))
            if keyframe.index != frame:
                yield keyframe
                if ahead is None or self._remaining.start < keyframe.index < frame:
                    check()
                    entry = self.source.entry_before(frame)
                    self._remaining = range(entry, min(frame + _READ_ON, self.source.frames))
                    self._coming = self._threaded.read(entry, self._remaining.stop)
        while frame not in self._kept:
            check()
            remaining, self._remaining = self._remaining, range(0)  # A decoder that fails is not asked again.
            self._keep(next(self._coming))
            self._remaining = remaining[1:]
        yield self._kept[frame]

    def _keep(self, picture: Picture) -> Picture:
        self._kept.pop(picture.index, None)
        self._kept[picture.index] = picture
        while len(self._kept) > max(_KEPT_BYTES / sum(one.nbytes for one in picture.samples), 1):
            del self._kept[next(iter(self._kept))]
        return picture
