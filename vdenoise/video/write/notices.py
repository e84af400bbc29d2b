"""Notices of what the output will lack that the input has."""

import math
from collections.abc import Collection, Iterator

from vdenoise.video.format.matrices import APPROXIMATED, UNSPECIFIED
from vdenoise.video.format.stream_info import DISPLAY_MATRIX, StreamInfo
from vdenoise.video.format.timeline import DEFAULT_RATE
from vdenoise.video.mux.captions import EXACT_CODEC
from vdenoise.video.mux.containers import Container
from vdenoise.video.mux.matroska import ASPECT_TOLERANCE
from vdenoise.video.read.image_headers import stated_rate
from vdenoise.video.read.images import ImageSequence
from vdenoise.video.read.inventory import inventory
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding, OutputOptions, prefers_web_codec
from vdenoise.video.write.encoders import encoders_for
from vdenoise.video.write.playback import is_web_codec, is_web_container, playback_notice

_PLURALS = {"the layer": "the layers", "the box": "the boxes", "the tag": "the tags"}
_MOST_NAMED, _LONGEST_NAME = 12, 60


def video_notices(
    source: Source,
    encoding: Encoding,
    written: StreamInfo,
    options: OutputOptions,
    own_codec: str | None,
    lacks: list[str],
) -> Iterator[str]:
    """Yield the notices about the video. `written` was read back from a trial, which `lacks` these things."""
    codec, container = encoding.encoder.codec, encoding.container
    if container.is_movie and own_codec and own_codec != codec and options.codec is None:
        yield f"the video is written as {codec}: {_why_not(own_codec, source.info, encoding, options)}"
    yield from _format_notices(source.info, encoding, options)
    chosen = {"codec_chosen": bool(options.codec), "format_chosen": bool(options.pix_fmt)}
    if not options.lossless and (notice := playback_notice(encoding.info, container, **chosen)):
        yield notice
    if lost := [*_lost(source.info, encoding.info, written), *_grouped(lacks)]:
        yield f"dropped, since this output cannot carry it: {', '.join(lost)}"


def lacking(source: Source, container: Container, found: Collection[str]) -> list[str]:
    """Return words for what the source holds beside its picture, and the output, in which this was `found`, lacks."""
    lacks = [name for name in inventory(source) if name not in found]
    if isinstance(source, Movie):
        lacks += [*source.boxes.refused, *(f"the box {x}" for x in source.boxes.names() if not container.is_quicktime)]
    return lacks


def caption_notice(codec: str, encoding: Encoding) -> str:
    kept = "CEA-608's first field" if codec == EXACT_CODEC else "the text of the first channel"
    return f"the closed captions become a track ({codec}) with {kept}: {encoding.encoder.codec} cannot hold them"


def rate_notices(source: Source, container: Container) -> Iterator[str]:
    stated = stated_rate(source.image_file(0)) if isinstance(source, ImageSequence) else 0
    if stated and source.rate == DEFAULT_RATE != round(stated, 2) and container.kind not in ("images", "stack"):
        yield f"the video gets {DEFAULT_RATE} frames a second; for what the images state, add --frame-rate {stated:.5g}"


def _grouped(names: list[str]) -> Iterator[str]:
    """Yield the names, with those of a kind together: "the tags (title, artist)"."""
    groups: dict[str, list[str]] = {kind: [] for kind in _PLURALS}
    for name in names:
        if kind := next((kind for kind in _PLURALS if name.startswith(f"{kind} ")), None):
            groups[kind].append(name[len(kind) + 1 :][:_LONGEST_NAME])
        else:
            yield name
    for kind, members in groups.items():
        more = [f"{len(members) - _MOST_NAMED} more"] * (len(members) > _MOST_NAMED)
        if members:
            yield f"{_PLURALS[kind] if members[1:] else kind} ({', '.join([*members[:_MOST_NAMED], *more])})"


def _why_not(codec: str, source: StreamInfo, encoding: Encoding, options: OutputOptions) -> str:
    if codec not in (*encoding.container.lossy, *encoding.container.also) or not encoders_for(codec):
        return f"vdenoise does not write {codec} in this kind of file"
    if prefers_web_codec(encoding.container, options) and not is_web_codec(codec):
        return f"browsers and phones do not play {codec}; --codec {codec} keeps it"
    if options.crf is not None and not encoders_for(codec)[0].crf:
        return f"{codec} has no --crf"
    what = f"{source.width}x{source.height} {options.pix_fmt or source.layout.name}"
    return f"the {codec} encoder cannot write {what}{' losslessly' * options.lossless}"


def _format_notices(source: StreamInfo, encoding: Encoding, options: OutputOptions) -> Iterator[str]:
    old, new, kind = source.layout, encoding.info.layout, encoding.container.kind
    if old.alpha and not new.alpha:
        yield "the alpha channel is dropped; ProRes in .mov, FFV1 in .mkv and VP9 in .webm keep it"
    if kind == "gif":
        yield "GIF has at most 256 colours a frame"
    elif not options.pix_fmt and (_samples(source) != _samples(encoding.info)):
        is_odd = not old.divides(source.width, source.height)
        what = "y4m" if kind == "y4m" else encoding.encoder.codec
        why = f"{what} cannot hold it" + (f" at {source.width}x{source.height}" if is_odd else "")
        needs_hint = encoding.encoder.crf and "444" in new.name and not (is_odd or is_web_container(encoding.container))
        hint = "; --pix-fmt yuv420p plays on more devices" if needs_hint else ""
        yield f"pixel format {_name(source)} becomes {_name(encoding.info)}: {why}{hint}"
    matrix, new_matrix = source.coding.colour.matrix, encoding.info.coding.colour.matrix
    if old.family == "yuv" and new.family != "gray" and matrix in APPROXIMATED and new_matrix != matrix:
        yield f"colours will be off: the matrix ({APPROXIMATED[matrix]}) is approximated; a YUV output keeps them"
    if encoding.encoder.codec == "webp" and DISPLAY_MATRIX in source.side_data:
        yield "the rotation is only in the EXIF data, which many viewers ignore in WebP"
    if encoding.encoder.name == "ffv1" and new.is_float:
        yield "float FFV1 is a draft that needs FFmpeg 8 to read; OpenEXR images are safer for an archive"


def _samples(info: StreamInfo) -> tuple[object, ...]:
    layout = info.layout
    return layout.family, layout.is_float or layout.depth, layout.subsampling, info.coding.full_range


def _name(info: StreamInfo) -> str:
    return info.layout.name + " (full range)" * (info.layout.family == "yuv" and info.coding.full_range)


def _lost(source: StreamInfo, meant: StreamInfo, written: StreamInfo) -> Iterator[str]:
    if not math.isclose(written.aspect or 1, source.aspect or 1, rel_tol=ASPECT_TOLERANCE):
        yield "pixel aspect"
    if source.interlaced and not written.interlaced:
        yield "the interlacing flag (the fields stay as they are)"
    old, new = meant.coding.colour, written.coding.colour
    tags = [(old.primaries, new.primaries), (old.transfer, new.transfer)]
    tags += [(old.matrix, new.matrix)] * (source.layout.family == meant.layout.family == "yuv")
    if any(before not in (UNSPECIFIED, after) for before, after in tags):
        yield "colour tags"
    if meant.layout.family == written.layout.family and meant.coding.full_range != written.coding.full_range:
        yield "the colour range flag"
