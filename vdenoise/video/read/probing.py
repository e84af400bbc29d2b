"""Opening of a video file: its main stream, its format, its frames and their times, and whether it is whole."""

from __future__ import annotations

import re
import zlib
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.video.format.keys import change_keys, digest, stream_key
from vdenoise.video.format.labels import REEL, TIMECODE, labels_in
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.libav import MAX_SIDE, description, fraction, open_input, reading, time_base_of
from vdenoise.video.format.stream_info import ICC_PROFILE, StreamInfo, check_size, filtered, stream_info_of
from vdenoise.video.format.timeline import DEFAULT_RATE, CompactInts, Timeline
from vdenoise.video.read.clock import ClockMap, unify_clocks
from vdenoise.video.read.decoding import Decoder, PacketData, video_packets, with_alpha_format
from vdenoise.video.read.demuxing import DemuxSettings
from vdenoise.video.read.exr import colour_only
from vdenoise.video.read.format_changes import common_info
from vdenoise.video.read.index import FrameIndex
from vdenoise.video.read.integrity import ScannedFile
from vdenoise.video.read.losses import loss_notices
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.ordering import FrameFinder, FrameOrder
from vdenoise.video.read.photo_tags import png_profile
from vdenoise.video.read.rough import RoughMovie
from vdenoise.video.read.source import SALVAGE_HINT, FingerprintedFile

# Where one packet is one frame and its timestamp gives its place, the index needs no decoding.
_PLAIN_DEMUXERS = ("mov", "matroska", "mpegts", "nut", "flv", "ivf", "mxf")
_PLAIN_CODECS = ("h264", "hevc", "av1", "vp9", "mpeg2video", "ffv1", "png")
# Their frames build on a canvas or a palette from any time before, whatever the keyframe flags say.
_CUMULATIVE_CODECS = ("gif", "apng", "webp_anim")
_IMAGE_SEQUENCE_BRANDS = ("avis", "msf1")  # Animated AVIF and HEIF list a still of the first frame first.
_LONGEST_PNG_HEADER = 1 << 22
_HIGHEST_LIKELY_RATE = 120


def open_movie(path: Path, *, salvage: bool) -> Movie:
    with reading(path):
        file = FingerprintedFile.of(path)
        with _opened(path) as container:
            stream = _main_stream(container, path)
            index, rate, is_intra_only = stream.index, _rate(stream), stream.codec_context.codec.intra_only
            (info, decoder), tags = _probe_stream(stream, path), _tags(container, stream)
            video_tags = {key: value for key, value in stream.metadata.items() if key.lower() != "title"}
        scanned = ScannedFile.of(DemuxSettings(path), index)
        scan = scanned.scan
        if not salvage:
            scanned.require_intact()
        if decoder.alpha and not scan.has_alpha:  # Browsers announce it whether they have any or not.
            coding = replace(info.coding, layout=layout_of(info.layout.name.replace("a", "")))
            info, decoder = replace(info, coding=coding), replace(decoder, alpha=False)
        finder, joins = FrameFinder(scanned.demuxing, index, decoder, info, scan), scan.joins(scanned.time_base)
        has_fields = _may_store_fields(scanned.demuxer, info)
        ends = {*joins, len(scan.pts) - 1} if scanned.may_end_in_a_frame and len(scan.pts) > 1 else set()
        ends |= {end - 1 for end in ends if has_fields}
        starts = [scan.until_keyframe(join) for join in joins]
        trusted = _has_plain_packets(scanned.demuxer, is_intra_only, info) and not (salvage or scan.broken or joins)
        found = (trusted and finder.by_timestamps()) or finder.by_decoding(ends.union(*starts), salvage=salvage)
        found.leave_out(_undecodable_after_joins(starts, found, scan.broken, has_fields))
        movie = _movie(file, scanned, finder, found, rate, salvage)
        if cut := _cut_packets(movie, ends):
            found.leave_out(cut)
            movie = _movie(file, scanned, finder, found, rate, salvage)
            if not (salvage or movie.is_whole(last := int(found.order.argmax()))):
                raise InputError(f"{path} is damaged at frame {last}; {SALVAGE_HINT}")
    return replace(movie, tags=tags, video_tags=video_tags, messages=scan.headers.messages)


