"""The cache of decoded frames."""

import sys
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from vdenoise.pipeline.clip.spool import Spool
from vdenoise.video import Picture, Source

_MOST_DECODER_THREADS = 12  # More would outrun the analysis.
_SPARE_DECODERS = 3
_RECENT_FRAMES = 16  # A block of frames is not read in order, and going back would mean decoding from a keyframe.


@dataclass(eq=False)
class _Decoder:
    pictures: Iterator[Picture]
    remaining: range  # The frames that it has yet to give.
    lock: threading.Lock = field(default_factory=threading.Lock)


class FrameCache:
    """The frames of a source before `stop`, by number, for any thread.

    The analysis reads a frame, then the chain, then the encoder, and the next section may read it as context. In
    between it waits in a spool. A decoder goes on from one section to the next, so a distant keyframe costs nothing.
    A frame that was released, or found no room, is decoded again.
    """

    def __init__(self, source: Source, stop: int, folder: Path, threads: int) -> None:
        self._source, self._stop = source.on_threads(min(threads, _MOST_DECODER_THREADS)), stop
        self._first_kept = sys.maxsize
        self._spool = Spool(folder if source.is_compressed else None)
        self._most_decoders = threads + _SPARE_DECODERS
        self._decoders: list[_Decoder] = []
        self._recent: deque[Picture] = deque(
            maxlen=_RECENT_FRAMES * source.is_compressed
        )  # Of those that found no room.
        self._lock = threading.Lock()

    def __getitem__(self, index: int) -> Picture:
        while (picture := self._kept(index)) is None:
            decoder = self._nearest(index)
            with decoder.lock:
                # While this thread waited, another may have taken it past the frame.
                if index in decoder.remaining and (decoded := self._step(decoder)).index == index:
                    return decoded
        return picture

    def keep_from(self, first: int) -> None:
        """Lower the number of the first frame that is kept when it is decoded. `release` raises it again."""
        with self._lock:
            self._first_kept = min(first, self._first_kept)

    def release(self, before: int) -> None:
        """Drop the frames before this one, and keep no more of them."""
        with self._lock:
            self._first_kept = max(before, self._first_kept)
        self._spool.release(before)

    def close(self) -> None:
        self._spool.close()
        self._decoders = []
        self._recent.clear()

    def _kept(self, index: int) -> Picture | None:
        with self._lock:
            recent = next((picture for picture in self._recent if picture.index == index), None)
        return recent or self._spool.get(index)

    def _nearest(self, index: int) -> _Decoder:
        """Return the decoder with the least to do to reach this frame. It may be a new one."""
        entry = self._source.entry_before(index)
        with self._lock:
            on_the_way = (one for one in self._decoders if entry <= one.remaining.start and index in one.remaining)
            if (decoder := max(on_the_way, key=lambda one: one.remaining.start, default=None)) is None:
                remaining = range(min(max(entry, self._first_kept), index), min(self._stop, self._source.frames))
                decoder = _Decoder(self._source.read(remaining.start, remaining.stop), remaining)
            others = (one for one in self._decoders if one is not decoder and self._is_useful(one))
            self._decoders = [decoder, *others][: self._most_decoders]
        return decoder

    def _is_useful(self, decoder: _Decoder) -> bool:
        """Tell whether this decoder is still heading for frames that are wanted, and that no other has read."""
        remaining = decoder.remaining
        return bool(remaining) and (
            decoder.lock.locked() or not (remaining[0] in self._spool or remaining[0] < self._first_kept)
        )

    def _step(self, decoder: _Decoder) -> Picture:
        try:
            picture = next(decoder.pictures)
        except BaseException:
            decoder.remaining = range(0)
            raise
        if picture.index >= self._first_kept:
            self._spool.keep(picture)
            if picture.index not in self._spool:
                with self._lock:
                    self._recent.append(picture)
        decoder.remaining = decoder.remaining[1:]
        if not decoder.remaining:
            decoder.pictures = iter(())  # Its memory goes now.
        return picture
