"""Telling a file that was cut short from a short file, which most demuxers do not."""

import struct
from collections.abc import Callable
from pathlib import Path

_TRANSPORT_PACKET_SIZES = (188, 192, 204)


def is_cut_short(path: Path, demuxer: str) -> bool:
    """Whether the file ends before its own structure says that it does."""
    size = path.stat().st_size
    if demuxer == "mpegts":
        return all(size % packet for packet in _TRANSPORT_PACKET_SIZES)
    if demuxer == "gif":
        with path.open("rb") as file:
            file.seek(max(0, size - 1024))
            return not file.read().rstrip(b"\0\r\n").endswith(b";")
    block_size = {"avi": _riff_size, "mov": _box_size}.get(demuxer)
    return block_size is not None and _end_of_blocks(path, block_size) > size


def _end_of_blocks(path: Path, block_size: Callable[[bytes], int]) -> int:
    end = 0
    with path.open("rb") as file:
        while len(header := file.read(16)) == 16 and (size := block_size(header)) >= 8:
            end += size
            file.seek(min(end, 1 << 42))
    return end


def _riff_size(header: bytes) -> int:
    """0 for anything else, and for the size that a writer leaves when it cannot seek."""
    name, size = struct.unpack_from("<4sI", header)
    return size + 8 if name == b"RIFF" and size != 0xFFFFFFFF else 0


def _box_size(header: bytes) -> int:
    """0 for the trailers that some phones append, which are no boxes."""
    size, name, large_size = struct.unpack(">I4sQ", header)
    known = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"skip", b"wide", b"uuid", b"sidx", b"styp", b"meta")
    return 0 if name not in known else large_size if size == 1 else size