def _tags(container: InputContainer, video: av.VideoStream) -> dict[str, str]:
    """Return the file's tags. A stream's timecode and reel name take the place of the file's, the video's first."""
    streams = sorted(container.streams, key=lambda stream: stream is video)
    found = {key: value for stream in streams for key, value in labels_in(stream.metadata).items()}
    own = {key: found[key] for key in (TIMECODE, REEL) if key in found}
    if container.format.name == "mpegts":  # PyAV hides the programme's tags.
        service = re.findall(r"^ +(service_name|service_provider) *: (.+)$", description(container), re.MULTILINE)
        own |= {key: value for key, value in service if len(service) <= 2 and value not in ("Service01", "FFmpeg")}
    return {key: value for key, value in container.metadata.items() if key.lower() not in own} | own


def _undecodable_after_joins(starts: list[range], found: FrameOrder, broken: set[int], has_fields: bool) -> set[int]:
    """Return the packets from each join to the next keyframe, unless the join is only a jump of the clock."""
    taken, undecodable = set(found.order.tolist()) if starts else set(), set[int]()
    for start in starts:
        is_flagged = not broken.isdisjoint(range(start.start - 2, start.start + 1))
        if is_flagged or len(taken.intersection(start)) < len(start) // (1 + has_fields):
            undecodable.update(start)
    return undecodable if taken - undecodable else set()


def _cut_packets(movie: Movie, ends: set[int]) -> set[int]:
    order = movie.index.order.values
    frames = np.flatnonzero(np.isin(order, list(ends))).tolist()
    return {int(order[frame]) for frame in frames if movie.frames > len(frames) and not movie.is_whole(frame)}


def _movie(
    file: FingerprintedFile, scanned: ScannedFile, finder: FrameFinder, found: FrameOrder, rate: Fraction, salvage: bool
) -> Movie:
    scan, decoder, frames = scanned.scan, finder.decoder, len(found.order)
    info = common_info(finder.info, found.format_runs, range(frames))
    check_size(info.width, info.height, scanned.path)
    clock, timeline = _timeline(scanned, found.order, rate)
    cumulative = info.codec in _CUMULATIVE_CODECS or decoder.settings.get("pix_fmt") == "pal8"
    contents = file.path.stat().st_size, scan.checksum, zlib.crc32(scan.pts)
    return Movie(
        name=str(scanned.path),
        info=info,
        timeline=timeline,
        frames=frames,
        identity=digest(
            *contents, stream_key(info), salvage, *change_keys(found.format_runs, scan.headers.header_changes)
        ),
        notices=(*loss_notices(scanned, found, info, timeline), *clock.notices()),
        decoder=decoder,
        index=FrameIndex.of(scan, found.order, [] if cumulative else sorted(set(scan.keys) - found.not_entries)),
        salvage=salvage,
        format_runs=found.format_runs,
        file=file,
        stream=finder.stream,
        demuxer=scanned.demuxer,
        demuxing=replace(scanned.demuxing, path=file.path),
        clock=clock,
        audio_formats={index: other.formats for index, other in scan.others.items() if other.formats[1:]},
        stream_sizes={index: other.size for index, other in scan.others.items()},
        is_stopped=scanned.may_end_in_a_frame,
    )


def _timeline(scanned: ScannedFile, order: NDArray[np.int64], rate: Fraction) -> tuple[ClockMap, Timeline]:
    """Return the clock map and the times of the frames from these packets. `rate` is FFmpeg's guess."""
    scan, time_base = scanned.scan, scanned.time_base
    stamps, last_length = scan.stamps(order, time_base, rate), scan.durations[order[-1]]
    steps = np.abs(np.diff(stamps.ticks))
    if rate > _HIGHEST_LIKELY_RATE and len(steps) and np.median(steps) > 1.5 * stamps.usual:
        # The file states no rate, and FFmpeg has given that of its clock.
        typical = Fraction(steps[steps <= 4 * np.median(steps)].mean()) * time_base
        rate, last_length = max(Fraction(round(1 / typical)), min(1 / typical, Fraction(1)).limit_denominator(1001)), 0
        stamps = scan.stamps(order, time_base, rate)
    runs = {index: other.runs for index, other in scan.others.items()}
    kinds = {index: other.kind for index, other in scan.others.items()}
    clock, ticks = unify_clocks(stamps, runs, kinds, scanned.demuxer, scanned.path.stat().st_size)
    end = int(ticks[-1]) + max(1, last_length or round(stamps.usual))
    if scanned.demuxer == "mov" and scanned.stated and not scan.cut:  # Its packets know nothing of the edit list.
        stated_end = round((scanned.stated + clock.stretches[-1].shift) / time_base)
        end = stated_end if stated_end > ticks[-1] else end
    return clock, Timeline(rate, time_base, CompactInts(np.append(ticks, end)))


