"""Making a preview: choosing its frames and its part of them, and trying each setting."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import overlap
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.progress import Progress, ProgressTracker
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.preview.candidates import Candidate, Choices, output_beside, readable, usual_suffix
from vdenoise.preview.contents import Preview, Variant
from vdenoise.preview.effort import affordable_part, rendered_part
from vdenoise.preview.excerpt import Excerpt
from vdenoise.preview.forecast import Timings
from vdenoise.preview.screen import is_hdr, visible
from vdenoise.preview.view import Pixels, View, whole_frame
from vdenoise.video import Picture, Source, files_named, refuse_overwriting
from vdenoise.video.format.orientation import Orientation

_NEARLY_ALL = 0.9  # Of the frames that the full run draws on.


@dataclass(frozen=True)
class PreviewKind:
    """A kind of output: what it shows unless told otherwise, and the most that it holds.

    Attributes:
        largest: The width and height of the part shown.
        most_pixels: The limit, over all frames and settings.
    """

    frames: int
    largest: tuple[int, int]
    most_pixels: float
    strengths: tuple[float, ...] = (1.0,)


@dataclass(frozen=True)
class Request:
    source: str
    output: Path
    choices: Choices
    at: str | None = None
    frames: int | None = None
    crop: str | None = None
    workers: int | None = None


def make_preview(
    request: Request, kind: PreviewKind, candidates: Sequence[Candidate], progress: Callable[[Progress], None]
) -> Preview:
    choices, look = request.choices, candidates[0].settings
    if any((one.settings.guide, one.settings.field_order) != (look.guide, look.field_order) for one in candidates):
        raise ConfigError("these configs differ in their guide or field-order; preview them one by one")
    input_options = InputOptions(salvage=choices.salvage, frame_rate=choices.frame_rate, field_order=look.field_order)
    with open_clip(request.source, input_options, look.guide) as clip:
        _check_files(request.output, clip, candidates)
        source, tried = clip.source, [clip.fitted(candidate.settings) for candidate in candidates]
        frames = _chosen_frames(source, request.at, request.frames or kind.frames)
        series = clip.series_at(frames.start)
        clip, frames = replace(clip, frames=series.frames, series=(series,)), overlap(frames, series.frames)
        here = [settings.at(frames.start) for settings in tried]
        raster, chains = clip.raster(series, here[0].stated_sigma), [settings.chain for settings in here]
        view = _chosen_view(clip, chains, len(frames), request.crop, kind)
        region = rendered_part(view.stored, whole_frame(source), clip, chains, len(frames))
        budgets = [Resources(request.workers).budget(clip, chain) for chain in chains]

        def shown(pictures: Sequence[Picture]) -> list[Pixels]:
            return [view.pixels(visible(raster.scaling, picture), region) for picture in pictures]

        with Engine(clip, ThreadBudget(max(budget.threads for budget in budgets))) as engine:
            excerpt, first = Excerpt(engine, tried, frames, region), engine.picture(frames.start)
            destination = _try_destination(request.source, source, excerpt.timings)
            tracker, variants = ProgressTracker(len(frames) * len(tried), progress), []
            tracker.begin()
            for number, (candidate, settings, budget) in enumerate(zip(candidates, tried, budgets, strict=True)):
                pictures, seconds = excerpt.denoised(settings, partial(_advance, tracker, frames, number))
                forecast = excerpt.timings.forecast(clip, chains[number], pictures, seconds, budget)
                repaired, line = excerpt.repaired(settings) if chains[number].repairs else ([], "")
                command = candidate.command(request.source, destination)
                variants.append(Variant(candidate.label, command, forecast, shown(pictures), shown(repaired), line))
            before = shown(excerpt.noisy())
    for settings, variant in zip(here, variants, strict=True):
        if settings.denoises(3) and not settings.mask and np.array_equal(variant.after, before):
            logging.getLogger("vdenoise").warning("%s removes nothing here; try --sigma", variant.label)
    overview, remarks = view.overview(visible(raster.scaling, first)), _remarks(excerpt, first, raster)
    zones = dict.fromkeys(zone.where for one in tried for zone in one.zones if overlap(zone.frames, frames))
    remarks += [f"The zone at {readable(where)} has its own settings here." for where in zones]
    return Preview(source, frames, view, overview, before, _pooled(variants, here), excerpt.profile, remarks)


def _advance(tracker: ProgressTracker, shown: range, number: int, frames: range, share: float) -> None:
    """Count each candidate's frames as if they followed those of the one before."""
    own, offset = overlap(frames, shown), number * len(shown)
    tracker.advance(range(own.start + offset, own.stop + offset), share)


