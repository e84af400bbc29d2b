"""Safe use of FFmpeg: local files only, its log as a value, and its failures as our errors."""

import errno
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, Final, cast

import av
import av.logging
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from vdenoise.errors import InputError, OutputError

MAX_SIDE = 16384
IMAGE_SUFFIXES = (
    *(".png", ".tif", ".tiff", ".dpx", ".exr"),
    *(".jpg", ".jpeg", ".bmp", ".tga", ".webp", ".ppm", ".pgm", ".pfm"),
)

# Formats that name other files or addresses, and those that draw any text file as a picture.
_PLAYLIST_SIGNATURES = (b"#EXTM3U", b"ffconcat", b"v=0", b"[playlist]")
_REFUSED_FORMATS = {"hls", "dash", "concat", "imf", "sdp", "rtsp", "rtp", "lavfi", "tty", "bin", "xbin", "adf", "idf"}
_INPUT_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": ",".join(sorted(av.formats_available - _REFUSED_FORMATS)),
}
# Tags that are not UTF-8 pass through as they are. PyAV 19 does that unasked, and refuses the keyword.
_TAG_HANDLING: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
# FFmpeg decodes a frame or more of each file that it opens, to learn the format. Its packets can be read without.
PACKETS_ONLY = {"skip_frame": "all"}
_log_lock = threading.RLock()

# SVT-AV1 prints its banner straight to stderr unless this is set.
os.environ.setdefault("SVT_LOG", "0")


def open_input(
    path: Path, options: dict[str, str] | None = None, decoding: dict[str, str] | None = None
) -> InputContainer:
    """Open a local file, whatever its name looks like. Nothing in it can make FFmpeg open an address."""
    with path.open("rb") as file:
        head = file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(_PLAYLIST_SIGNATURES) or (head.startswith(b"<") and b"<MPD" in head):
        raise InputError(f"{path} is a playlist, and those are not followed; give the video file itself")
    demuxer, options = None, (options or {}) | _INPUT_OPTIONS
    if path.suffix.lower() in IMAGE_SUFFIXES and {*"%*?{"} & {*str(path.absolute())} and b"acTL" not in head:
        demuxer, options["pattern_type"] = "image2", "none"
    return av.open(f"file:{path.absolute()}", "r", demuxer, decoding, container_options=options, **_TAG_HANDLING)


def open_output(path: Path, muxer: str, options: dict[str, str] | None = None) -> OutputContainer:
    return av.open(f"file:{path.absolute()}", "w", muxer, container_options=options or {}, **_TAG_HANDLING)


@contextmanager
def open_trial_output(path: Path, muxer: str, options: dict[str, str]) -> Iterator[OutputContainer]:
    """Open a muxer that may refuse its header. PyAV would leave the file open, and Windows could not remove it."""
    with (
        path.absolute().open("w+b", buffering=0) as file,
        av.open(file, "w", muxer, container_options=options, **_TAG_HANDLING) as container,
    ):
        yield container


def packets_of(
    container: InputContainer, streams: Sequence[Stream], failures: list[Exception] | None = None
) -> Iterator[av.Packet]:
    """Yield packets until the file ends or can be read no further, which is noted in `failures`."""
    try:
        yield from (packet for packet in container.demux(tuple(streams)) if packet.size)
    except (av.error.InvalidDataError, av.error.EOFError) as error:
        if failures is not None:
            failures.append(error)
    except IndexError:  # After the last packet, PyAV trips over streams that began since the file was opened.
        pass


def description(container: InputContainer) -> str:
    """Return FFmpeg's own listing of the file, which has facts that PyAV does not offer."""
    with captured_log(av.logging.INFO):
        return str(cast(Any, container).dumps_format())


def fraction(value: Any) -> Fraction | None:
    """Convert a rational of either PyAV version, or return None if it is unknown."""
    return Fraction(value.numerator, value.denominator) if value and value.denominator else None


def stored_size(packet: av.Packet) -> int:
    """Return a packet's bytes, with those of the alpha that Matroska keeps beside it."""
    kind: Final = "matroska_block_additional"
    return packet.size + (packet.get_sidedata(kind).data_size if packet.has_sidedata(kind) else 0)


def time_base_of(stream_or_packet: Any) -> Fraction:
    return fraction(stream_or_packet.time_base) or Fraction(1)


@contextmanager
def captured_log(level: int) -> Iterator[list[tuple[int, str, str]]]:
    """Collect what FFmpeg logs in this thread, as (level, source, text). Some facts come out in no other way."""
    with _log_lock, av.logging.Capture(local=False), av.logging.Capture() as lines:
        old_level, old_skip = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(level)
        av.logging.set_skip_repeated(False)
        try:
            yield lines
        finally:
            av.logging.set_level(old_level)
            av.logging.set_skip_repeated(old_skip)


@contextmanager
def reading(name: object) -> Iterator[None]:
    try:
        yield
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"cannot read {name}: {reason(error)}") from error


@contextmanager
def writing(name: object) -> Iterator[None]:
    try:
        yield
    except (av.FFmpegError, OSError) as error:
        raise OutputError(f"cannot write {name}: {reason(error)}") from error


def reason(error: Exception) -> str:
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full (no space left on device)"
    text = str(getattr(error, "strerror", None) or error)
    return text[:1].lower() + text[1:]


@contextmanager
def same_priority() -> Iterator[None]:
    """Undo the real-time priority that SVT-AV1, opened as root, gives to its threads and its caller.

    Such threads would starve every other program, and so would all that the caller starts later.
    """
    if sys.platform != "linux":
        yield
        return
    policy, priority, earlier = os.sched_getscheduler(0), os.sched_getparam(0), _threads()
    try:
        yield
    finally:
        if (taken := os.sched_getscheduler(0)) != policy:
            for thread in {threading.get_native_id(), *(_threads() - earlier)}:
                with suppress(OSError):  # It has ended.
                    if os.sched_getscheduler(thread) == taken:
                        os.sched_setscheduler(thread, policy, priority)


def _threads() -> set[int]:
    return {int(thread.name) for thread in Path("/proc/self/task").glob("*")}
