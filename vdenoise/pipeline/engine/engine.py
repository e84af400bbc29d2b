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
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from vdenoise.frames import Planes
from vdenoise.pipeline.clip.cache import FrameCache
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import context_frames, zone_context
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.analysis import Analysis, analyse
from vdenoise.pipeline.engine.filtering import SectionFilter, analysis_under
from vdenoise.pipeline.engine.finishing import Finished, GrainRequest
from vdenoise.pipeline.engine.masking import mask_weights, masked
from vdenoise.pipeline.engine.meter import ANALYSIS_SHARE, Meter, Stopwatch
from vdenoise.pipeline.engine.render import Render
from vdenoise.pipeline.engine.repairs import RepairTotals
from vdenoise.pipeline.runtime.allocator import sweep
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.threads import POLL_SECONDS, Threads
from vdenoise.video import Picture
from vdenoise.video.format.grain import GrainSample
from vdenoise.video.format.region import Region

_KEPT_ANALYSES = 4  # Besides those that are made ahead.
_THREADS_TO_READ_AHEAD = 3  # Fewer are kept busy by the decoder and the noise's samples.


class Frame(NamedTuple):
    """A rendered frame.

    Attributes:
        picture: The stored picture with its changed planes, or what the render's `convert` made of that.
        repairs: What the repair stages did to it.
        analysis: That of its section, as its settings used it. None if they change nothing.
        section: Its section's part in its zone. `settings` are those that hold there.
        removed: The noise that it lost, and `fresh` the grain that it is to get, if the render asked for those.
    """

    picture: Any
    repairs: RepairTotals
    analysis: Analysis | None
    section: Section
    settings: Settings
    removed: GrainSample | None = None
    fresh: GrainSample | None = None


@dataclass(frozen=True, kw_only=True)
class RenderOptions:
    """What a caller may ask of a render besides its frames and settings. Only `region` and `grain` change pixels.

    Attributes:
        region: The part of each frame to render. It starts on the grid of `Region.grown`; the stages see nothing else.
        grain: What to measure for a codec's grain synthesis.
        convert: Turns each changed picture into the form in which it waits to be taken.
        buffer: How many frames may wait.
        once: Whether the frames are wanted for the last time. Their memory and disk are then freed as the work goes on.
        on_advance: Called from any thread with a section's frames and the share of it that is done. It may raise.
        on_compiling: Called when a kernel is compiled.
    """

    region: Region | None = None
    grain: GrainRequest | None = None
    convert: Callable[[Picture], Any] = lambda picture: picture
    buffer: float = 1
    once: bool = False
    on_advance: Callable[[range, float], None] = lambda frames, share: None
    on_compiling: Callable[[], None] = announce_compiling


