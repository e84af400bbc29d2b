"""EXIF data, XMP, text and colour profiles in JPEG, PNG and WebP files, which FFmpeg does not hand over whole."""

import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import islice, takewhile
from operator import or_

from vdenoise.video.format.labels import date_tags, place_tags

_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"
_WEBP = b"RIFF"
SIGNATURES = (_PNG, _JPEG, _WEBP)
_PNG_HEADER_END, _MOST_CHUNKS = 33, 1 << 16
_EXIF_MARKER, _SCAN_MARKER, _EXIF_MARK = b"\xff\xe1", b"\xff\xda", b"Exif\0\0"
# How a chunk or a segment of each kind begins in each format of `SIGNATURES`. What follows is the same in all.
_TWINS = {
    "EXIF data": ((b"eXIf", b""), (_EXIF_MARKER, _EXIF_MARK), (b"EXIF", b"")),
    "XMP": (
        (b"iTXt", b"XML:com.adobe.xmp" + bytes(5)),
        (_EXIF_MARKER, b"http://ns.adobe.com/xap/1.0/\0"),
        (b"XMP ", b""),
    ),
}
_OTHERS = {b"tEXt": "text", b"zTXt": "text", b"iTXt": "text", b"\xff\xfe": "text", b"\xff\xed": "IPTC data"}
_FURTHER_PICTURES = (b"\xff\xe2", b"MPF\0")
# JPEG's comments and applications' segments, but for profiles and further pictures, signatures and Adobe's colours.
_PORTABLE_MARKERS = {bytes([0xFF, code]) for code in (*range(0xE0, 0xF0), 0xFE) if code not in (0xE2, 0xEB, 0xEE)}
_ENCODERS_COMMENTS = (b"Lavc", b"CS=ITU601")
_WEBP_FLAGS = {b"ALPH": 0x10, b"EXIF": 0x08, b"XMP ": 0x04}
_EXIF_DETAILS, _TAKEN, _GPS = 0x8769, 0x9003, 0x8825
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
    """Return the EXIF data of a file, or no bytes if there is none."""
    for kind, body in _chunks(image):
        if kind in (b"eXIf", b"EXIF") or (kind == _EXIF_MARKER and body.startswith(_EXIF_MARK)):
            return body.removeprefix(_EXIF_MARK)
    return b""


def exif_for(display_matrix: bytes) -> bytes:
    """Return EXIF data that states the matrix's orientation, and nothing else."""
    a, b, _, c, d = (round(term / (1 << 16)) for term in struct.unpack_from("5i", display_matrix))
    orientation = _ORIENTATIONS.get((a, b, c, d))
    return b"II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, orientation, 0) if orientation else b""


def with_exif(image: bytes, exif: bytes) -> bytes:
    """Insert EXIF data into a file. One of another kind comes back as it is."""
    kind, mark = _TWINS["EXIF data"][_format(image)]
    return _with_chunks(image, [(kind, mark + exif)]) if exif and image.startswith(SIGNATURES) else image


def names(image: bytes) -> set[str]:
    found = {_twin(image, kind, body) or _OTHERS.get(kind, "") for kind, body in _portable(image)} - {""}
    found |= (
        {"XMP", "the video or pictures appended to it"} if any(map(_points_past_the_end, _chunks(image))) else set()
    )
    has_more = any((kind, body[:4]) == _FURTHER_PICTURES for kind, body in _chunks(image))
    return found | ({"further pictures, such as a gain map"} if has_more else set())


def tags(image: bytes) -> dict[str, str]:
    """Return the date and the place that the EXIF data states."""
    if not (data := exif_of(image)):
        return {}
    from PIL import Image

    found: dict[str, str] = {}
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # On damage, Pillow raises nearly every kind.
        exif = Image.Exif()
        exif.load(data)
        found |= date_tags(re.sub(r"\D", "", str(exif.get_ifd(_EXIF_DETAILS).get(_TAKEN))))
        gps = exif.get_ifd(_GPS)
        angles = (sum(float(part) / 60**n for n, part in enumerate(gps[tag][:3])) for tag in (2, 4))
        found |= place_tags(*(-x if gps.get(tag) in ("S", "W") else x for x, tag in zip(angles, (1, 3), strict=True)))
    return found


def carried(image: bytes, original: bytes, _labels: Mapping[str, str]) -> bytes:
    """Return the image with the original's chunks. From another format it takes EXIF data and XMP."""
    new, old, chunks = _format(image), _format(original), list(_portable(original))
    if new == old:
        return _with_chunks(image, chunks)
    twins = ((_TWINS[name], body) for kind, body in chunks if (name := _twin(original, kind, body)))
    return _with_chunks(image, [(x[new][0], x[new][1] + body[len(x[old][1]) :]) for x, body in twins])


