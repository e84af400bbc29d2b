"""EXIF data and colour profiles in JPEG and PNG files, where FFmpeg does not hand them over whole."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"
_PNG_HEADER_END = 33
_EXIF_MARKER, _SCAN_MARKER, _EXIF_MARK = b"\xff\xe1", b"\xff\xda", b"Exif\0\0"
_LARGEST_JPEG_SEGMENT = 0xFFFF
# EXIF's orientation for the signs of a display matrix's four rotation terms.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def exif_of(image: bytes) -> bytes:
    """Return the EXIF data of a PNG or JPEG file, or no bytes if there is none."""
    for kind, body in _chunks(image):
        if kind == b"eXIf" or (kind == _EXIF_MARKER and body.startswith(_EXIF_MARK)):
            return body.removeprefix(_EXIF_MARK)
    return b""


def exif_for(display_matrix: bytes) -> bytes:
    """Return EXIF data that states the matrix's orientation, and nothing else."""
    a, b, _, c, d = (round(term / (1 << 16)) for term in struct.unpack_from("5i", display_matrix))
    orientation = _ORIENTATIONS.get((a, b, c, d))
    return b"II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, orientation, 0) if orientation else b""


def with_exif(image: bytes, exif: bytes) -> bytes:
    """Insert EXIF data into a PNG or JPEG file. A file of another kind comes back as it is."""
    if exif and image.startswith(_PNG):
        chunk = len(exif).to_bytes(4) + b"eXIf" + exif + zlib.crc32(b"eXIf" + exif).to_bytes(4)
        return image[:_PNG_HEADER_END] + chunk + image[_PNG_HEADER_END:]
    size = 2 + len(_EXIF_MARK) + len(exif)
    if exif and image.startswith(_JPEG) and size <= _LARGEST_JPEG_SEGMENT:
        return _JPEG + _EXIF_MARKER + size.to_bytes(2) + _EXIF_MARK + exif + image[len(_JPEG) :]
    return image


def png_profile(image: bytes) -> bytes:
    with suppress(zlib.error):
        for kind, body in _chunks(image):
            if kind == b"iCCP":
                return zlib.decompressobj().decompress(body.partition(b"\0")[2][1:], 1 << 24)
    return b""


def is_animated_png(image: bytes) -> bool:
    chunks = takewhile(lambda part: part[0] != b"IDAT", _chunks(image)) if image.startswith(_PNG) else ()
    return any(kind == b"acTL" and int.from_bytes(body[:4]) > 1 for kind, body in chunks)


def _chunks(image: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and the body of each of a PNG's chunks, or of a JPEG's segments before the picture."""
    if image.startswith(_PNG):
        at = len(_PNG)
        while at < len(image):
            end = at + 8 + int.from_bytes(image[at : at + 4])
            yield image[at + 4 : at + 8], image[at + 8 : end]
            at = end + 4
    elif image.startswith(_JPEG):
        at = len(_JPEG)
        while at < len(image) and image[at : at + 2] != _SCAN_MARKER:
            end = at + 2 + int.from_bytes(image[at + 2 : at + 4])
            yield image[at : at + 2], image[at + 4 : end]
            at = end