def open_rough_movie(path: Path) -> RoughMovie | None:
    """Open a video from its header alone. Return None if that does not tell its length."""
    with reading(path), _opened(path) as container:
        stream = _main_stream(container, path)
        rate, time_base, first = _rate(stream), time_base_of(stream), stream.start_time or 0
        seconds = stream.duration * time_base if stream.duration else Fraction(container.duration or 0, av.time_base)
        if (frames := round(seconds * rate)) < 2:
            return None
        (info, decoder), file = _probe_stream(stream, path), FingerprintedFile.of(path)
        return RoughMovie(
            name=str(path),
            info=info,
            timeline=Timeline.constant(rate),
            frames=frames,
            identity=file.fingerprint,
            file=file,
            stream=stream.index,
            decoder=decoder,
            first_tick=first,
            ticks_per_frame=1 / (rate * time_base),
        )


def probe(path: Path) -> tuple[StreamInfo, Decoder]:
    """Describe a file's main video stream from its first frame."""
    with _opened(path) as container:
        return _probe_stream(_main_stream(container, path), path)


def _opened(path: Path) -> InputContainer:
    try:
        return open_input(path)
    except (av.error.InvalidDataError, av.error.EOFError, av.error.ArgumentError) as error:
        raise InputError(f"{path} is not a video or an image, or is too damaged to open") from error


def _probe_stream(stream: av.VideoStream, path: Path) -> tuple[StreamInfo, Decoder]:
    check_size(stream.codec_context.width, stream.codec_context.height, path)
    decoder = Decoder.of(stream)
    frame = _first_frame(cast(InputContainer, stream.container), stream)
    if frame is None:
        causes = f"it is damaged, not a video or an image, or past the limit of {MAX_SIDE} pixels a side"
        raise InputError(f"no frame of {path} can be decoded: {causes}")
    check_size(frame.width, frame.height, path)
    pixel_format = frame.format.name
    if decoder.alpha:
        pixel_format = with_alpha_format(pixel_format)
    elif frame.format.has_palette and frame.to_ndarray(format="rgba")[..., 3].min() == 255:
        pixel_format = "rgb24"
    if decoder.name not in ("png", "apng"):
        return stream_info_of(stream, frame, pixel_format), decoder
    # PyAV 18 frees the name of a PNG's profile twice if it so much as lists the frame's side data.
    info = stream_info_of(stream, filtered(frame, ("sidedata", "mode=delete:type=ICC_PROFILE")), pixel_format)
    with path.open("rb") as file:
        if profile := png_profile(file.read(_LONGEST_PNG_HEADER)):
            info.side_data[ICC_PROFILE] = profile
    return info, decoder


def _main_stream(container: InputContainer, path: Path) -> av.VideoStream:
    streams = list(container.streams.video)
    if container.metadata.get("major_brand") in _IMAGE_SEQUENCE_BRANDS:
        streams.sort(key=lambda stream: stream.frames <= 1)
    for stream in streams:
        if not stream.disposition & Disposition.attached_pic:
            if stream.codec_context is None:
                raise InputError(f"the video of {path} is in a codec that this build of FFmpeg cannot decode")
            return stream
    raise InputError(f"{path} has no video" + (", only audio" if container.streams.audio else ""))


def _first_frame(container: InputContainer, stream: av.VideoStream) -> av.VideoFrame | None:
    stream.codec_context.thread_count = 1
    for packet in video_packets(container, stream):
        if stream.codec_context.name == "exr":
            packet = PacketData(0, colour_only(bytes(packet))).to_av()
        with suppress(av.FFmpegError):
            for frame in stream.codec_context.decode(packet):
                return frame
    with suppress(av.FFmpegError):
        return next(iter(stream.codec_context.decode(None)), None)
    return None


def _rate(stream: av.VideoStream) -> Fraction:
    """Return FFmpeg's guess at the frame rate, unless that is the field rate or the grid of a variable rate."""
    guessed, average = fraction(stream.guessed_rate), fraction(stream.average_rate)
    if guessed and average and guessed > average * Fraction(3, 2):
        return average.limit_denominator(1001)
    return guessed or average or DEFAULT_RATE


def _may_store_fields(demuxer: str, info: StreamInfo) -> bool:
    """Tell whether each field may be a packet of its own."""
    return info.codec == "h264" and info.interlaced and demuxer not in ("mov", "matroska")


def _has_plain_packets(demuxer: str, is_intra_only: bool, info: StreamInfo) -> bool:
    is_plain = is_intra_only or (demuxer in _PLAIN_DEMUXERS and info.codec in _PLAIN_CODECS)
    return is_plain and not _may_store_fields(demuxer, info)
