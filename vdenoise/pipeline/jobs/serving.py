"""Serving a clip's denoised frames in any order, at the speed of a run where they are asked for in turn."""

from collections.abc import Callable, Generator
from contextlib import closing
from itertools import chain, pairwise
from typing import Any

from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import CachedAnalysis, Engine
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.video import Picture

_KEPT_BYTES, _FEWEST_KEPT, _MOST_KEPT = 100e6, 16, 64
_AHEAD = 4  # Frames that are made before they are asked for, besides the budget's backlog.
_WORTH_WAITING = 32  # To begin anew costs about as much as this many frames.


class FrameServer:
    """Renders on from the latest frame that was asked for, and keeps the last few. One thread at a time may ask.

    A frame's pixels are those of a run on the whole clip, so the order of access changes only the time that it takes.
    """

    def __init__(self, clip: Clip, settings: Settings, budget: ThreadBudget, convert: Callable[[Picture], Any]) -> None:
        self._clip, self._settings, self._budget, self._convert = clip, settings, budget, convert
        self._frame_bytes = clip.samples * -(-clip.source.layout.depth // 8)
        self._most_kept = int(min(max(_KEPT_BYTES // self._frame_bytes, _FEWEST_KEPT), _MOST_KEPT))
        self._kept: dict[int, Any] = {}
        self._analyses: list[CachedAnalysis] = []
        self._coming: Generator[Any, None, None] | None = None
        self._first = self._next = 0
        self._engine: Engine | None = None
        self._span = range(0)  # That of the section whose input it holds.

    def frame(self, index: int) -> Any:
        if index in self._kept:
            return self._kept[index]
        if self._coming is None or not self._next <= index < self._next + _WORTH_WAITING:
            # Whoever steps backwards will soon want the frames before this one too.
            is_backwards = self._first - _FEWEST_KEPT <= index < self._first
            self._restart(max(index - _FEWEST_KEPT + 1, 0) if is_backwards else index)
        while self._next <= index:
            assert self._coming
            try:
                self._kept.pop(self._next, None)
                self._kept[self._next] = next(self._coming)
            except BaseException:
                self._coming = None
                raise
            self._next += 1
            if len(self._kept) > self._most_kept:
                del self._kept[next(iter(self._kept))]
        return self._kept[index]

    def close(self) -> None:
        """Stop the work. Any thread may call this."""
        if self._engine:
            self._engine.__exit__(SystemExit)

    def _restart(self, first: int) -> None:
        if self._coming:
            self._coming.close()
        span = next(one.span for one in self._clip.segments(self._settings.chain) if first in one.frames)
        if span != self._span or not self._engine:  # An engine frees only the frames behind it.
            self.close()
            self._engine = Engine(self._clip, self._budget, analyses=self._analyses)
        self._coming, self._first, self._next = self._frames_from(self._engine, first), first, first

    def _frames_from(self, engine: Engine, first: int) -> Generator[Any, None, None]:
        sections = self._clip.sections(range(first, self._clip.frames.stop), self._settings, engine.threads)
        buffer = _AHEAD + self._budget.backlog // self._frame_bytes
        with closing(engine.render((), self._settings, convert=self._convert, buffer=buffer)) as render:
            for section, following in pairwise(chain([None], sections, [None])):
                if following:  # It is queued one section early, so that the work never pauses.
                    render.add(following)
                if section:
                    self._span = section.span
                    engine.release(section.reads.start)
                    sweep()
                    yield from (frame.picture for frame in render.take(section.frames))
