"""Making a preview: choosing its frames and its part of them, and trying each setting."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.pipeline.engine.progress import Progress
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.scaling import Scaling
from vdenoise.pipeline.runtime.compiling import announce_compiling, on_compiling
from vdenoise.pipeline.runtime.libraries import serial_libraries
from vdenoise.pipeline.tasks.clip import Clip, open_clip
from vdenoise.pipeline.tasks.inputs import InputOptions
from vdenoise.pipeline.tasks.resources import Resources
from vdenoise.preview.candidates import Candidate, Choices
from vdenoise.preview.contents import Preview, Take
from vdenoise.preview.effort import affordable_part, worked_part
from vdenoise.preview.excerpt import Excerpt
from vdenoise.preview.forecast import Forecast, Pace
from vdenoise.preview.screen import is_hdr
from vdenoise.preview.view import View
from vdenoise.video import Picture, Source, default_name, refuse_overwriting
from vdenoise.video.format.orientation import Orientation
from vdenoise.video.format.region import Region
from vdenoise.video.read.images import ImageSequence


@dataclass(frozen=True)
class Form:
    """What one kind of output shows unless told otherwise, and the most that it holds.

    Attributes:
        largest: The width and height of the part shown.
        most_pixels: Over all frames and settings.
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
    request: Request, form: Form, candidates: Sequence[Candidate], progress: Callable[[Progress], None]
) -> Preview:
    choices = request.choices
    input_options = InputOptions(
        salvage=choices.salvage, frame_rate=choices.frame_rate, field_order=choices.field_order
    )
    with open_clip(candidates[0].recipe, request.source, input_options, choices.guide) as clip:
        _check_files(request, clip)
        source = clip.source
        frames = _chosen_frames(source, request.at, request.frames or form.frames)
        clip = clip.around(frames.start)
        frames, visible = frames[: clip.frames.stop - frames.start], partial(_visible, clip.raster.scaling)
        clips = [replace(clip, recipe=candidate.recipe) for candidate in candidates]
        view = _chosen_view(clips, len(frames), request.crop, form)
        worked = worked_part(view.stored, Region(source.width, source.height), clips, len(frames))
        budgets = list(map(Resources(request.workers).budget, clips))
        with serial_libraries(), on_compiling(announce_compiling):
            excerpt = Excerpt(clips, frames, worked, max(budget.threads for budget in budgets))
            destination = _try_destination(request.source, source, excerpt.pace)
            report = partial(_report, progress, time.monotonic(), len(frames), len(clips))
            afters, forecasts, repairs = [], [], []
            for number, (one, budget) in enumerate(zip(clips, budgets, strict=True)):
                pictures, seconds = excerpt.denoised(one, partial(report, number))
                afters.append([view.pixels(visible(picture), worked) for picture in pictures])
                forecasts.append(excerpt.pace.forecast(one, pictures, seconds, budget))
                pictures, line = excerpt.repaired(one) if one.recipe.chain.repairs else ([], "")
                repairs.append(([view.pixels(visible(picture), worked) for picture in pictures], line))
    takes = [
        Take(candidate.label, candidate.command(request.source, destination), forecast, after, *repair)
        for candidate, forecast, after, repair in zip(
            candidates, _pooled(forecasts, candidates), afters, repairs, strict=True
        )
    ]
    before = [view.pixels(visible(picture), worked) for picture in excerpt.noisy()]
    for candidate, after in zip(candidates, afters, strict=True):
        if candidate.recipe.denoises(3) and np.array_equal(after, before):
            logging.getLogger("vdenoise").warning("%s removes nothing here; try --sigma", candidate.label)
    remarks = _remarks(excerpt.exact, excerpt.first, clip.raster)
    return Preview(
        source, frames, view, view.overview(visible(excerpt.first)), before, takes, excerpt.profile(), remarks
    )


def _visible(scaling: Scaling, picture: Picture) -> Picture:
    """Counts would show as black, or as white."""
    if not scaling.is_drastic:
        return picture
    return replace(picture, samples=picture.replaced(scaling.to_stages(picture.planes())).samples_for(picture.coding))


def _check_files(request: Request, clip: Clip) -> None:
    if clip.piped:
        raise InputError(f"a preview needs a file to seek in, and {clip.source.name} is a pipe")
    others = [*request.choices.configs, *filter(None, [request.choices.noise])]
    refuse_overwriting([request.output], [*others, *(path for source in clip.sources for path in source.files())])


def _chosen_view(clips: Sequence[Clip], count: int, crop: str | None, form: Form) -> View:
    info = clips[0].source.info
    frame = Orientation.of(info).frame(info)
    shown = affordable_part(frame, clips, count, form.largest) if crop is None else frame.crop(crop)
    if (pixels := shown.area * count * (len(clips) + 1)) > form.most_pixels:
        raise ConfigError(
            f"this preview would hold {pixels / 1e6:.0f} megapixels, past the limit of {form.most_pixels / 1e6:.0f}; "
            "ask for a smaller --crop, fewer --frames or fewer settings"
        )
    return View(info, shown)


def _pooled(forecasts: Sequence[Forecast], candidates: Sequence[Candidate]) -> list[Forecast]:
    """A strength above 0 hardly changes the time, so those of one chain are repeats of one measurement."""
    kinds = [(one.recipe.chain.origin, *map(bool, one.recipe.strengths(3))) for one in candidates]
    pairs = list(zip(kinds, forecasts, strict=True))
    return [replace(own, seconds=median(one.seconds for other, one in pairs if other == kind)) for kind, own in pairs]


def _chosen_frames(source: Source, at: str | None, count: int) -> range:
    first = max(source.frames - count, 0) // 2 if at is None else source.place(at, "--at")[0]
    if first >= source.frames:
        length = f"{source.frames} frames ({source.seconds(source.frames):.2f} s)"
        raise ConfigError(f"--at {at} is past the end of {source.name}, which has {length}")
    return range(first, min(first + count, source.frames))


def _try_destination(name: str, source: Source, pace: Pace) -> str:
    """A name for the full run's output, beside the input and of its kind if that can be written."""
    path = Path(name)
    if isinstance(source, ImageSequence):
        pace.try_encoder(source, "")
        folder = path if path.is_dir() else path.parent
        return f"{folder.resolve() if folder.name in ('', '..') else folder}.denoised/"
    suffix = Path(default_name(path)).suffix
    try:
        pace.try_encoder(source, suffix)
    except OutputError:
        pace.try_encoder(source, suffix := ".mkv")
    beside = path.with_suffix(f".denoised{suffix}")
    return str(beside) if os.access(path.parent, os.W_OK) else beside.name


def _report(
    progress: Callable[[Progress], None], began: float, frames: int, takes: int, take: int, share: float
) -> None:
    done, elapsed = (take + share) / takes, time.monotonic() - began
    remaining = elapsed * (1 - done) / done if done else None
    progress(Progress(done=int(done * frames * takes), total=frames * takes, elapsed=elapsed, remaining=remaining))


def _remarks(exact: bool, picture: Picture, raster: Raster) -> list[str]:
    remarks = {
        "The full run gives these very pixels to its encoder.": exact,
        "To be quick, less was read than in the full run, whose pixels will differ slightly.": not exact,
        "HDR is tone-mapped for this preview only.": is_hdr(picture),
        "Both fields are shown together.": raster.interlaced,
        "The values are spread from black to white for this preview only.": raster.scaling.is_drastic,
    }
    return [remark for remark, applies in remarks.items() if applies]