@dataclass
class CachedAnalysis:
    """An analysis that is done, or has read a `share` of its frames."""

    spec: AnalysisSpec
    future: Future[Analysis] = field(init=False)
    share: float = 0.0

    @property
    def has_succeeded(self) -> bool:
        return self.future.done() and not self.future.cancelled() and self.future.exception() is None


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
        self._input = self._caches[0]  # The other one is any guide's.
        self._analyses, self._lock = [] if analyses is None else analyses, threading.Lock()
        self._renders: list[Render[Frame]] = []
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_closed = True
        for render in self._renders:
            render.close()
        with self._lock:  # A later engine must not wait for one that this engine was making.
            self._analyses[:] = [one for one in self._analyses if one.has_succeeded]
        with ExitStack() as stack:
            for cache in self._caches:
                stack.callback(cache.close)
            self.threads.__exit__(kind)

    def picture(self, index: int) -> Picture:
        """Return a frame as it is stored."""
        self._input.keep_from(index)
        return self._input[index]

    def planes(self, index: int, raster: Raster, region: Region | None = None) -> Planes:
        """Return a frame, or a region of it, as the stages see it."""
        self._input.keep_from(index)
        return raster.to_stages(self._stored_planes(self._input, region, index))

    def release(self, before: int) -> None:
        """Drop the decoded frames before this one. They are decoded again if they are wanted after all."""
        for cache in self._caches:
            cache.release(before)

    def analysis(self, spec: AnalysisSpec) -> Analysis:
        """Return the repeats, scenes, noise and defects of some frames. It is made once, and serves all settings."""
        return self._begin_analysis(spec).future.result()

    def has_analysis(self, spec: AnalysisSpec) -> bool:
        """Tell whether `analysis` would answer at once."""
        with self._lock:
            return any(one.has_succeeded and one.spec.covers(spec) for one in self._analyses)

    def render(self, wanted: range | Sequence[Section], settings: Settings, **options: Any) -> Render[Frame]:
        """Begin to denoise frames in the background, with any `RenderOptions`.

        A range of frames gets the pixels of a run on the whole clip. A caller that cuts the clip itself gives sections
        instead, and may `add` more of them to the render later.
        """
        chosen, planes = RenderOptions(**options), len(self.clip.source.shapes)

        def prepare(queued: Sequence[Section]) -> None:
            for section in queued[: 1 + self.budget.lookahead]:
                for part, _ in islice((pair for pair in section.parts(settings) if pair[1].changes(planes)), 1):
                    self._begin_analysis(part.spec)

        def produce(section: Section) -> None:
            # The next section begins one context before the end of this span, and reads another one before that.
            context = 2 * context_frames(settings.chain) + zone_context(settings)
            for part, own in section.parts(settings):
                is_last = part.frames.stop == section.frames.stop
                needed = section.span.stop - context if is_last else section.reads.start
                self._produce(part, own, chosen, render, partial(advance, section.frames, part.frames), needed)

        def advance(frames: range, part: range, share: float) -> None:
            render.check()
            chosen.on_advance(frames, (part.start - frames.start + share * len(part)) / len(frames))

        render: Render[Frame] = Render(self.threads, produce, prepare, chosen.buffer)
        self._renders = [*(other for other in self._renders if not other.has_ended), render]
        for section in self.clip.sections(wanted, settings, self.threads) if isinstance(wanted, range) else wanted:
            render.add(section)
        return render

    def _produce(
        self,
        section: Section,
        settings: Settings,
        options: RenderOptions,
        render: Render[Frame],
        advance: Callable[[float], None],
        needed_later: int,
    ) -> None:
        """Filter one zone's frames into the render, once they are analysed. The rest reads from `needed_later` on."""
        analysis, region = None, options.region
        shapes = self.clip.source.layout.shapes(region.width, region.height) if region else section.raster.shapes
        changes_frames = settings.changes(len(shapes))
        weights = (
            settings.mask and changes_frames and mask_weights(settings.mask, section.frames, section.raster, region)
        )

        def emit(index: int, finished: Finished) -> None:
            with self.threads.core():
                picture, changes = self._stored_picture(self._input, region, index), finished.changes
                if weights:
                    with self.stopwatch.timing("finish"):
                        changes = masked(changes, picture.planes(), next(weights))
                with self.stopwatch.timing("convert"):
                    converted = options.convert(picture.replaced(changes))
            if options.once:
                self.release(min(index, needed_later))
            grain = finished.removed, finished.fresh
            render.put(index, Frame(converted, finished.repairs, analysis, section, settings, *grain))

        if not changes_frames:
            for done, index in enumerate(section.frames, 1):
                emit(index, Finished((None,) * len(shapes), {}))
                advance(done / len(section.frames))
            return
        cached = self._begin_analysis(section.spec)
        with on_compiling(options.on_compiling):  # Entering it imports Numba, which is slow, beside the analysis.
            while not wait([cached.future], POLL_SECONDS).done:
                advance(ANALYSIS_SHARE * cached.share)
            analysis = analysis_under(settings, section, cached.future.result())
            if options.once:
                sweep()
            readers = [partial(self._stored_planes, cache, region) for cache in self._caches]
            meter = Meter(settings.chain, self.stopwatch, advance)
            SectionFilter(settings, section, analysis, readers, shapes, region, options.grain).run(
                emit, self.threads, meter
            )
        advance(1.0)
        if options.once:
            sweep()

    def _begin_analysis(self, spec: AnalysisSpec) -> CachedAnalysis:
        """Return a cached analysis that covers the spec, or start one. The least recently used are dropped."""
        for cache in self._caches:
            cache.keep_from(spec.frames.start)
        with self._lock:
            if self._is_closed:
                raise CancelledError
            usable = [one for one in self._analyses if not one.future.done() or one.has_succeeded]
            if (cached := next((one for one in usable if one.spec.covers(spec)), None)) is None:
                cached = CachedAnalysis(spec)
                cached.future = self.threads.spawn(self._analyse, cached)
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
            read = self.threads.read_ahead(frames()) if self.threads.count >= _THREADS_TO_READ_AHEAD else frames()
            return analyse(read, spec, self.threads)

    def _stored_picture(self, cache: FrameCache, region: Region | None, index: int) -> Picture:
        with self.stopwatch.timing("decode"):
            return region.cut(cache[index]) if region else cache[index]

    def _stored_planes(self, cache: FrameCache, region: Region | None, index: int) -> Planes:
        picture = self._stored_picture(cache, region, index)
        with self.stopwatch.timing("convert"):
            return picture.planes()
