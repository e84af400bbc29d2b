"""The boxes that MP4 and QuickTime files are made of (ISO/IEC 14496-12). What is no box ends a list of them."""

import os
from collections.abc import Callable, Iterable, Iterator
from io import BytesIO
from itertools import islice
from typing import BinaryIO, NamedTuple

_MOST_SIBLINGS = 1 << 16
_NAMED_BY_CONTENT = {b"uuid": 16, b"colr": 4}  # Several of these can stand together; so many bytes tell them apart.


class Box(NamedTuple):
    kind: bytes
    body: bytes

    def __bytes__(self) -> bytes:
        return (8 + len(self.body)).to_bytes(4) + self.kind + self.body

    @property
    def identity(self) -> bytes:
        return self.kind + self.body[: _NAMED_BY_CONTENT.get(self.kind, 0)]


def walk(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """Yield the kind of each box of a file, and the position and the size of its body."""
    position, end = 0, file.seek(0, os.SEEK_END)
    while position + 8 <= end:
        file.seek(position)
        head = file.read(16)
        size, length = int.from_bytes(head[:4]) or end - position, 8
        if size == 1:
            size, length = int.from_bytes(head[8:]), 16
        if not length <= size <= end - position:
            return
        yield head[4:8], position + length, size - length
        position += size


def children(body: bytes) -> list[Box]:
    return [Box(kind, body[at : at + size]) for kind, at, size in islice(walk(BytesIO(body)), _MOST_SIBLINGS)]


def joined(boxes: Iterable[Box]) -> bytes:
    return b"".join(map(bytes, boxes))


def find(body: bytes, *path: bytes) -> bytes:
    """Return the body of the first box at this path, or no bytes."""
    for kind in path:
        body = next((box.body for box in children(body) if box.kind == kind), b"")
    return body


def merged(body: bytes, boxes: Iterable[Box]) -> bytes:
    """Return the body with these boxes at its end, in place of any like them."""
    boxes = list(boxes)
    replaced = {box.identity for box in boxes}
    return joined([*(box for box in children(body) if box.identity not in replaced), *boxes]) if boxes else body


def changed(body: bytes, path: tuple[bytes, ...], change: Callable[[bytes], bytes]) -> bytes:
    """Return the body with the box at this path changed. One that is missing is made, and an empty one removed."""
    if not path:
        return change(body)
    boxes = children(body)
    place = next((place for place, box in enumerate(boxes) if box.kind == path[0]), len(boxes))
    new = changed(boxes[place].body if place < len(boxes) else b"", path[1:], change)
    return joined([*boxes[:place], *[Box(path[0], new)] * bool(new), *boxes[place + 1 :]])
