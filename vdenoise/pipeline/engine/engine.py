"""The frame server. Files, arrays, streams, previews, measurements and cluster workers all get their frames here.

with Engine(clip, ThreadBudget(threads=2)) as engine:
    for frame in engine.render(range(50, 56), settings):
        show(frame.picture)
"""

import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from vdenoise.frames import Planes
from vdenoise.pipeline.clip.cache import FrameCache
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import context_frames
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.analysis import Analysis, analyse
from vdenoise.pipeline.engine.filtering import Changes, SectionFilter, analysis_under
from vdenoise.pipeline.engine.meter import ANALYSIS_SHARE, Meter, Stopwatch
from vdenoise.pipeline.engine.render import Render
from vdenoise.pipeline.engine.repairs import RepairTotals
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.threads import POLL_SECONDS, Threads
from vdenoise.video import Picture
from vdenoise.video.format.region import Region

_KEPT_ANALYSES = 4  # Besides those that are made ahead.
_THREADS_TO_READ_AHEAD = 3  # Fewer are kept busy by the decoder and the noise's samples.


class Frame(NamedTuple):
    """A rendered frame.

    Attributes:
        picture: The stored picture with its changed planes, or what the render's `convert` made of that.
        repairs: What the repair stages did to it.
        analysis: That of its section, as the settings used it. None if no stage ran.
    """

    picture: Any
    repairs: RepairTotals
    analysis: Analysis | None


@dataclass(frozen=True, kw_only=True)
class RenderOptions:
    """What a caller may ask of a render besides its frames and settings. None of it changes a pixel but `region`.

    Attributes:
        region: The part of each frame to render. It starts on the grid of `Region.grown`; the stages see nothing else.
        convert: Turns each changed picture into the form in which it waits to be taken.
        ahead: How many frames may wait.
        once: Whether the frames are wanted for the last time. Their memory and disk are then freed as the work goes on.
        on_advance: Called from any thread with a section's frames and the share of it that is done. It may raise.
        on_compiling: Called when a kernel is compiled.
    """

    region: Region | None = None
    convert: Callable[[Picture], Any] = lambda picture: picture
    ahead: float = 1
    once: bool = False
    on_advance: Callable[[range, float], None] = lambda frames, share: None
    on_compiling: Callable[[], None] = announce_compiling


@dataclass
class CachedAnalysis:
    """An analysis that is done, or has read a `share` of its frames."""

    spec: AnalysisSpec
    result: Future[Analysis] = None  # type: ignore[assignment]
    share: float = 0.0


