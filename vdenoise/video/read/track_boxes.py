"""The boxes of an MP4 or MOV file that a muxer would not write again: makers' headers, tags and data tracks.

Any box that is not known to describe the old file's make-up stays true of the new one, and is taken as it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from vdenoise.video.format.boxes import Box, children, find, walk

DESCRIPTIONS = (b"mdia", b"minf", b"stbl", b"stsd")
_PADDING = {b"free", b"skip", b"wide", b"junk", b"JUNK", bytes(4)}
_OF_THE_OLD_FILE = _PADDING | {
    *(b"ftyp", b"mdat", b"moov", b"moof", b"mfra", b"sidx", b"ssix", b"styp", b"emsg", b"prft", b"pdin", b"pnot"),
    *(b"PICT", b"mvhd", b"trak", b"mvex", b"iods", b"cmov", b"pssh", b"chpl", b"hnti", b"hinf", b"hinv"),
    b"uuid" + bytes.fromhex("50524f4621d24fcebb88695cfac9c740"),  # Sony's list of the codecs and bit rates.
}
# These would be false in another file, and users would miss them.
_NOT_PORTABLE = {
    b"gps ": "the dashcam's GPS log",  # It lists positions in the file.
    b"uuid" + bytes.fromhex("d8fec3d61b0e483c92975828877ec481"): "the content credentials (C2PA)",
}
# Most boxes in a sample description configure the codec. These describe the scene.
_OF_THE_SCENE = {b"st3d", b"sv3d", b"vexu", b"hfov", b"logs", b"amve", b"SA3D", b"SAND", b"colrprof", b"colrrICC"}
SPHERICAL_XML = b"uuid" + bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
# FFmpeg reads these as tags or side data, which are accounted for as such.
_READ_BY_FFMPEG = {b"meta", b"name", b"loci", b"kind", b"titl", b"auth", b"dscp", b"cprt", b"yrrc", b"gnre", b"perf"}
_READ_BY_FFMPEG |= {b"albm", b"FIRM", b"st3d", b"sv3d", b"vexu", b"hfov", b"amve", b"colrprof", SPHERICAL_XML}
_READ_BY_FFMPEG |= {b"colrrICC", b"WLOC", b"SelO", b"AllF", b"LOOP", b"tagc"}  # And players' own settings.
_TEXTS_READ = b"PRD PRJ ART aut alb chp cmt com cpy day dir dis ed1 enc fmt gen grp hst inf lyr mak mod nam ope prd prf"
_READ_BY_FFMPEG |= {b"\xa9" + kind for kind in (_TEXTS_READ + b" req src st3 swr too trk url wrn wrt xyz").split()}
_READ_BY_FFMPEG |= {b"\xa9TIM", b"\xa9TSC", b"\xa9TSZ"}  # Adobe's second statement of the timecode.
_WORDS = {
    b"uuid" + bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "XMP",
    b"XMP_": "XMP",
    b"SA3D": "ambisonics",
    b"logs": "the log curve",
}
_NO_DATA = {b"vide", b"soun", b"hint", b"tmcd"}
_RECOVERY_TRACK = b"fdsc"  # GoPro's list of the old file's packets.
_LARGEST_MOVIE, _MOST_CARRIED, _MOST_AT_THE_TOP = 1 << 28, 1 << 26, 256
_SHORTEST_TRAILER = 256
_VIDEO_FIELDS, _AUDIO_FIELDS = 78, {1: 44, 2: 64}  # The latter by the description's version; else 28.


@dataclass(frozen=True)
class TrackBoxes:
    """What a track has beside its samples.

    Attributes:
        own: Boxes of the track itself, `user` those of its user data, and `scene` those of its sample description.
        data: For a data track that can be carried, the boxes that say what its samples are.
    """

    own: tuple[Box, ...] = ()
    user: tuple[Box, ...] = ()
    scene: tuple[Box, ...] = ()
    data: DataTrack | None = None
    is_timecode: bool = False


@dataclass(frozen=True)
class DataTrack:
    """The bodies of a data track's handler, descriptions and references, and its media header."""

    handler: bytes
    descriptions: bytes
    references: bytes
    header: tuple[Box, ...]


@dataclass(frozen=True)
class FileBoxes:
    """The boxes at the top of a file, in its movie, in the movie's user data, and in each track by its number.

    Attributes:
        refused: Words for what no other file can hold.
    """

    top: tuple[Box, ...] = ()
    movie: tuple[Box, ...] = ()
    user: tuple[Box, ...] = ()
    tracks: dict[int, TrackBoxes] = field(default_factory=dict)
    refused: tuple[str, ...] = ()

    def names(self) -> list[str]:
        """Return short words for the boxes that no tag or side data stands for."""
        inner = [*self.movie, *self.user, *(box for x in self.tracks.values() for box in (*x.own, *x.user, *x.scene))]
        inner = [box for box in inner if box.identity not in _READ_BY_FFMPEG]
        return list(dict.fromkeys(map(_name, [*self.top, *inner])))


