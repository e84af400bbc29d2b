"""Denoising NumPy arrays at once, and Dask arrays lazily. Both are cut into the same sections."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.pipeline.clip.arrays import ArraySource, as_clip, checked_array, is_still, series_in
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import array_segments, with_context, zone_context
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.sampling import frames_to_fit, sample_stretches
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.progress import Progress, ProgressTracker
from vdenoise.pipeline.runtime.machine import thread_count
from vdenoise.video import Picture


def denoise_array(
    frames: Any,
    guide: Any,
    settings: Settings,
    workers: int | None,
    client: Any,
    progress: Callable[[Progress], None] | None,
) -> Any:
    """Check the arrays, and return the result in the shape and kind of `frames`."""
    threads = thread_count(workers)
    frames = checked_array(frames, "frames")
    guide = None if guide is None else checked_array(guide, "guide")
    if guide is not None and guide.shape != frames.shape:
        raise InputError(f"the guide has shape {guide.shape} but the frames have {frames.shape}; they must match")
    arrays = [as_clip(array) for array in (frames, guide) if array is not None]
    places, count = series_in(arrays[0].shape), len(arrays[0])
    settings = _clip_of([arrays[0][places[0]]]).fitted(settings)
    # Each series has the grain that it would have in a stack, where its frames follow those of the one before.
    series = [
        ([array[place] for array in arrays], settings.in_every_zone(seed=nth * count))
        for nth, place in enumerate(places)
    ]
    if isinstance(frames, np.ndarray) and client is None:
        result, tracker = np.empty(arrays[0].shape, frames.dtype), ProgressTracker(count * len(places), progress)
        tracker.begin()
        for place, (own, look) in zip(places, series, strict=True):
            _rendered(
                _clip_of(own), None, look, threads, result[place], on_advance=partial(_advance, tracker, look.seed)
            )
        tracker.end(count * len(places))
    else:
        result = _joined([_lazy(own, look, workers) for own, look in series], arrays[0].shape)
        result = result.compute(scheduler=client) if isinstance(frames, np.ndarray) else result
    return result[0] if is_still(frames) else result


def _advance(tracker: ProgressTracker, offset: int, frames: range, share: float) -> None:
    tracker.advance(range(frames.start + offset, frames.stop + offset), share)


def _joined(series: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Put the lazy series of `series_in` together again."""
    import dask.array as da

    if series[0].shape == shape:
        return series[0]
    if series[0].ndim == 3 and len(last := series_in(shape)[-1]) == len(shape) and isinstance(last[-1], int):
        series = [da.stack(series[at : at + shape[-1]], -1) for at in range(0, len(series), shape[-1])]  # type: ignore[no-untyped-call]
    return da.stack(series, 1).reshape(shape)  # type: ignore[no-untyped-call]


def _clip_of(arrays: Sequence[Any], count: int | None = None) -> Clip:
    sources = (ArraySource.of(array, name, count) for array, name in zip(arrays, ("frames", "guide"), strict=False))
    return Clip.whole(*sources)


def _rendered(
    clip: Clip, section: Section | None, settings: Settings, threads: int, out: Any = None, **options: Any
) -> NDArray[Any]:
    """Return the frames of one section, or with None all of the clip's, as an array like the input."""
    source, frames = clip.source, section.frames if section else clip.frames
    assert isinstance(source, ArraySource)
    like = source.arrays[frames.start]
    result = np.empty((len(frames), *like.shape), like.dtype) if out is None else out

    def store(picture: Picture) -> None:
        source.restored(picture, out=result[picture.index - frames.start])

    with Engine(clip, ThreadBudget(threads)) as engine:
        list(engine.render([section] if section else frames, settings, convert=store, buffer=len(frames), **options))
    return result


def _lazy(arrays: Sequence[Any], settings: Settings, workers: int | None) -> Any:
    """Return a Dask array with one task that looks at a few frames of the whole clip, and one for each section."""
    import dask.array as da  # Slow to load.

    from vdenoise.pipeline.cluster.remote import RemoteCall

    arrays = [da.asarray(array) for array in arrays]
    frames, raster = range(len(arrays[0])), Raster.of(ArraySource.of(arrays[0]))
    segments, sampled = array_segments(frames, settings.chain), set(frames_to_fit(frames, raster.samples))
    if any(AnalysisSpec.of(frames, raster, own).defects for own in settings.variants) and len(segments) > 1:
        sampled.update(*sample_stretches(frames))
    plan = RemoteCall(_plan, _for_frames(settings, range(1)), len(frames), sorted(sampled))
    sections = plan.delayed(*(arrays[0][index] for index in sorted(sampled)))
    spans = [with_context(segment.span, zone_context(settings), frames) for segment in segments]
    parts = (
        da.from_delayed(  # type: ignore[no-untyped-call]
            RemoteCall(_render_part, _for_frames(settings, segment.frames), workers, segment.index, span).delayed(
                sections, *(array[span.start : span.stop] for array in arrays)
            ),
            (len(segment.frames), *arrays[0].shape[1:]),
            meta=np.empty((0,) * arrays[0].ndim, arrays[0].dtype),
        )
        for segment, span in zip(segments, spans, strict=True)
    )
    return da.concatenate(list(parts))  # type: ignore[no-untyped-call]


def _for_frames(settings: Settings, frames: range) -> Settings:
    """Return settings that carry these frames of their masks with them, and no others."""
    return settings.with_mask_videos(
        {one.identity: one.piece(frames.start, frames.stop) for one in settings.mask_videos}
    )


def _plan(settings: Settings, count: int, indices: Sequence[int], *frames: NDArray[Any]) -> list[Section]:
    return list(_clip_of([dict(zip(indices, frames, strict=True))], count).sections(range(count), settings))


def _render_part(
    settings: Settings, workers: int | None, index: int, span: range, sections: list[Section], *arrays: Any
) -> Any:
    clip = _clip_of([dict(zip(span, array, strict=True)) for array in arrays], span.stop)
    # With fewer sections than cores, Dask alone would leave some idle.
    return _rendered(clip, sections[index], settings, workers or max(1, thread_count(None) // len(sections)))
