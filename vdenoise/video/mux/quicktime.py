"""The boxes of an MP4 or MOV output that FFmpeg's muxer does not write.

As in Matroska, the video track is written with a padded title. Once the file is closed, the padding gives way to those
boxes, so that no sample has to move.
"""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from vdenoise.errors import OutputError
from vdenoise.video.format.boxes import Box, changed, children, find, joined, merged, walk
from vdenoise.video.format.labels import APPLE_PLACE, PLACE, REEL
from vdenoise.video.format.projection import projection_boxes
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.read.track_boxes import (
    DESCRIPTIONS,
    SPHERICAL_XML,
    DataTrack,
    FileBoxes,
    TrackBoxes,
    first_description,
    handler_of,
    track_number,
)

MUXER_OPTIONS = {"use_stream_ids_as_track_ids": "1"}
_SPARE_BYTES = 128  # For each track, since boxes need others around them.
_UNDEFINED_LANGUAGE, _TEXT = 0x55C4, 1


@dataclass(frozen=True)
class Additions:
    """The boxes to add to a file. Its tracks have the output's numbers, and `video` is that of the denoised one."""

    boxes: FileBoxes
    video: int
    reel: str = ""

    @classmethod
    def of(
        cls,
        source: FileBoxes,
        numbers: Mapping[int, int],
        video: int,
        info: StreamInfo,
        tags: Mapping[str, str],
        unusual: Mapping[str, str],
    ) -> Additions:
        """Take the source's boxes, and make boxes for what it states in other ways.

        Args:
            numbers: The output's number for each of the source's tracks that is written.
            tags: All of the output's tags; the `unusual` ones have no box of their own.
        """
        tracks = {new: _renumbered(source.tracks.get(old, TrackBoxes()), numbers) for old, new in numbers.items()}
        own = tracks.get(video, TrackBoxes())
        if not {box.identity for box in (*own.own, *own.scene)} & {SPHERICAL_XML, b"sv3d", b"st3d", b"vexu"}:
            own = replace(own, scene=(*own.scene, *projection_boxes(info)))
        user = _unless_there(source.user, Box(b"\xa9xyz", _text(tags[PLACE])) if PLACE in tags else None)
        movie = _unless_there(source.movie, _key_list(unusual) if unusual else None)
        return cls(replace(source, movie=movie, user=user, tracks=tracks | {video: own}), video, tags.get(REEL, ""))

    def with_timecode(self, old: str, new: str) -> Additions:
        """Change the timecode wherever a box spells it out, as in XMP. Its length stays, and so all else does."""
        before, after = (re.findall(rb"\d+", text.encode(errors="replace")) for text in (old, new))
        if old == new or [*map(len, before)] != [*map(len, after)] or len(before) != 4:
            return self
        pattern, spelling = re.compile(b"([:;])".join(before)), rb"%b\g<1>%b\g<2>%b\g<3>%b" % tuple(after)

        def moved(boxes: Iterable[Box]) -> tuple[Box, ...]:
            return tuple(Box(kind, pattern.sub(spelling, body)) for kind, body in boxes)

        old_boxes = self.boxes
        new_boxes = replace(
            old_boxes, top=moved(old_boxes.top), movie=moved(old_boxes.movie), user=moved(old_boxes.user)
        )
        return replace(self, boxes=new_boxes)

    def reserve_room(self, metadata: dict[str, str]) -> None:
        """Pad the title in the video stream's metadata. Call this before the header is written."""
        if self._room:
            metadata["title"] = metadata.get("title", "") + " " * self._room

    def fill_in(self, path: Path) -> None:
        with path.open("r+b") as file:
            if self._room:
                position, size = next(((at, size) for kind, at, size in walk(file) if kind == b"moov"), (0, 0))
                file.seek(position)
                movie = self._amended(file.read(size))
                if len(movie) + 8 > size:
                    raise OutputError(f"cannot finish {path}: its header was damaged while it was written")
                file.seek(position)
                file.write(movie + bytes(Box(b"free", bytes(size - len(movie) - 8))))
            file.seek(0, os.SEEK_END)
            file.write(joined(self.boxes.top))

    @cached_property
    def _room(self) -> int:
        tracks = self.boxes.tracks.values()
        boxes = [*self.boxes.movie, *self.boxes.user, *(box for x in tracks for box in (*x.own, *x.user, *x.scene))]
        size = len(joined(boxes)) + len(_bytes(self.reel))
        for data in filter(None, (track.data for track in tracks)):
            size += len(data.handler + data.descriptions + data.references + joined(data.header))
        return size and size + _SPARE_BYTES * (len(tracks) + 2)

    def _amended(self, movie: bytes) -> bytes:
        movie = joined(Box(kind, self._track(body) if kind == b"trak" else body) for kind, body in children(movie))
        return merged(changed(movie, (b"udta",), partial(merged, boxes=self.boxes.user)), self.boxes.movie)

    def _track(self, track: bytes) -> bytes:
        number, handler = track_number(track), handler_of(track)
        added = self.boxes.tracks.get(number, TrackBoxes())
        if number == self.video:
            track = changed(track, (b"udta", b"name"), lambda title: title[: -self._room])
        scene = [Box(b"name", _text(self.reel, 0))] if handler == b"tmcd" and self.reel else added.scene
        if scene:
            track = changed(track, DESCRIPTIONS, partial(_with_extensions, handler=handler, boxes=scene))
        if added.data:
            track = _described(track, added.data)
        return merged(changed(track, (b"udta",), partial(merged, boxes=added.user)), added.own)


