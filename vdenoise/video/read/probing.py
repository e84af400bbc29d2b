"""Opening a video file: which stream, what kind of pictures, which frames, and whether it is whole."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, cast

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.video.format.libav import MAX_SIDE, fraction, open_input, reading
from vdenoise.video.format.timeline import DEFAULT_RATE, CompactInts, Timeline
from vdenoise.video.format.traits import ICC_PROFILE, Traits, check_size, filter_chain, traits_of
from vdenoise.video.read.damage import is_cut_short
from vdenoise.video.read.decoding import Decoder, Stored, is_intra, video_packets
from vdenoise.video.read.index import Index, Scan
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.photo_tags import png_profile
from vdenoise.video.read.source import SALVAGE_HINT, StampedFile, digest

# Where one packet is one frame and its timestamp gives its place, the index needs no decoding.
_PLAIN_DEMUXERS = ("mov", "matroska", "mpegts", "nut", "flv", "ivf", "mxf")
_PLAIN_CODECS = ("h264", "hevc", "av1", "vp9", "mpeg2video", "ffv1", "png")
_DEMUXERS_THAT_NOTICE_A_CUT = ("mov", "matroska", "avi", "gif")
# Their frames build on a canvas or a palette from any time before, whatever the keyframe flags say.
_CUMULATIVE_CODECS = ("gif", "apng", "webp_anim")
_FRAMES_TRIED = 3
_LONGEST_PNG_HEADER = 1 << 22


@dataclass
class _Frames:
    """Packet numbers.

    Attributes:
        order: Of each frame, in display order.
        unfit: Of the frames that decoding cannot start at, as far as is known.
        concealed: Of the frames whose damage the decoder painted over.
        failed: Of the packets that should have given a frame.
    """

    order: NDArray[np.int64]
    unfit: set[int] = field(default_factory=set)
    concealed: set[int] = field(default_factory=set)
    failed: list[int] = field(default_factory=list)


def open_movie(path: Path, *, salvage: bool) -> Movie:
    with reading(path):
        file = StampedFile.of(path)
        traits, decoder = probe(path)
        with open_input(path) as container:
            stream = _main_stream(container, path)
            demuxer, stream_index = container.format.name.split(",")[0], stream.index
            scan = Scan.of(container, stream)
            scan.damaged |= is_cut_short(path, demuxer)
            if not salvage:
                _refuse_damage(path, demuxer, scan)
            trusted = _has_plain_packets(demuxer, stream, traits) and not (salvage or scan.broken)
            found = (trusted and _by_timestamps(path, decoder, scan)) or _by_decoding(path, decoder, scan, salvage)
            timeline = _timeline(stream, demuxer, scan, found.order)
    cumulative = traits.codec in _CUMULATIVE_CODECS or decoder.settings.get("pix_fmt") == "pal8"
    movie = Movie(
        name=str(path),
        traits=traits,
        timeline=timeline,
        frames=len(found.order),
        identity=digest(path.stat().st_size, scan.checksum, zlib.crc32(scan.pts), traits, salvage),
        notices=tuple(_notices(scan, found, timeline)),
        decoder=decoder,
        index=Index.of(scan, found.order, [] if cumulative else sorted(set(scan.keys) - found.unfit)),
        salvage=salvage,
        file=file,
        stream=stream_index,
        demuxer=demuxer,
    )
    if demuxer not in _DEMUXERS_THAT_NOTICE_A_CUT and movie.frames > 1:
        movie.require_sound(int(found.order.argmax()))  # With no stated length, a cut shows only in the last frame.
    return movie


def probe(path: Path) -> tuple[Traits, Decoder]:
    """What the first frame of a file's main video stream says."""
    try:
        container = open_input(path)
    except (av.error.InvalidDataError, av.error.EOFError, av.error.ArgumentError) as error:
        raise InputError(f"{path} is not a video or an image, or is too damaged to open") from error
    with container:
        stream = _main_stream(container, path)
        check_size(stream.codec_context.width, stream.codec_context.height, path)
        decoder = Decoder.of(stream)
        frame = _first_frame(container, stream)
        if frame is None:
            causes = f"it is damaged, not a video or an image, or past the limit of {MAX_SIDE} pixels a side"
            raise InputError(f"no frame of {path} can be decoded: {causes}")
        check_size(frame.width, frame.height, path)
        pixel_format = frame.format.name
        if decoder.name != stream.codec_context.name:
            pixel_format = pixel_format.replace("yuv", "yuva")
        elif frame.format.has_palette and frame.to_ndarray(format="rgba")[..., 3].min() == 255:
            pixel_format = "rgb24"
        if decoder.name not in ("png", "apng"):
            return traits_of(stream, frame, pixel_format), decoder
        # PyAV 18 frees the name of a PNG's profile twice if it so much as lists the frame's side data.
        remover = filter_chain(frame, ("sidedata", "mode=delete:type=ICC_PROFILE"))
        remover.push(frame)
        traits = traits_of(stream, cast(av.VideoFrame, remover.pull()), pixel_format)
    with path.open("rb") as file:
        if profile := png_profile(file.read(_LONGEST_PNG_HEADER)):
            traits.side_data[ICC_PROFILE] = profile
    return traits, decoder


