"""Planning of the output: all that can be settled, and can go wrong, before the first frame is denoised."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from vdenoise.errors import OutputError
from vdenoise.video.format.libav import open_input, reading, writing
from vdenoise.video.format.stream_info import CAPTIONS, SIDE_DATA_NAMES, StreamInfo
from vdenoise.video.mux.captions import caption_codec
from vdenoise.video.mux.mapping import StreamMapping, check_audio_codec, possible_mappings
from vdenoise.video.read.images import ImageSequence
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import OutputOptions, encodings
from vdenoise.video.write.destination import Destination, destination_for
from vdenoise.video.write.encoders import codec_named, encoders_for
from vdenoise.video.write.frame_rate import frame_rate_notices, output_timeline
from vdenoise.video.write.growth import growth_forecast
from vdenoise.video.write.notices import caption_notice, lacking, rate_notices, video_notices
from vdenoise.video.write.plan import OutputPlan
from vdenoise.video.write.quality import matched_to_source, tuned
from vdenoise.video.write.sampling import SizeSample
from vdenoise.video.write.stack import stack_encoding, stack_inventory, stack_notices
from vdenoise.video.write.trial import TrialEncode, TrialFailed


def plan_output(
    source: Source,
    destination: str | os.PathLike[str],
    options: OutputOptions | None = None,
    frames: range | None = None,
    *,
    denoised: bool = False,
    segments: int = 0,
    companions: frozenset[str] = frozenset(),
) -> OutputPlan:
    """Check that these frames can be written to a file, an image pattern or folder, or "-" for y4m on stdout.

    `denoised` frames get the default quality that keeps their gain, which follows from the source. Given the number
    of `segments`, the notices also tell if the output will be larger than its source. For `companions`, see the plan.
    """
    options, frames = options or OutputOptions(), source.frame_range() if frames is None else frames
    target = destination_for(destination, source)
    target.check(source, frames, overwrite=options.overwrite)
    _check_dv(source, target, options)
    check_audio_codec(options.audio_codec, target.container)
    if target.container.kind == "stack":
        return _plan_stack(source, target, options, frames, companions)
    own_codec = source.info.codec if isinstance(source, Movie) else None
    timeline = output_timeline(source, frames, target.container)
    plain = encodings(source.info, timeline, target.container, options, own_codec)
    candidates = [each for one in plain for each in tuned(one, source, options)] if denoised else plain
    source.check(frames)
    with writing(tempfile.gettempdir()), tempfile.TemporaryDirectory(prefix="vdenoise-") as folder:
        drafts = (OutputPlan(target, range(source.frames), each) for each in candidates)
        trial, written = _first_that_works(drafts, source, Path(folder), options, target)
        lacks = lacking(source, target.container, trial.inventory())
        mappings = trial.choose(_candidate_mappings(source, target, options))
    captions = _caption_codec(source, target, lacks)
    lacks = [name for name in lacks if not (captions and name == SIDE_DATA_NAMES[CAPTIONS])]
    notices = [*video_notices(source, trial.plan.encoding, written, options, own_codec, lacks)]
    notices += [caption_notice(captions, trial.plan.encoding)] if captions else []
    notices += rate_notices(source, target.container)
    notices += [*source.change_notices(frames), *frame_rate_notices(source, frames, trial.plan.encoding)]
    notices += [mapping.notice for mapping in mappings if mapping.notice]
    notices += _chapter_notices(source, target)
    if strays := target.strays(source, frames):
        notices.append(f"{target} already has images with other numbers ({strays}); they stay as they are")
    sample = SizeSample(source)
    encoding = matched_to_source(trial.plan.encoding, sample, options) if denoised else trial.plan.encoding
    with_crf = next(each for each in plain if (each.encoder, each.info) == (encoding.encoder, encoding.info))
    advised = with_crf if "crf" in with_crf.options and not {"crf", "qmax"} & options.for_encoder.keys() else None
    plan = OutputPlan(
        target, frames, encoding, tuple(mappings), options.overwrite, tuple(notices), advised, caption_codec=captions
    )
    forecast = segments and growth_forecast(plan, sample, segments)
    return replace(plan, notices=(*notices, forecast)) if forecast else plan


def _plan_stack(
    source: Source, target: Destination, options: OutputOptions, frames: range, companions: frozenset[str]
) -> OutputPlan:
    encoding = stack_encoding(source, options)
    source.check(frames)
    lacks = lacking(source, target.container, stack_inventory(source, encoding))
    notices = [*video_notices(source, encoding, encoding.info, options, None, lacks)]
    mappings = tuple(each[-1] for each in _candidate_mappings(source, target, options))
    if isinstance(source, ImageSequence):  # Joined into a stack, it names no other file anyway.
        files = islice(source.files(), frames.start, frames.stop) if target.pattern else source.files()
        companions = frozenset(path.name for path in files)
    plan = OutputPlan(target, frames, encoding, mappings, options.overwrite, companions=companions)
    notices += [*stack_notices(plan, source), *(each.notice for each in mappings if each.notice)]
    return replace(plan, notices=(*notices, *_chapter_notices(source, target)))


def _caption_codec(source: Source, target: Destination, lacks: list[str]) -> str:
    name = SIDE_DATA_NAMES[CAPTIONS]
    needs_track = name in lacks and isinstance(source, Movie) and name in source.messages
    return caption_codec(target.container) if needs_track else ""


def _check_dv(source: Source, target: Destination, options: OutputOptions) -> None:
    is_dv = isinstance(source, Movie) and source.demuxer == "dv"
    if target.container.kind == "dv" and (not is_dv or options.pix_fmt or source.rate > 30):
        raise OutputError(f"cannot write {target}: a .dv file is made only from another, as it is; use .mov or .mkv")


def _first_that_works(
    drafts: Iterable[OutputPlan], source: Source, folder: Path, options: OutputOptions, target: Destination
) -> tuple[TrialEncode, StreamInfo]:
    reasons = []
    for draft in drafts:
        trial = TrialEncode(draft, options, source, folder)
        try:
            return trial, trial.run()
        except TrialFailed as error:
            reasons.append(f"{draft.encoding.encoder.name}: {error}")
    what = f"{source.width}x{source.height} {options.pix_fmt or source.layout.name}"
    how = " losslessly" * options.lossless + (f" as {options.codec}" if options.codec else "")
    why = reasons[0] if reasons else "no codec there holds that format at that size"
    raise OutputError(f"cannot write {what}{how} to {target} ({why}); {_advice(source, target, options)}")


def _advice(source: Source, target: Destination, options: OutputOptions) -> str:
    if options.encoder_options:
        return "check the encoder options"
    usual = (*target.container.lossy, *target.container.lossless, *target.container.also)
    if options.codec and not any(encoder.codec in usual for encoder in encoders_for(codec_named(options.codec))):
        return "try .mov or .mkv, or another --codec"
    if options.codec or options.pix_fmt:
        return "try another --codec or --pix-fmt"
    if source.layout.is_float:
        return "TIFF and OpenEXR images (frame%05d.exr) hold floats"
    return "try .nut" if target.container.muxer == "matroska" else "try .mkv"


def _candidate_mappings(source: Source, target: Destination, options: OutputOptions) -> list[list[StreamMapping]]:
    if not isinstance(source, Movie) or target.container.kind == "dv":
        return []
    return possible_mappings(source, target.container, lossless=options.lossless, audio_codec=options.audio_codec)


def _chapter_notices(source: Source, target: Destination) -> Iterator[str]:
    container = target.container
    if isinstance(source, Movie) and not (container.is_matroska or container.is_quicktime or container.muxer == "nut"):
        with reading(source.name), open_input(source.file.path) as opened:
            if opened.chapters():
                yield "the chapters are dropped: this kind of output cannot hold them"