def _described(track: bytes, data: DataTrack) -> bytes:
    """Make a track of anonymous data the kind of track that its samples came from."""
    information = children(find(changed(track, DESCRIPTIONS, lambda _: data.descriptions), b"mdia", b"minf"))
    tables = [box for box in information if box.kind in (b"dinf", b"stbl")]
    track = changed(track, (b"mdia", b"minf"), lambda _: joined([*data.header, *tables]))
    return changed(changed(track, (b"mdia", b"hdlr"), lambda _: data.handler), (b"tref",), lambda _: data.references)


def _with_extensions(descriptions: bytes, handler: bytes, boxes: Iterable[Box]) -> bytes:
    kind, fields, extensions = first_description(descriptions, handler)
    return descriptions[:8] + joined([Box(kind, fields + merged(extensions, boxes)), *children(descriptions[8:])[1:]])


def _renumbered(track: TrackBoxes, numbers: Mapping[int, int]) -> TrackBoxes:
    """Return the track with its references to the output's tracks. Those to a track that is gone go too."""
    if track.data is None:
        return track
    references = []
    for kind, body in children(track.data.references):
        old = (int.from_bytes(body[at : at + 4]) for at in range(0, len(body), 4))
        if new := b"".join(numbers[each].to_bytes(4) for each in old if each in numbers):
            references.append(Box(kind, new))
    return replace(track, data=replace(track.data, references=joined(references)))


def _unless_there(boxes: tuple[Box, ...], box: Box | None) -> tuple[Box, ...]:
    return boxes if box is None or any(each.kind == box.kind for each in boxes) else (*boxes, box)


def _key_list(tags: Mapping[str, str]) -> Box:
    """Return QuickTime's list of keys and values. FFmpeg would put it in the user data, where Apple does not look."""
    apple = {key: APPLE_PLACE if key.lower() == APPLE_PLACE.lower() else key.lower() for key in tags}
    names = [apple[key] if apple[key].startswith("com.") and key.isupper() else key for key in tags]  # From Matroska.
    keys = len(names).to_bytes(8) + joined(Box(b"mdta", _bytes(name)) for name in names)
    values = (bytes(Box(b"data", struct.pack(">2I", _TEXT, 0) + _bytes(value))) for value in tags.values())
    items = joined(Box(number.to_bytes(4), value) for number, value in enumerate(values, 1))
    return Box(b"meta", joined([Box(b"hdlr", bytes(8) + b"mdta" + bytes(14)), Box(b"keys", keys), Box(b"ilst", items)]))


def _text(text: str, language: int = _UNDEFINED_LANGUAGE) -> bytes:
    data = _bytes(text)[:0xFFFF]
    return struct.pack(">2H", len(data), language) + data


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