def read_boxes(path: Path) -> FileBoxes:
    top, movie, refused, room = list[Box](), b"", list[str](), _MOST_CARRIED

    def portable(boxes: Iterable[Box]) -> Iterator[Box]:
        nonlocal room
        for box in boxes:
            if box.identity in _NOT_PORTABLE or len(box.body) > room:
                refused.append(_NOT_PORTABLE.get(box.identity, f"the box {_name(box)}"))
            elif box.identity not in _OF_THE_OLD_FILE:
                room -= len(box.body)
                yield box

    with path.open("rb") as file:
        position = size = 0
        for kind, position, size in walk(file):
            file.seek(position)
            if kind == b"moov" and not movie and size <= _LARGEST_MOVIE:
                movie = file.read(size)
            elif kind not in _OF_THE_OLD_FILE and kind.isascii() and len(top) + len(refused) < _MOST_AT_THE_TOP:
                box = Box(kind, file.read(min(size, room + 1)))
                is_still = kind == b"meta" and box.body[20:24] == b"pict"  # AVIF's, which points into the old file.
                top += portable([] if is_still else [box])
        file.seek(position + size)
        if len(rest := file.read(_SHORTEST_TRAILER)) == _SHORTEST_TRAILER and rest[4:8] not in _OF_THE_OLD_FILE:
            refused.append("the data after the file's last box")  # As Insta360 stores its gyroscope's.
    tracks = {track_number(box.body): _track(box.body, portable) for box in children(movie) if box.kind == b"trak"}
    return FileBoxes(tuple(top), *_own_and_user(children(movie), portable), tracks, tuple(dict.fromkeys(refused)))


def track_number(track: bytes) -> int:
    header = find(track, b"tkhd")
    return int.from_bytes(header[20:24] if header[:1] == b"\1" else header[12:16])


def first_description(descriptions: bytes, handler: bytes) -> tuple[bytes, bytes, bytes]:
    """Split a track's first sample description into its kind, its fixed fields and its boxes."""
    kind, body = next(iter(children(descriptions[8:])), Box(b"", b""))
    if handler == b"tmcd":
        return kind, body[:26], body[26:]
    length = _VIDEO_FIELDS if handler == b"vide" else _AUDIO_FIELDS.get(int.from_bytes(body[8:10]), 28)
    return kind, body[:length], body[length:]


def handler_of(track: bytes) -> bytes:
    return find(track, b"mdia", b"hdlr")[8:12]


_Filter = Callable[[Iterable[Box]], Iterable[Box]]


def _own_and_user(boxes: list[Box], portable: _Filter) -> tuple[tuple[Box, ...], tuple[Box, ...]]:
    user = [each for box in boxes if box.kind == b"udta" for each in children(box.body) if not _is_signature(each)]
    return tuple(portable(box for box in boxes if box.kind != b"udta")), tuple(portable(user))


def _is_signature(box: Box) -> bool:
    """Tell whether a box says only that FFmpeg wrote the file, as it will say again."""
    kinds = [each.kind for each in children(find(box.body[4:], b"ilst"))] if box.kind == b"meta" else [box.kind]
    return kinds in ([b"\xa9too"], [b"\xa9swr"]) and b"Lavf" in box.body


def _track(track: bytes, portable: _Filter) -> TrackBoxes:
    handler, descriptions = handler_of(track), find(track, *DESCRIPTIONS)
    kind, _, extensions = first_description(descriptions, handler)
    boxes = children(extensions) if handler in (b"vide", b"soun") else []
    # That of MV-HEVC tells of a second view, which is not written.
    wanted = _OF_THE_SCENE - ({b"vexu"} if any(box.kind == b"lhvC" for box in boxes) else set())
    data = None
    if handler and handler not in _NO_DATA and kind != _RECOVERY_TRACK and len(children(descriptions[8:])) == 1:
        header = tuple(box for box in children(find(track, b"mdia", b"minf")) if box.kind not in (b"dinf", b"stbl"))
        data = DataTrack(find(track, b"mdia", b"hdlr"), descriptions, find(track, b"tref"), header)
    own, user = _own_and_user([box for box in children(track) if box.kind in (b"udta", b"meta", b"uuid")], portable)
    return TrackBoxes(own, user, tuple(portable(box for box in boxes if box.identity in wanted)), data, kind == b"tmcd")


def _name(box: Box) -> str:
    if box.kind == b"meta" and b"<NonRealTimeMeta" in box.body:
        return "Sony's XML"
    return _WORDS.get(box.identity) or "".join(filter(str.isprintable, box.kind.decode("latin-1"))).strip()