class Engine:
    """Analyses and renders any frames of a clip. It owns the threads, the cache of frames and the cache of analyses.

    Args:
        folder: Where decoded frames wait until they are read again. By default, the system's temporary folder.
        analyses: The cache of an earlier engine on the same clip, to go on with.
    """

    def __init__(
        self, clip: Clip, budget: ThreadBudget, folder: Path | None = None, analyses: list[CachedAnalysis] | None = None
    ) -> None:
        self.clip, self.budget, self.threads, self.stopwatch = clip, budget, Threads(budget.threads), Stopwatch()
        folder = folder or Path(tempfile.gettempdir())
        self._caches = [FrameCache(source, clip.frames.stop, folder, budget.threads) for source in clip.sources]
        self._analyses, self._lock = [] if analyses is None else analyses, threading.Lock()
        self._renders: list[Render[Frame]] = []
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_closed = True
        for render in self._renders:
            render.close()
        with ExitStack() as stack:
            for cache in self._caches:
                stack.callback(cache.close)
            self.threads.__exit__(kind)

    def picture(self, index: int) -> Picture:
        """Return a frame as it is stored."""
        self._caches[0].keep_from(index)
        return self._caches[0][index]

    def planes(self, index: int, raster: Raster, region: Region | None = None) -> Planes:
        """Return a frame, or a region of it, as the stages see it."""
        self._caches[0].keep_from(index)
        return raster.to_stages(self._planes(self._caches[0], region, index))

    def release(self, before: int) -> None:
        """Drop the decoded frames before this one. They are decoded again if they are wanted after all."""
        for cache in self._caches:
            cache.release(before)

    def analysis(self, spec: AnalysisSpec) -> Analysis:
        """Return the repeats, scenes, noise and defects of some frames. It is made once, and serves all settings."""
        return self._begin_analysis(spec).result.result()

    def render(self, frames: range, settings: Settings, **options: Any) -> Render[Frame]:
        """Begin to denoise these frames, with any `RenderOptions`. They get the pixels of a run on the whole clip."""
        return self.render_sections(list(self.clip.sections(frames, settings, self.threads)), settings, **options)

    def render_sections(self, sections: Sequence[Section], settings: Settings, **options: Any) -> Render[Frame]:
        """Begin to denoise sections of the caller's choice. It may `add` more to the render later."""
        chosen = RenderOptions(**options)
        render: Render[Frame] = Render(
            self.threads, lambda queue: self._produce(queue, settings, chosen, render), chosen.ahead
        )
        self._renders = [*(other for other in self._renders if not other.is_closed), render]
        for section in sections:
            render.add(section)
        return render

    def _produce(
        self, queue: Sequence[Section], settings: Settings, options: RenderOptions, render: Render[Frame]
    ) -> None:
        """Filter the first section of the queue, and have the next ones analysed meanwhile."""
        section, analysis, region = queue[0], None, options.region
        shapes = self.clip.source.layout.shapes(region.width, region.height) if region else section.raster.shapes
        planes, next_span = len(shapes), section.span.stop - 2 * context_frames(settings.chain)

        def advance(share: float) -> None:
            render.check()
            options.on_advance(section.frames, share)

        def emit(index: int, changes: Changes, repairs: RepairTotals) -> None:
            with self.threads.core():
                picture = self._read(self._caches[0], region, index)
                with self.stopwatch.timing("convert"):
                    converted = options.convert(picture.replaced(changes))
            if options.once:
                self.release(min(index, next_span))
            render.put(index, Frame(converted, repairs, analysis))

        if not settings.stages(planes):
            for done, index in enumerate(section.frames, 1):
                emit(index, (None,) * planes, {})
                advance(done / len(section.frames))
            return
        cached, *_ = [self._begin_analysis(each.spec) for each in queue[: 1 + self.budget.lookahead]]
        with on_compiling(options.on_compiling):  # This loads Numba, which the analysis need not wait for.
            while not wait([cached.result], POLL_SECONDS).done:
                advance(ANALYSIS_SHARE * cached.share)
            analysis = analysis_under(settings, section, cached.result.result())
            if options.once:
                sweep()
            readers = [partial(self._planes, cache, region) for cache in self._caches]
            meter = Meter(settings.chain, self.stopwatch, advance)
            SectionFilter(settings, section, analysis, readers, shapes, region).run(emit, self.threads, meter)
        advance(1.0)
        if options.once:
            sweep()

    def _begin_analysis(self, spec: AnalysisSpec) -> CachedAnalysis:
        for cache in self._caches:
            cache.keep_from(spec.frames.start)
        with self._lock:
            usable = [one for one in self._analyses if not (one.result.done() and _has_failed(one.result))]
            if (cached := next((one for one in usable if one.spec.covers(spec)), None)) is None:
                cached = CachedAnalysis(spec)
                cached.result = self.threads.spawn(self._analyse, cached)
            others = [one for one in usable if one is not cached]
            self._analyses[:] = [cached, *others][: _KEPT_ANALYSES + self.budget.lookahead]
        return cached

    def _analyse(self, cached: CachedAnalysis) -> Analysis:
        spec = cached.spec

        def frames() -> Iterator[Planes]:
            for done, index in enumerate(spec.frames):
                if self._is_closed:
                    raise CancelledError
                cached.share = done / len(spec.frames)
                yield self.planes(index, spec.raster, spec.region)

        with self.threads.core(), self.stopwatch.timing("survey"):  # The name that `--stats` was released with.
            is_ahead = self.threads.count >= _THREADS_TO_READ_AHEAD
            return analyse(self.threads.read_ahead(frames()) if is_ahead else frames(), spec, self.threads)

    def _read(self, cache: FrameCache, region: Region | None, index: int) -> Picture:
        with self.stopwatch.timing("decode"):
            return region.cut(cache[index]) if region else cache[index]

    def _planes(self, cache: FrameCache, region: Region | None, index: int) -> Planes:
        picture = self._read(cache, region, index)
        with self.stopwatch.timing("convert"):
            return picture.planes()


def _has_failed(future: Future[Analysis]) -> bool:
    return future.cancelled() or future.exception() is not None
