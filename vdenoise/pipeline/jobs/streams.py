"""Denoising frames from an iterator, a short section at a time, while the caller goes on reading and writing."""

import logging
import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, count, tee, zip_longest
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.pipeline.clip.arrays import ArraySource, check_values, checked_array, series_in
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import live_context, live_delay, live_length, with_context, zone_context
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.sampling import fitted_raster, frames_to_fit
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.video import UNKNOWN_END

Array: TypeAlias = NDArray[Any]
Inputs: TypeAlias = tuple[Array, ...]  # A frame, and its guide if there is one.


def denoise_stream(frames: Any, guide: Any, settings: Settings, threads: int) -> Generator[Array, None, None]:
    """Return a generator of results. It reads the iterators only when asked for one, and in the caller's thread."""
    iterables = {"frames": frames} if guide is None else {"frames": frames, "guide": guide}
    for name, given in iterables.items():
        if isinstance(given, str | bytes) or not (isinstance(given, Iterable) or hasattr(given, "__getitem__")):
            raise InputError(f"{name} must be an iterable of arrays, not a {type(given).__name__}")
    delays = (delay + zone_context(settings) for delay in live_delay(settings.chain))
    logging.getLogger("vdenoise").info("results will come %d to %d frames late", *delays)
    return _denoised_series(_copies(iterables), settings, threads)


