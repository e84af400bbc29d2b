"""Deciding what becomes of each stream that is not denoised."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from av.container import InputContainer
from av.stream import Discard, Disposition, Stream

from vdenoise.video.format.libav import reading
from vdenoise.video.mux.containers import Container
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.scan import SoundFormat

_TEXT_SUBTITLES = ("subrip", "ass", "ssa", "mov_text", "webvtt", "text")
_HOLD_MORE_VIDEO = ("mp4", "mov", "matroska", "webm", "nut", "mpegts")
_TRANSPORT_VIDEO = ("h264", "hevc", "mpeg2video", "mpeg1video", "mpeg4")


@dataclass(frozen=True)
class StreamMapping:
    """One way to treat a stream of the source.

    Attributes:
        codec: What it is converted to.
        notice: What to tell the user, if anything changes.
    """

    index: int
    action: Literal["copy", "convert", "attach", "drop"]
    codec: str = ""
    notice: str = ""


def possible_mappings(movie: Movie, container: Container, *, lossless: bool) -> list[list[StreamMapping]]:
    """For each other stream, the ways to try, best first. The last drops it."""
    with reading(movie.name), movie.demuxing.open_all() as source:
        others = [each for each in source.streams if each.index != movie.stream and not _is_rebuilt(each, source)]
        ways = []
        for stream in others:
            formats = movie.sound_formats.get(stream.index, ())
            conversions = _changing_sound(stream, formats, container, lossless)
            ways.append([*(conversions or _ways(stream, source, container, lossless)), _dropped(stream, container)])
        return ways


def codec_of(stream: Stream) -> str:
    context = stream.codec_context
    return context.codec.canonical_name if context else getattr(stream, "name", None) or "unknown"


def _is_rebuilt(stream: Stream, source: InputContainer) -> bool:
    """QuickTime's timecode and chapter tracks are written anew from the tags and the chapters."""
    is_chapter_text = stream.discard == Discard.all and bool(source.chapters())
    return stream.type == "data" and ("timecode" in stream.metadata or is_chapter_text)


def _ways(stream: Stream, source: InputContainer, container: Container, lossless: bool) -> Iterator[StreamMapping]:
    codec, copy = codec_of(stream), StreamMapping(stream.index, "copy")
    same_family = container.is_quicktime and source.format.name.startswith("mov")
    if stream.type in ("audio", "subtitle") and stream.codec_context:
        allowed = container.audio if stream.type == "audio" else container.subtitles
        if codec in allowed or "*" in allowed or same_family:
            yield copy
        for target in _conversions(stream, container, lossless):
            yield StreamMapping(stream.index, "convert", target, f"{_title(stream)} is converted to {target}")
    elif stream.type == "video" and stream.disposition & Disposition.attached_pic:
        if container.muxer == "matroska":
            yield StreamMapping(stream.index, "attach")
        elif container.muxer == "mp4":
            yield copy
    elif stream.type == "video" and stream.codec_context and container.muxer in _HOLD_MORE_VIDEO:
        if container.muxer != "mpegts" or codec in _TRANSPORT_VIDEO:
            yield StreamMapping(stream.index, "copy", notice=f"{_title(stream)} is copied, not denoised")
    elif stream.type == "attachment":
        yield from [copy] * (container.muxer == "matroska")
    elif stream.type == "data":
        yield from [copy] * (same_family and "GoPro MET" in stream.metadata.get("handler_name", ""))


def _changing_sound(
    stream: Stream, formats: Sequence[SoundFormat], container: Container, lossless: bool
) -> list[StreamMapping]:
    """Conversions, if a copy would go wrong. Most containers state the rate but once, and AAC's channels too."""
    codec, rates = codec_of(stream), {each.rate for each in formats}
    can_be_copied = codec in container.audio or "*" in container.audio
    is_harmless = container.muxer in ("mpegts", "vob") or (len(rates) == 1 and codec != "aac")
    if not formats or (can_be_copied and is_harmless):
        return []
    channels = max(each.channels for each in formats)
    why = f"its channels or its rate change on the way, and it gets {channels} channels throughout"
    return [
        StreamMapping(stream.index, "convert", target, f"{_title(stream)} is converted to {target}: {why}")
        for target in _conversions(stream, container, lossless)
    ]


def _conversions(stream: Stream, container: Container, lossless: bool) -> tuple[str, ...]:
    if stream.type == "subtitle":
        both_text = codec_of(stream) in _TEXT_SUBTITLES and set(container.subtitles[:1]) <= set(_TEXT_SUBTITLES)
        return container.subtitles[:1] if both_text else ()
    return ("alac", "aac") if lossless and container.is_quicktime else container.audio[:1]


def _dropped(stream: Stream, container: Container) -> StreamMapping:
    why = "data tracks cannot be carried over" if stream.type == "data" else "this kind of output cannot hold it"
    return StreamMapping(stream.index, "drop", notice=f"{_title(stream)} is dropped: {why}")


def _title(stream: Stream) -> str:
    tags = stream.metadata
    name = tags.get("filename") if stream.type == "attachment" else None
    if stream.type == "data":
        name = tags.get("handler_name", "").strip()
    name = "".join(filter(str.isprintable, name or codec_of(stream)))
    kind = "cover picture" if stream.disposition & Disposition.attached_pic else f"{stream.type} stream"
    return f"{kind} {stream.index} ({name})"