def _check_files(output: Path, clip: Clip, candidates: Sequence[Candidate]) -> None:
    if clip.piped:
        raise InputError(f"a preview needs a file to seek in, and {clip.source.name} is a pipe")
    others = files_named(name for candidate in candidates for name in candidate.settings.inputs)
    refuse_overwriting([output], [*others, *(path for source in clip.sources for path in source.files())])


def _chosen_view(clip: Clip, chains: Sequence[Chain], count: int, crop: str | None, kind: PreviewKind) -> View:
    info = clip.source.info
    frame = Orientation.of(info).frame(info)
    shown = affordable_part(frame, clip, chains, count, kind.largest) if crop is None else frame.crop(crop)
    if (pixels := shown.area * count * (len(chains) + 1)) > kind.most_pixels:
        raise ConfigError(
            f"this preview would hold {pixels / 1e6:.0f} megapixels, past the limit of {kind.most_pixels / 1e6:.0f}; "
            "ask for a smaller --crop, fewer --frames or fewer settings"
        )
    return View(info, shown)


def _pooled(variants: Sequence[Variant], tried: Sequence[Settings]) -> list[Variant]:
    """Give the variants of one chain their median time. A strength above 0 hardly changes it."""
    pairs = [((one.chain.origin, *map(bool, one.strengths(3))), own) for one, own in zip(tried, variants, strict=True)]
    medians = (median(one.forecast.seconds for other, one in pairs if other == kind) for kind, _ in pairs)
    return [
        replace(own, forecast=replace(own.forecast, seconds=seconds))
        for own, seconds in zip(variants, medians, strict=True)
    ]


def _chosen_frames(source: Source, at: str | None, count: int) -> range:
    first = max(source.frames - count, 0) // 2 if at is None else source.place(at, "--at")[0]
    if first >= source.frames:
        length = f"{source.frames} frames ({source.seconds(source.frames):.2f} s)"
        raise ConfigError(f"--at {at} is past the end of {source.name}, which has {length}")
    return range(first, min(first + count, source.frames))


def _try_destination(name: str, source: Source, timings: Timings) -> str:
    """Name the full run's output, of the input's kind if that can be written, and time its encoder."""
    suffix = usual_suffix(name, source)
    try:
        timings.try_encoder(source, suffix)
    except OutputError:
        timings.try_encoder(source, suffix := ".mkv")
    return output_beside(name, suffix)


def _remarks(excerpt: Excerpt, picture: Picture, raster: Raster) -> list[str]:
    exact, (read, wanted) = excerpt.exact, excerpt.read
    short = f"Calm regions will be cleaner still, since the full run draws on {wanted} frames here, and this on {read}."
    remarks = {
        "The full run gives these very pixels to its encoder.": exact,
        "To be quick, less was read than in the full run, whose pixels will differ slightly.": not exact,
        short: read < _NEARLY_ALL * wanted,
        "HDR is tone-mapped for this preview only.": is_hdr(picture),
        "Both fields are shown together.": raster.interlaced,
        "The values are spread from black to white for this preview only.": raster.scaling.is_drastic,
    }
    return [remark for remark, applies in remarks.items() if applies]
