"""The choice between copying, converting and dropping each stream that is not denoised."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from av import AudioLayout, AudioStream
from av.container import InputContainer
from av.stream import Discard, Disposition, Stream

from vdenoise.errors import ConfigError
from vdenoise.video.format.libav import reading
from vdenoise.video.mux.channels import has_same_speakers, is_labelled, layout_for, speakers
from vdenoise.video.mux.containers import Container
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.scan import AudioParameters
from vdenoise.video.read.track_boxes import TrackBoxes

TEXT_SUBTITLES = ("subrip", "ass", "ssa", "mov_text", "webvtt", "text")
_HOLD_MORE_VIDEO = ("mp4", "mov", "matroska", "webm", "nut", "mpegts")
_TRANSPORT_VIDEO = ("h264", "hevc", "mpeg2video", "mpeg1video", "mpeg4")
_DATA_CODECS = {"mpegts": ("klv", "timed_id3", "smpte_2038"), "mxf": ("smpte_436m_anc",)}
AUDIO_CODECS = ("aac", "opus", "flac", "alac", "copy")
_WEB_AUDIO_CODECS = ("aac", "mp3", "opus", "flac")  # In an .mp4, by browsers and phones.
# For each channel: the least that sounds good, and what is transparent.
_BIT_RATES = {"aac": (48_000, 128_000), "opus": (32_000, 96_000), "ac3": (128_000, 128_000)}
_MOST_OF_AC3 = 640_000


@dataclass(frozen=True)
class StreamMapping:
    """One way to treat a stream of the source.

    Attributes:
        codec: What it is converted to.
        notice: What to tell the user, if anything changes.
        bit_rate: Of converted sound. For a lossless codec it is a guess.
        layout: Of converted sound; None if the codec has none for so many channels.
    """

    index: int
    action: Literal["copy", "convert", "attach", "drop"]
    codec: str = ""
    notice: str = ""
    bit_rate: int = 0
    layout: str | None = None


def possible_mappings(
    movie: Movie, container: Container, *, lossless: bool, audio_codec: str | None = None
) -> list[list[StreamMapping]]:
    """Return the mappings to try for each other stream, best first. The last one drops it."""
    with reading(movie.name), movie.demuxing.open_all() as source:
        others = [x for x in source.streams if x.index != movie.stream and not _is_rebuilt(x, source, movie)]
        return [
            [*_audio_mappings(stream, movie, container, lossless, audio_codec), _dropped(stream, movie, container)]
            if isinstance(stream, AudioStream) and stream.codec_context
            else [*_other_mappings(stream, movie, container), _dropped(stream, movie, container)]
            for stream in others
        ]


def check_audio_codec(name: str | None, container: Container) -> None:
    if name not in (None, "copy", *container.audio) and "*" not in container.audio:
        fitting = [each for each in AUDIO_CODECS if each in container.audio]
        advice = f"choose from {', '.join(fitting)}" if fitting else "leave it out"
        raise ConfigError(f"--audio-codec {name} does not go into this kind of output; {advice}")


def _audio_bit_rate(codec: str, channels: int, sample_rate: int, source_rate: float) -> int:
    """Return the bit rate for converted audio. More bits than the source has would only keep its faults better."""
    if codec not in _BIT_RATES:
        return channels * sample_rate * (16 if codec.startswith("pcm_") else 10)
    least, most = (channels * rate for rate in _BIT_RATES[codec])
    rate = min(most, max(least, int(round(source_rate, -3))))
    return min(rate, _MOST_OF_AC3) if codec == "ac3" else rate


def _layout(codec: str, own_name: str) -> tuple[str | None, str]:
    """Return the layout of converted sound, and words for a notice if its channels get other speakers."""
    own = AudioLayout(own_name)
    layout = layout_for(codec, own)
    if layout is None or own.nb_channels <= 2 or has_same_speakers(own, new := AudioLayout(layout)):
        return layout, ""
    has_new_bass = any(b.name == "LFE" != a.name for a, b in zip(own.channels, new.channels, strict=True))
    harm = ", whose LFE channel may keep only bass" * (has_new_bass and codec in _BIT_RATES)
    return layout, f" (its channels stay apart, but {own.name} is labelled {new.name}{harm})"


def codec_of(stream: Stream) -> str:
    context = stream.codec_context
    return context.codec.canonical_name if context else getattr(stream, "name", None) or "unknown"


def _is_rebuilt(stream: Stream, source: InputContainer, movie: Movie) -> bool:
    """Tell whether this is a QuickTime timecode or chapter track, which the muxer writes anew."""
    is_chapter_text = stream.discard == Discard.all and bool(source.chapters())
    return stream.type == "data" and (_boxes(stream, movie).is_timecode or is_chapter_text)


def _boxes(stream: Stream, movie: Movie) -> TrackBoxes:
    return movie.boxes.tracks.get(stream.id, TrackBoxes())


def _other_mappings(stream: Stream, movie: Movie, container: Container) -> Iterator[StreamMapping]:
    codec, copy = codec_of(stream), StreamMapping(stream.index, "copy")
    same_family = container.is_quicktime and movie.demuxer == "mov"
    if stream.type == "subtitle" and stream.codec_context:
        if codec in container.subtitles or "*" in container.subtitles or same_family:
            yield copy
        for target in container.subtitles[:1]:
            if codec in TEXT_SUBTITLES and target in TEXT_SUBTITLES:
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
        is_described = same_family and _boxes(stream, movie).data is not None
        yield from [copy] * (is_described or codec in _DATA_CODECS.get(container.muxer, ()))


def _audio_mappings(
    stream: AudioStream, movie: Movie, container: Container, lossless: bool, asked: str | None
) -> Iterator[StreamMapping]:
    codec, copy = codec_of(stream), StreamMapping(stream.index, "copy")
    formats = movie.audio_formats.get(stream.index, ())
    channels, _, widest = max(formats, default=AudioParameters.of(stream.codec_context))

    def converted(target: str, why: str | None = "") -> StreamMapping:
        own_rate = 8 * movie.stream_sizes.get(stream.index, 0) / movie.seconds(movie.frames)
        layout, change = _layout(target, widest) if channels else (None, "")
        notice = f"{_title(stream)} is converted to {target}{change}{why or ''}" * (why is not None or bool(change))
        bit_rate = _audio_bit_rate(target, channels, stream.codec_context.sample_rate, own_rate)
        return StreamMapping(stream.index, "convert", target, notice, bit_rate, layout)

    if container.is_matroska and codec.startswith("pcm_") and channels > 2 and is_labelled(own := AudioLayout(widest)):
        lost = f"{_title(stream)} loses its layout, {widest}, in Matroska; --audio-codec flac keeps it"
        copy = copy if speakers(own) == speakers(AudioLayout(f"{channels}c")) else replace(copy, notice=lost)
    targets = ("alac", "aac") if lossless and container.is_quicktime else container.audio[:1]
    is_usual = codec in container.audio or "*" in container.audio
    # Most containers state the rate but once, and AAC's channels too.
    may_change = container.muxer in ("mpegts", "vob") or (len({each.rate for each in formats}) == 1 and codec != "aac")
    if asked == "copy" or (asked == codec and not formats):
        yield copy
    elif asked:
        yield converted(asked, None)
    if formats and not (is_usual and may_change):
        why = f": its channels or its rate change on the way, and it gets {channels} channels throughout"
        yield from (converted(target, why) for target in targets)
        return
    if is_usual:
        is_heard = (
            container.muxer != "mp4" or codec in _WEB_AUDIO_CODECS or stream is not stream.container.streams.audio[0]
        )
        advice = f"most browsers do not play {_title(stream)}; for sound that plays there, add --audio-codec aac"
        yield copy if is_heard or lossless else replace(copy, notice=advice)
    why = "; .mov and .mkv keep it as it is" if container.muxer == "mp4" and codec.startswith("pcm_") else ""
    yield from (converted(target, why) for target in targets)
    if not is_usual and container.is_quicktime and movie.demuxer == "mov":
        yield replace(copy, notice=f"{_title(stream)} is copied, though few players know it in this kind of file")


def _dropped(stream: Stream, movie: Movie, container: Container) -> StreamMapping:
    is_portable = stream.type == "data" and not container.is_quicktime and _boxes(stream, movie).data
    why = "this kind of output cannot hold it" + "; .mp4 and .mov can" * bool(is_portable)
    return StreamMapping(stream.index, "drop", notice=f"{_title(stream, movie)} is dropped: {why}")


def _title(stream: Stream, movie: Movie | None = None) -> str:
    tags = stream.metadata
    name = tags.get("filename") if stream.type == "attachment" else None
    if stream.type == "data":
        data = _boxes(stream, movie).data if movie else None
        kind = data.descriptions[12:16].decode("latin-1") if data else ""
        name = ", ".join(filter(None, (kind, tags.get("handler_name", "").strip())))
    name = "".join(filter(str.isprintable, name or codec_of(stream)))
    kind = "cover picture" if stream.disposition & Disposition.attached_pic else f"{stream.type} stream"
    return f"{kind} {stream.index} ({name})"
