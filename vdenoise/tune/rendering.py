"""Denoising what is in view, first quickly and then well."""

import gc
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import wait
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any, Literal, NamedTuple

from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import context_frames, filtered_context, with_context
from vdenoise.pipeline.clip.memory import MemoryCheck, ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.render import Render
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.preview.effort import with_margin
from vdenoise.preview.excerpt import is_quick_to_read, rounded, spans_of_run
from vdenoise.preview.view import whole_frame
from vdenoise.tune.background import Check, awaited, started
from vdenoise.video import Picture
from vdenoise.video.format.region import Region

# From the nearest frames; from the view and some seconds around it; and as the full run has it.
Quality = Literal["draft", "close", "exact"]

_CELL = 16  # Frames that share one analysis, so that stepping through them does not begin another.
_MOST_ANALYSED = 300e6  # Samples.
_DRAFT_CONTEXT, _LARGE_DRAFT = 2, 600_000  # A draft of more pixels than this reads one frame less on each side.
_PATIENT_SECONDS = 0.7  # A result that comes this soon needs no draft, which would only make the picture jump.


class Result(NamedTuple):
    """A denoised `region` of a frame."""

    picture: Picture
    region: Region
    quality: Quality


class Renderer:
    """The engines for the place in the clip that is being looked at. Moving on frees its frames and its analyses.

    Args:
        on_advance: Called from any thread with the share of the present pass that is done.
    """

    def __init__(self, threads: int, on_advance: Callable[[float], None], on_compiling: Callable[[], None]) -> None:
        self._threads, self._on_advance, self._on_compiling = threads, on_advance, on_compiling
        self._engines: list[Engine] = []  # The second is for drafts, which the first's long analysis would starve.
        self._cell = 0
        self._render: Render[Any] | None = None
        self._paces: dict[tuple[str, ...], float] = {}  # Seconds for a pixel, by the chain's stages.
        self._sampling = threading.Lock()

    def results(
        self, clip: Clip, settings: Settings, frames: range, part: Region, exact: bool | None, check: Check
    ) -> Generator[Result, None, None]:
        """Yield ever better results that hold this part of the frames. If `exact` is None, its cost decides."""
        whole, own = whole_frame(clip.source), settings.at(frames.start)
        engine, drafting = self._engines_at(clip, frames.start)
        region, is_asked_for = whole if exact else with_margin(part, whole), bool(exact)
        if exact is None:
            exact = region == whole and is_quick_to_read(clip, spans_of_run(clip, [settings], frames))
        raster = replace(Raster.of(clip.source), shapes=clip.source.layout.shapes(region.width, region.height))
        MemoryCheck(own.chain).check("the view", raster, len(frames) + 2 * filtered_context(own.chain))
        if not any(one.changes(len(raster.shapes)) for _, one in settings.runs(frames)):
            yield from (Result(engine.picture(frame), whole, "exact") for frame in frames)
            return

        final = started(self._sections_of_run if exact else _sections_nearby, clip, settings, frames)
        is_analysed = bool(wait([final], 0.05).done) and all(
            engine.has_analysis(one.spec) for section in final.result() for one, _ in section.parts(settings)
        )
        is_soon = is_analysed and self._paces.get(own.chain.names, 1) * region.area < _PATIENT_SECONDS
        if len(frames) == 1 and not (is_asked_for or is_soon):
            series = clip.series_at(frames.start).frames
            span = with_context(frames, _DRAFT_CONTEXT - (region.area > _LARGE_DRAFT), series)
            analysed = with_context(frames, _DRAFT_CONTEXT, series)
            if is_analysed and not exact:
                analysed, drafting = final.result()[0].spec.frames, engine
            draft = clip.section(frames, span, settings, analysed=analysed)
            yield from self._rendered(drafting, [draft], settings, region, "draft", check)
        engine.stopwatch.take()
        try:
            sections = awaited(final, check)
            yield from self._rendered(engine, sections, settings, region, "exact" if exact else "close", check)
        except BaseException:
            if is_asked_for and not is_analysed:  # Its long analysis would hold up whatever is wanted next.
                self.release()
            raise
        if len(frames) == 1:
            seconds = engine.stopwatch.take()[0]
            work = sum(seconds.get(label, 0.0) for label in (*own.chain.labels, "finish"))
            self._paces[own.chain.names] = work / min(self._threads, 2) / region.area

    def stay_at(self, frame: int) -> None:
        """Stop any work that is for another place than this."""
        if self._cell != frame // _CELL:
            self.release()

    def interrupt(self) -> None:
        """End the wait for the present pass. Any thread may call this."""
        if self._render:
            self._render.close()

    def release(self) -> None:
        while self._engines:  # Closing waits for their tasks.
            started(self._engines.pop().__exit__, None)

    def _engines_at(self, clip: Clip, frame: int) -> list[Engine]:
        self.stay_at(frame)
        if not (self._engines and self._engines[0].clip is clip):
            self.release()
            sweep()
            self._engines, self._cell = [Engine(clip, ThreadBudget(self._threads)) for _ in range(2)], frame // _CELL
        return self._engines

    def _sections_of_run(self, clip: Clip, settings: Settings, frames: range) -> list[Section]:
        with self._sampling:  # The first call looks all over the clip for hot pixels.
            return list(clip.sections(frames, settings))

    def _rendered(
        self,
        engine: Engine,
        sections: Sequence[Section],
        settings: Settings,
        region: Region,
        quality: Quality,
        check: Check,
    ) -> Iterator[Result]:
        check()
        self._render = engine.render(
            sections,
            settings,
            region=None if region == whole_frame(engine.clip.source) else region,
            convert=rounded,
            on_advance=lambda _, share: self._on_advance(share),
            on_compiling=self._on_compiling,
        )
        with closing(self._render) as render:
            check()
            yield from (Result(frame.picture, region, quality) for frame in render)
        _freeze_once()


@cache
def _freeze_once() -> None:
    """Keep the libraries and kernels out of later sweeps. Looking through them would stop every thread for 0.1 s."""
    gc.collect()
    gc.freeze()


def _sections_nearby(clip: Clip, settings: Settings, frames: range) -> list[Section]:
    """Return a section that reads as far around the frames as the full run does, if that is not too much."""
    chain, series = settings.at(frames.start).chain, clip.series_at(frames.start).frames
    cell = range(first := frames.start // _CELL * _CELL, first + _CELL)
    affordable = (int(_MOST_ANALYSED / clip.samples) - _CELL) // 2
    around = with_context(cell, max(min(context_frames(chain), affordable), filtered_context(chain)), series)
    analysed = range(around.start, max(around.stop, with_context(frames, filtered_context(chain), series).stop))
    return [clip.section(frames, with_context(frames, context_frames(chain), analysed), settings, analysed=analysed)]
