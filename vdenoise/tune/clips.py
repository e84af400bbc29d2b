"""The clip that is being tuned: roughly at once, and frame by frame once it is indexed."""

import threading
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from vdenoise.errors import InputError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.opening import InputOptions, opened
from vdenoise.pipeline.clip.series import Series
from vdenoise.pipeline.config.settings import Settings
from vdenoise.tune.background import collected_notices, started
from vdenoise.tune.indexing import indexed, indexed_apart
from vdenoise.video import Source, is_video
from vdenoise.video.read.opening import PIPE
from vdenoise.video.read.probing import open_rough_movie

_SMALL = 30e6  # Samples.
_PATIENCE_SECONDS, _HEAD_START_SECONDS = 1.0, 2.0


class Clips:
    """An input, opened in each way that a look asks for. Indexing reads a whole file, so it runs in the background.

    Attributes:
        rough: What the header gives. Its frame numbers and its fields are guesses.
        middle: The frame to show first.
        indexed: The clip as a run opens it for the first look, from `begin` on.
        notices: What opening that had to say.
        has_shown: To be set once the page has a picture. Indexing waits a moment for that, as it would delay it.
    """

    def __init__(self, name: str, options: InputOptions) -> None:
        path = Path(name)
        if name == PIPE or path.is_fifo() or path.is_char_device() or path.is_socket():
            raise InputError("tuning needs a file to seek in, not a pipe")
        self.name, self.options, self.notices = name, options, list[str]()
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._opened: dict[tuple[str, str | None], Future[Clip]] = {}
        source = self._rough_source(path)
        frames = range(source.frames)
        self.rough = Clip(source, frames, (Series(frames, frames[:2], source.interlaced),))
        self.middle = _quick_middle(source)
        self.has_shown, self._is_small = threading.Event(), self.rough.samples * source.frames < _SMALL

    def begin(self, first: Settings) -> None:
        """Begin to index the clip for the first look."""
        self.indexed = self.opened_for(first)
        # A small file's faults are thus found before any address is printed.
        wait([self.indexed], _PATIENCE_SECONDS * self._is_small)

    @property
    def best(self) -> Clip:
        """The indexed clip if it is ready, or else the rough one."""
        return self.indexed.result() if self.indexed.done() and not self.indexed.exception() else self.rough

    def opened_for(self, settings: Settings) -> Future[Clip]:
        key = settings.field_order or "auto", settings.guide
        with self._lock:
            if key not in self._opened:
                self._opened[key] = started(self._open, settings.field_order, settings.guide)
            return self._opened[key]

    def fitted(self, settings: Settings) -> tuple[Clip, Settings]:
        """Wait for the clip as these settings open it, and fit them to it."""
        clip = self.opened_for(settings).result()
        return clip, clip.fitted(settings)

    def close(self) -> None:
        self._stack.close()

    def _rough_source(self, path: Path) -> Source:
        with suppress(InputError):  # Opening it in full says more of what is wrong.
            if path.is_file() and is_video(path) and (movie := open_rough_movie(path)):
                return movie
        with collected_notices(), opened(self.name, self.options) as source:
            return source

    def _open(self, field_order: str | None, guide: str | None) -> Clip:
        request = self.name, replace(self.options, field_order=field_order), guide
        self.has_shown.wait(_HEAD_START_SECONDS * (not self._is_small))
        clip, notices = indexed(*request) if self._is_small else indexed_apart(*request, self._stack)
        self.notices += [notice for notice in notices if notice not in self.notices]
        return clip


def _quick_middle(source: Source) -> int:
    """Return a keyframe near the middle, since a clip often begins in black, or else the middle itself."""
    with suppress(InputError):
        if (entry := source.entry_before(source.frames // 2)) >= source.frames // 4:
            return entry
    return source.frames // 2
