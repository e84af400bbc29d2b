"""Decoded pictures that wait on disk, uncompressed."""

import shutil
import tempfile
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from vdenoise.video import Picture

_SHARE_OF_FREE_SPACE = 0.25


class Spool:
    """A temporary file of pictures of one size and format, for any thread. What finds no room is simply not kept."""

    def __init__(self, folder: Path | None) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._room = self._end = 0
        self._free: list[int] = []
        self._kept: dict[int, tuple[int, Picture]] = {}  # The offset, and the picture with samples that take no room.
        if folder:
            with suppress(OSError):
                self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
                self._room = int(_SHARE_OF_FREE_SPACE * shutil.disk_usage(folder).free)

    def __contains__(self, index: int) -> bool:
        return index in self._kept

    def keep(self, picture: Picture) -> None:
        size = sum(channel.nbytes for channel in picture.samples)
        with self._lock:
            if self._file is None or picture.index in self._kept or not (self._free or self._end + size <= self._room):
                return
            offset = self._free.pop() if self._free else self._end
            with suppress(OSError):
                self._file.seek(offset)
                if sum(self._file.write(np.ascontiguousarray(channel).data) for channel in picture.samples) == size:
                    blanks = tuple(np.broadcast_to(np.zeros((), one.dtype), one.shape) for one in picture.samples)
                    self._kept[picture.index] = offset, replace(picture, samples=blanks)
                    self._end = max(self._end, offset + size)
                    return
            self._room = 0

    def get(self, index: int) -> Picture | None:
        with self._lock, suppress(OSError):
            if self._file is None or index not in self._kept:
                return None
            offset, blank = self._kept[index]
            samples = tuple(np.empty(channel.shape, channel.dtype) for channel in blank.samples)
            self._file.seek(offset)
            if all(self._file.readinto(one.data) == one.nbytes for one in samples):  # type: ignore[attr-defined]
                return replace(blank, samples=samples)
        return None

    def release(self, before: int) -> None:
        with self._lock:
            self._free += [self._kept.pop(index)[0] for index in list(self._kept) if index < before]

    def close(self) -> None:
        with self._lock:
            if self._file:
                self._file.close()
            self._file = None