def _denoised_series(inputs: Iterator[Inputs], settings: Settings, threads: int) -> Generator[Array, None, None]:
    """Denoise each slice and channel of the frames as a stream of its own, and put the results together again."""
    if (row := next(inputs, None)) is None:
        return
    inputs, places = chain([row], inputs), [place[1:] for place in series_in(row[0][None].shape)]
    if len(places) == 1 and row[0][places[0]].shape == row[0].shape:
        yield from _denoised(inputs, settings, threads)
        return

    def series(rows: Iterator[Inputs], nth: int) -> Generator[Array, None, None]:
        own = (tuple(frame[places[nth]] for frame in row) for row in rows)
        return _denoised(own, settings.in_every_zone(seed=nth << 40), -(-threads // len(places)))

    with ExitStack() as stack:
        streams = [stack.enter_context(closing(stream)) for stream in map(series, tee(inputs, len(places)), count())]
        for parts in zip(*streams, strict=False):
            result = np.empty_like(row[0])
            for place, part in zip(places, parts, strict=True):
                result[place] = part
            yield result


def _denoised(inputs: Iterator[Inputs], settings: Settings, threads: int) -> Generator[Array, None, None]:
    if (row := next(inputs, None)) is None:
        return
    sources = [ArraySource.of({0: frame}, count=0) for frame in row]
    clip = replace(Clip.whole(*sources), frames=range(UNKNOWN_END))
    settings = replace(clip, source=replace(sources[0], growing=True)).fitted(settings)
    with Engine(clip, ThreadBudget(threads)) as engine:
        stream = _Stream(engine, sources, settings)
        while row:
            yield from stream.exchange(row)
            try:
                row = next(inputs, None)
            except Exception:
                yield from stream.rest()  # A camera's frames cannot be read again.
                raise
        yield from stream.rest()


class _Stream:
    """Feeds frames to an engine: one section fills while the one before it is filtered and given out."""

    def __init__(self, engine: Engine, sources: Sequence[ArraySource], settings: Settings) -> None:
        self._engine, self._sources, self._settings = engine, sources, settings
        self._length, self._context = live_length(settings.chain), live_context(settings.chain)
        self._further, self._first_kept = zone_context(settings), 0
        self._render = engine.render((), settings, convert=sources[0].restored, buffer=math.inf)  # `_queue` bounds it.
        self._latest: tuple[Section, Future[None]] | None = None
        self._queued = self._given = 0  # How many frames have been handed to the engine, and to the caller.

    def exchange(self, row: Inputs) -> Iterator[Array]:
        """Take a frame, and give one if any is ready: a steady pace suits a camera and a screen."""
        for source, frame in zip(self._sources, row, strict=True):
            source.arrays[source.frames] = frame
            source.frames += 1
        if self._sources[0].frames == self._queued + self._length + self._context + self._further:
            self._queue(self._queued + self._length)
        if self._render.is_ready(self._given):
            yield from self._results(self._given + 1)

    def rest(self) -> Iterator[Array]:
        while self._sources[0].frames >= self._queued + self._length + self._context:  # They waited for a zone's sake.
            self._queue(self._queued + self._length)
        if self._sources[0].frames > self._queued:
            self._queue(self._sources[0].frames)
        return self._results(self._queued)

    def _results(self, stop: int) -> Iterator[Array]:
        frames, self._given = range(self._given, stop), stop
        return (frame.picture for frame in self._render.take(frames))

    def _queue(self, stop: int) -> None:
        """Hand the frames before `stop` to the engine, once it has finished the section before."""
        frames, self._queued = range(self._queued, stop), stop
        arrived, earlier = range(self._first_kept, self._sources[0].frames), None
        span = with_context(frames, self._context, arrived)
        if self._latest:
            earlier, filtered = self._latest
            filtered.result()
        section = Section.of(
            frames, span, arrived, self._settings, partial(self._spec, self._raster(span, earlier), earlier)
        )
        self._first_kept = max(span.start - self._further, 0)
        for source in self._sources:
            for index in range(arrived.start, self._first_kept):
                del source.arrays[index]
        self._latest = section, self._render.add(section)

    def _spec(self, raster: Raster, earlier: Section | None, span: range, own: Settings) -> AnalysisSpec:
        """Return the analysis that a zone or the look needs, with the hot pixels that the look has found so far."""
        if (own.stated_sigma is None) != (self._settings.stated_sigma is None):
            raster = fitted_raster(self._sources[0], span, own.stated_sigma, piped=False, warns=False)
        spec = AnalysisSpec.of(span, raster, own)
        if earlier and spec.defects and earlier.spec.defects and self._settings.denoises(len(raster.shapes)):
            return replace(spec, hot_pixels=self._engine.analysis(earlier.spec).hot_pixels)
        return spec

    def _raster(self, span: range, earlier: Section | None) -> Raster:
        """Keep the scaling of the section before, so that equal frames are treated alike, unless they outgrow it."""
        source = self._sources[0]
        if earlier:
            chosen = frames_to_fit(span, earlier.raster.samples)
            planes = chain.from_iterable(self._engine.picture(index).planes() for index in chosen)
            if all(map(earlier.raster.scaling.suits, planes)):
                return earlier.raster
        return fitted_raster(source, span, self._settings.stated_sigma, piped=False, warns=not earlier)


def _copies(iterables: dict[str, Any]) -> Iterator[Inputs]:
    """Yield each frame with its guide: checked, and copied at once, since the caller may reuse its buffer."""
    for index, row in enumerate(zip_longest(*(_checked_frames(given, name) for name, given in iterables.items()))):
        if any(frame is None for frame in row):
            raise InputError(f"the guide and the frames differ in length: one of them ends after {index} frames")
        if row[0].shape != row[-1].shape:
            raise InputError(f"the guide has shape {row[-1].shape} but the frames have {row[0].shape}")
        yield row


def _checked_frames(frames: Iterable[Any], name: str) -> Iterator[Array]:
    first = None
    for index, given in enumerate(frames):
        which = f"frame {index}{' of the guide' * (name == 'guide')}"
        try:
            frame = np.array(given)
        except ValueError:
            remedy = "give one array of (H, W, C), or denoise each plane as a stream of its own"
            raise InputError(f"{which} is a list of planes of different sizes; {remedy}") from None
        if frame.ndim < 2:
            found = "None" if given is None else f"of shape {frame.shape}"
            raise InputError(f"{which} is {found}; each must be an array of (H, W), (H, W, C) or more axes")
        kind = f"{frame.dtype} of shape {frame.shape}"
        if kind != (first := first or kind):
            raise InputError(f"{which} is {kind}, but the first was {first}")
        check_values(checked_array(frame[None], name), name)
        yield frame
