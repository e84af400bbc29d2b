"""A job's pictures, each decoded once."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from vdenoise.pipeline.tasks.spool import Spool
from vdenoise.video import Picture, Source

_MOST_DECODER_THREADS = 12  # More would outrun the survey.
_SPARE_DECODERS = 3


@dataclass(eq=False)
class _Decoder:
    pictures: Iterator[Picture]
    ahead: range  # The frames that it has yet to give.
    lock: threading.Lock = field(default_factory=threading.Lock)


class Pictures:
    """Some `frames` of a source, by number, for any thread.

    The survey reads a frame, then the chain, then the encoder, and the next reel may read it as context. In between it
    waits in a spool. A decoder goes on from one reel to the next, so a distant keyframe costs nothing.
    """

    def __init__(self, source: Source, frames: range, folder: Path | None, threads: int) -> None:
        self._source, self._wanted = source.on_threads(min(threads, _MOST_DECODER_THREADS)), frames
        self._spool = Spool(folder if source.is_compressed else None)
        self._most_decoders = threads + _SPARE_DECODERS
        self._decoders: list[_Decoder] = []
        self._lock = threading.Lock()

    def __getitem__(self, index: int) -> Picture:
        while (picture := self._spool.get(index)) is None:
            decoder = self._nearest(index)
            with decoder.lock:
                # While this thread waited, another may have taken it past the frame.
                if index in decoder.ahead and (decoded := self._step(decoder)).index == index:
                    return decoded
        return picture

    def release(self, before: int) -> None:
        """Say that the frames before this one will not be read again."""
        self._wanted = range(max(before, self._wanted.start), self._wanted.stop)
        self._spool.release(before)

    def close(self) -> None:
        self._spool.close()
        self._decoders = []

    def _nearest(self, index: int) -> _Decoder:
        """The decoder with the least to do to reach this frame. It may be a new one."""
        entry, wanted = self._source.entry_before(index), self._wanted
        with self._lock:
            on_the_way = (one for one in self._decoders if entry <= one.ahead.start and index in one.ahead)
            if (decoder := max(on_the_way, key=lambda one: one.ahead.start, default=None)) is None:
                ahead = range(min(max(entry, wanted.start), index), min(wanted.stop, self._source.frames))
                decoder = _Decoder(self._source.read(ahead.start, ahead.stop), ahead)
            others = (one for one in self._decoders if one is not decoder and self._is_useful(one))
            self._decoders = [decoder, *others][: self._most_decoders]
        return decoder

    def _is_useful(self, decoder: _Decoder) -> bool:
        """Not once it has come to where another began, or has been left behind."""
        ahead = decoder.ahead
        return bool(ahead) and (decoder.lock.locked() or not (ahead[0] in self._spool or ahead[0] < self._wanted.start))

    def _step(self, decoder: _Decoder) -> Picture:
        try:
            picture = next(decoder.pictures)
        except BaseException:
            decoder.ahead = range(0)
            raise
        if picture.index in self._wanted:
            self._spool.keep(picture)
        decoder.ahead = decoder.ahead[1:]
        if not decoder.ahead:
            decoder.pictures = iter(())  # Its memory goes now.
        return picture
