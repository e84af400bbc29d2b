"""Opening a video file: which stream, what kind of pictures, which frames, and whether it is whole."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.video.damage import is_cut_short
from vdenoise.video.decoding import Decoder, Stored, video_packets
from vdenoise.video.index import Index, Scan
from vdenoise.video.libav import fraction, open_input, reading
from vdenoise.video.movie import Movie
from vdenoise.video.source import SALVAGE_HINT, StampedFile, digest
from vdenoise.video.timeline import CompactInts, Timeline
from vdenoise.video.traits import Traits, check_size, traits_of

DEFAULT_RATE = Fraction(25)
# Where one packet is one frame and its timestamp gives its place, the index needs no decoding.
_PLAIN_DEMUXERS = ("mov", "matroska", "mpegts", "nut", "flv", "ivf", "mxf")
_PLAIN_CODECS = ("h264", "hevc", "av1", "vp9", "mpeg2video", "ffv1")
_DEMUXERS_THAT_NOTICE_A_CUT = ("mov", "matroska", "avi", "gif")
# Their frames build on a canvas or a palette from any time before, whatever the keyframe flags say.
_CUMULATIVE_CODECS = ("gif", "apng", "webp_anim")
_FRAMES_TRIED = 3


def open_movie(path: Path, *, salvage: bool) -> Movie:
    with reading(path):
        file = StampedFile.of(path)
        traits, decoder = probe(path)
        with open_input(path) as container:
            stream = _main_stream(container, path)
            demuxer, number = container.format.name.split(",")[0], stream.index
            time_base, rate = fraction(stream.time_base) or 1 / DEFAULT_RATE, _rate(stream)
            plain = _has_plain_packets(demuxer, stream, traits)
            scan = Scan.of(container, stream)
        scan.damaged |= is_cut_short(path, demuxer)
        if scan.damaged and not salvage:
            raise InputError(f"{path} is cut short or damaged; {SALVAGE_HINT}")
        order, concealed = scan.order_by_timestamps() if plain and not salvage else None, set[int]()
        if order is None or not _starts_as(order, path, decoder, scan):
            order, concealed = _order_by_decoding(path, decoder, scan, salvage)
    if not len(order):
        raise InputError(f"no frame of {path} can be decoded")
    cumulative = traits.codec in _CUMULATIVE_CODECS or decoder.settings.get("pix_fmt") == "pal8"
    keys = [] if cumulative else [key for key in scan.keys if key not in concealed]
    ticks = scan.ticks(order, 1 / (rate * time_base))
    movie = Movie(
        name=str(path),
        traits=traits,
        timeline=Timeline(rate, time_base, CompactInts(ticks)),
        frames=len(order),
        identity=digest(path.stat().st_size, scan.checksum, ticks, traits, salvage),
        notices=tuple(_notices(scan, order, concealed, float((ticks[-1] - ticks[0]) * time_base), salvage)),
        decoder=decoder,
        index=Index.of(scan, order, keys),
        salvage=salvage,
        file=file,
        stream=number,
    )
    if demuxer not in _DEMUXERS_THAT_NOTICE_A_CUT and movie.frames > 1:
        _check_last_packet(movie, int(order.argmax()))
    return movie


def probe(path: Path) -> tuple[Traits, Decoder]:
    """What the first frame of a file's main video stream says."""
    try:
        container = open_input(path)
    except (av.error.InvalidDataError, av.error.EOFError, av.error.ValueError) as error:
        raise InputError(f"{path} is not a video or an image, or is too damaged to open") from error
    with container:
        stream = _main_stream(container, path)
        check_size(stream.codec_context.width, stream.codec_context.height, path)
        decoder = Decoder.of(stream)
        frame = _first_frame(container, stream)
        if frame is None:
            raise InputError(f"no frame of {path} can be decoded: it is damaged, or not a video or an image")
        check_size(frame.width, frame.height, path)
        pixel_format = frame.format.name
        if decoder.name != stream.codec_context.name:
            pixel_format = pixel_format.replace("yuv", "yuva")
        elif frame.format.has_palette and frame.to_ndarray(format="rgba")[..., 3].min() == 255:
            pixel_format = "rgb24"
        return traits_of(stream, frame, pixel_format), decoder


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


def _shown_frames(path: Path, decoder: Decoder, scan: Scan, *, lenient: bool) -> Iterator[av.VideoFrame]:
    hidden = set(scan.hidden)
    with open_input(path) as container:
        packets = (Stored.of(*each) for each in enumerate(video_packets(container, _main_stream(container, path))))
        yield from (frame for frame in decoder.decode(packets, lenient=lenient) if frame.pts not in hidden)


def _starts_as(order: NDArray[np.int64], path: Path, decoder: Decoder, scan: Scan) -> bool:
    """A recording that starts between keyframes has packets that give no frame."""
    frames = islice(_shown_frames(path, decoder, scan, lenient=False), _FRAMES_TRIED)
    return [frame.pts for frame in frames] == order[:_FRAMES_TRIED].tolist()


def _order_by_decoding(path: Path, decoder: Decoder, scan: Scan, salvage: bool) -> tuple[NDArray[np.int64], set[int]]:
    """The packet number of each frame that decodes, and those of the frames whose damage the decoder painted over."""
    order: list[int] = []
    concealed = set()
    for frame in _shown_frames(path, decoder, scan, lenient=salvage):
        if frame.pts is None:
            continue
        if frame.is_corrupt and not salvage:
            raise InputError(f"{path} is damaged at frame {len(order)}; {SALVAGE_HINT}")
        if frame.is_corrupt:
            concealed.add(frame.pts)
        order.append(frame.pts)
    return np.array(order, np.int64), concealed


def _check_last_packet(movie: Movie, frame: int) -> None:
    """A stream that does not state its length shows a cut only as a broken last frame."""
    next(movie.read(frame, frame + 1))


def _notices(scan: Scan, order: NDArray[np.int64], concealed: set[int], seconds: float, salvage: bool) -> Iterator[str]:
    lost = len(scan.pts) - len(scan.hidden) - len(order)
    if salvage and (scan.damaged or concealed or lost > 0):
        details = [f"{lost} more could not be decoded"] * (lost > 0)
        details += [f"{len(concealed)} show patched-over damage"] * bool(concealed)
        details += ["the file is cut short or has unreadable parts"] * scan.damaged
        yield f"salvaged {len(order)} frames ({seconds:.2f} s); {'; '.join(details)}"
    if scan.clock_jumps_back():
        yield "the input's timestamps jump back; the output's run on"