def _format(image: bytes) -> int:
    return next((place for place, signature in enumerate(SIGNATURES) if image.startswith(signature)), 0)


def _points_past_the_end(chunk: tuple[bytes, bytes]) -> bool:
    """Tell whether this is the XMP of a motion photo or a gain map, which would be false without them."""
    return chunk[0] == _EXIF_MARKER and re.search(b"Camera:MicroVideoOffset|Container:Directory", chunk[1]) is not None


def _twin(image: bytes, kind: bytes, body: bytes) -> str:
    starts = ((name, *marks[_format(image)]) for name, marks in _TWINS.items())
    return next((name for name, own_kind, mark in starts if kind == own_kind and body.startswith(mark)), "")


def _portable(image: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the chunks that stay true of a changed picture. PNG marks them by two small letters in their kinds."""
    for kind, body in islice(_chunks(image), _MOST_CHUNKS):
        if kind in _PORTABLE_MARKERS and (body.startswith(_ENCODERS_COMMENTS) or _points_past_the_end((kind, body))):
            continue
        if kind in _PORTABLE_MARKERS or re.fullmatch(b"[a-z][A-Za-z][A-Z][a-z]|EXIF|XMP ", kind):
            yield kind, body.removeprefix(_EXIF_MARK) if kind == b"EXIF" else body


def _with_chunks(image: bytes, chunks: list[tuple[bytes, bytes]]) -> bytes:
    """Insert chunks after a file's header, in place of its own statement of the resolution if they have one."""
    if image.startswith(_WEBP):
        return _webp_with(image, chunks) if chunks else image
    is_jpeg, kinds = image.startswith(_JPEG), {kind for kind, _ in chunks}
    if is_jpeg:
        chunks = [(kind, body) for kind, body in chunks if 2 + len(body) <= _LARGEST_JPEG_SEGMENT]
    for kind, body in islice(_chunks(image), 8):
        if kind in kinds & {b"pHYs", b"\xff\xe0"}:
            image = image.replace(_chunk(kind, body), b"", 1)
    start = len(_JPEG) if is_jpeg else _PNG_HEADER_END
    return image[:start] + b"".join(_chunk(*each) for each in chunks) + image[start:]


def _webp_with(image: bytes, chunks: list[tuple[bytes, bytes]]) -> bytes:
    """Append chunks to a WebP, whose extended header must announce them."""
    own = dict(islice(_chunks(image), _MOST_CHUNKS))
    header = own.pop(b"VP8X", b"") or _webp_header(own)
    own |= {kind: body for kind, body in chunks if kind in _WEBP_FLAGS}
    flags = reduce(or_, (_WEBP_FLAGS.get(kind, 0) for kind in own), header[0])
    whole = {b"VP8X": bytes([flags]) + header[1:]} | own
    body = b"WEBP" + b"".join(k + len(x).to_bytes(4, "little") + x + bytes(len(x) % 2) for k, x in whole.items())
    return _WEBP + len(body).to_bytes(4, "little") + body


def _webp_header(chunks: Mapping[bytes, bytes]) -> bytes:
    """Return the extended header for a simple WebP, from the size that its lossless or lossy picture states."""
    if b"VP8L" in chunks:
        bits = int.from_bytes(chunks[b"VP8L"][1:5], "little")
        flags, sides = _WEBP_FLAGS[b"ALPH"] * (bits >> 28 & 1), [bits & 0x3FFF, bits >> 14 & 0x3FFF]
    else:
        bits = int.from_bytes(chunks.get(b"VP8 ", b"")[6:10], "little")
        flags, sides = 0, [bits - 1 & 0x3FFF, (bits >> 16) - 1 & 0x3FFF]
    return flags.to_bytes(4, "little") + b"".join(side.to_bytes(3, "little") for side in sides)


def _chunk(kind: bytes, body: bytes) -> bytes:
    if len(kind) == 2:
        return kind + (2 + len(body)).to_bytes(2) + body
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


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
    """Yield the kind and the body of each chunk of a PNG or WebP, or of a JPEG's segments before the picture."""
    if image.startswith(_PNG):
        at = len(_PNG)
        while at < len(image):
            end = at + 8 + int.from_bytes(image[at : at + 4])
            yield image[at + 4 : at + 8], image[at + 8 : end]
            at = end + 4
    elif image.startswith(_WEBP) and image[8:12] == b"WEBP":
        at = 12
        while at < len(image):
            end = at + 8 + int.from_bytes(image[at + 4 : at + 8], "little")
            yield image[at : at + 4], image[at + 8 : end]
            at = end + end % 2
    elif image.startswith(_JPEG):
        at = len(_JPEG)
        while at < len(image) and image[at : at + 2] != _SCAN_MARKER:
            end = at + 2 + int.from_bytes(image[at + 2 : at + 4])
            yield image[at : at + 2], image[at + 4 : end]
            at = end
