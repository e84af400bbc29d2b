"""Damage that FFmpeg passes over in silence."""

import mmap
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from vdenoise.video.format.libav import time_base_of

# Files of these kinds are made of blocks, all of one of these sizes.
_BLOCK_SIZES = {"mpegts": (188, 192, 204), "dv": (120_000, 144_000)}
_FIRST_BYTES = {
    "matroska": re.compile(b"\x1a\x45\xdf\xa3.{0,40}?(?:matroska|webm)", re.DOTALL),
    "flv": re.compile(b"FLV\x01.\0\0\0\x09", re.DOTALL),
}
_FLV_TAG_HEADER = 11
_MIRRORED_BYTES = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def is_cut_short(path: Path, demuxer: str) -> bool:
    """Tell whether the file ends before its own structure says that it does."""
    size = path.stat().st_size
    if demuxer in _BLOCK_SIZES:
        return all(size % block for block in _BLOCK_SIZES[demuxer])
    if demuxer == "gif":
        with path.open("rb") as file:
            file.seek(max(0, size - 1024))
            return not file.read().rstrip(b"\0\r\n").endswith(b";")
    if demuxer == "flv":
        return not _ends_with_flv_tag(path, size)
    block_size = {"avi": _riff_size, "mov": _box_size}.get(demuxer)
    return block_size is not None and any(end > size for _, end in _blocks(path, block_size))


def stated_length(path: Path, container: InputContainer, stream: av.VideoStream) -> Fraction | None:
    """Return the seconds that the header states, or None if it states none, as during a recording."""
    demuxer, unit = container.format.name.split(",")[0], time_base_of(stream)
    if demuxer == "mov" and not any(header[4:8] == b"moof" for header, _ in _blocks(path, _box_size)):
        return ((stream.start_time or 0) + (stream.duration or 0)) * unit
    if demuxer == "avi" and is_cut_short(path, demuxer):
        return stream.frames * unit
    if demuxer in ("matroska", "flv", "mxf", "asf") and container.duration:
        return Fraction(container.duration, av.time_base)
    return None


def joined_bytes(path: Path, demuxer: str, after: int) -> int:
    """Return the size of another file that begins after this byte, where the demuxer stopped in silence."""
    size = path.stat().st_size
    if block_size := {"avi": _riff_size, "mov": _box_size}.get(demuxer):
        starts = (
            end - block_size(x) for x, end in _blocks(path, block_size) if x[4:8] == b"ftyp" or x[8:12] == b"AVI "
        )
        return size - next((start for start in starts if start >= after > 0), size)
    if demuxer in _FIRST_BYTES and after:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return size - next((found.start() for found in _FIRST_BYTES[demuxer].finditer(data, after)), size)
    return 0


def has_ffv1_checksums(packet: bytes) -> bool:
    """Tell whether each slice ends with its right CRC (RFC 9043), so that the whole packet leaves no remainder.

    zlib's CRC is the same one with each byte mirrored and both ends inverted.
    """
    return zlib.crc32(packet.translate(_MIRRORED_BYTES), 0xFFFFFFFF) == 0xFFFFFFFF


def _ends_with_flv_tag(path: Path, size: int) -> bool:
    """Tell whether the last four bytes give the size of a tag whose own header agrees."""
    with path.open("rb") as file:
        file.seek(size - 4)
        tag_size = int.from_bytes(file.read(4))
        file.seek(max(0, size - 4 - tag_size))
        return int.from_bytes(file.read(4)[1:]) + _FLV_TAG_HEADER == tag_size


def _blocks(path: Path, block_size: Callable[[bytes], int]) -> Iterator[tuple[bytes, int]]:
    """Yield the first bytes of each top-level RIFF chunk or MP4 box, and where it ends."""
    end = 0
    with path.open("rb") as file:
        while len(header := file.read(16)) == 16 and (size := block_size(header)) >= 8:
            end += size
            yield header, end
            file.seek(min(end, 1 << 42))


def _riff_size(header: bytes) -> int:
    """Return a RIFF chunk's size, or 0 if it is none or its writer could not seek back to state it."""
    name, size = struct.unpack_from("<4sI", header)
    return size + 8 if name == b"RIFF" and size != 0xFFFFFFFF else 0


def _box_size(header: bytes) -> int:
    """Return an MP4 box's size, or 0 if it is none, like the trailers that some phones append."""
    size, name, large_size = struct.unpack(">I4sQ", header)
    known = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"skip", b"wide", b"uuid", b"sidx", b"styp", b"meta")
    return 0 if name not in known else large_size if size == 1 else size