def _refuse_damage(path: Path, demuxer: str, scan: Scan) -> None:
    if scan.damaged:
        raise InputError(f"{path} is cut short or damaged; {SALVAGE_HINT}")
    if scan.broken and demuxer != "mpegts":  # It also flags the seam of joined recordings, so decoding must tell.
        raise InputError(f"{path} is damaged at frame {min(scan.broken)}; {SALVAGE_HINT}")


def _main_stream(container: InputContainer, path: Path) -> av.VideoStream:
    for stream in container.streams.video:
        if not stream.disposition & Disposition.attached_pic:
            if stream.codec_context is None:
                raise InputError(f"the video of {path} is in a codec that this build of FFmpeg cannot decode")
            return stream
    raise InputError(f"{path} has no video" + (", only audio" if container.streams.audio else ""))


def _first_frame(container: InputContainer, stream: av.VideoStream) -> av.VideoFrame | None:
    stream.codec_context.thread_count = 1
    for packet in video_packets(container, stream):
        with suppress(av.FFmpegError):
            for frame in stream.codec_context.decode(packet):
                return frame
    with suppress(av.FFmpegError):
        return next(iter(stream.codec_context.decode(None)), None)
    return None


def _rate(stream: av.VideoStream) -> Fraction:
    """FFmpeg's guess, unless that is the field rate or the finest grid of a variable rate."""
    guessed, average = fraction(stream.guessed_rate), fraction(stream.average_rate)
    if guessed and average and guessed > average * Fraction(3, 2):
        return average.limit_denominator(1001)
    return guessed or average or DEFAULT_RATE


def _has_plain_packets(demuxer: str, stream: av.VideoStream, traits: Traits) -> bool:
    if traits.codec == "h264" and traits.interlaced and demuxer not in ("mov", "matroska"):
        return False  # Each field may be a packet of its own.
    return stream.codec_context.codec.intra_only or (demuxer in _PLAIN_DEMUXERS and traits.codec in _PLAIN_CODECS)


def _timeline(stream: av.VideoStream, demuxer: str, scan: Scan, order: NDArray[np.int64]) -> Timeline:
    time_base, rate = fraction(stream.time_base) or 1 / DEFAULT_RATE, _rate(stream)
    ticks = scan.ticks(order, 1 / (rate * time_base))
    stated_end = (stream.start_time or 0) + (stream.duration or 0)
    if demuxer == "mov" and not scan.damaged and stated_end > ticks[-2]:
        ticks[-1] = stated_end  # Its packets' durations are in decoding order, and know nothing of the edit list.
    return Timeline(rate, time_base, CompactInts(ticks))


def _shown_frames(path: Path, decoder: Decoder, scan: Scan, failed: list[int]) -> Iterator[av.VideoFrame]:
    hidden = {*scan.hidden, None}
    with open_input(path) as container:
        packets = (Stored.of(*each) for each in enumerate(video_packets(container, _main_stream(container, path))))
        yield from (frame for frame in decoder.decode(packets, failed) if frame.pts not in hidden)


def _by_timestamps(path: Path, decoder: Decoder, scan: Scan) -> _Frames | None:
    """None unless the first frames bear it out. In a recording that starts between keyframes they do not."""
    order = scan.order_by_timestamps()
    if order is None or not len(order):
        return None
    first = [frame.pts for frame in islice(_shown_frames(path, decoder, scan, []), _FRAMES_TRIED)]
    return _Frames(order) if first == order[:_FRAMES_TRIED].tolist() else None


def _by_decoding(path: Path, decoder: Decoder, scan: Scan, salvage: bool) -> _Frames:
    order: list[Any] = []
    concealed: set[Any] = set()
    failed: list[int] = []
    unfit = set(scan.keys)
    for frame in _shown_frames(path, decoder, scan, failed):
        if not order:  # Packets that need a keyframe from before the recording began are no damage.
            failed[:] = set(failed) & set(scan.keys)
        if frame.is_corrupt or (salvage and frame.pts in scan.broken):
            concealed.add(frame.pts)
        if (concealed or failed) and not salvage:
            break
        if is_intra(frame):
            unfit.discard(frame.pts)
        order.append(frame.pts)
    if (concealed or failed) and not salvage:
        raise InputError(f"{path} is damaged at frame {len(order)}; {SALVAGE_HINT}")
    if not order:
        raise InputError(f"no frame of {path} can be decoded")
    return _Frames(np.array(order, np.int64), unfit | concealed, concealed, failed)


def _notices(scan: Scan, found: _Frames, timeline: Timeline) -> Iterator[str]:
    details = [f"{len(found.failed)} more could not be decoded"] * bool(found.failed)
    details += [f"{len(found.concealed)} show patched-over damage"] * bool(found.concealed)
    details += ["the file is cut short or has unreadable parts"] * scan.damaged
    if details:
        seconds = float(timeline.time(len(found.order)) - timeline.time(0))
        yield f"salvaged {len(found.order)} frames ({seconds:.2f} s); {'; '.join(details)}"
    if scan.clock_jumps_back():
        yield "the input's timestamps jump back; the output's run on"
