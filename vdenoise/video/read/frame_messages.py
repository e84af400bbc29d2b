"""The messages inside a movie's frames, read from its packets without decoding them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from vdenoise.video.format.libav import reading
from vdenoise.video.format.messages import GROUP_CAPTIONS, MOST_TRIPLETS, Message, read_messages
from vdenoise.video.format.units import length_size
from vdenoise.video.read.movie import Movie

_FRAMES_AT_ONCE = 512
_FIELDS_A_SECOND = 60  # CEA-608 has two bytes in each.


def frame_messages(movie: Movie, frames: range) -> Iterator[tuple[int, list[Message]]]:
    """Yield each frame with its messages. Captions for a whole group of pictures are spread over its frames."""
    waiting, share = b"", 3 * min(math.ceil(_FIELDS_A_SECOND / movie.rate - 0.1), MOST_TRIPLETS)
    for start in range(frames.start, frames.stop, _FRAMES_AT_ONCE):
        part = range(start, min(start + _FRAMES_AT_ONCE, frames.stop))
        found = _by_frame(movie, part) if movie.messages else {}
        for frame in part:
            own = found.get(frame, [])
            waiting += b"".join(each.payload for each in own if each.kind == GROUP_CAPTIONS)
            paced, waiting = [Message.of_captions(waiting[:share])] * bool(waiting), waiting[share:]
            yield frame, [*(each for each in own if each.kind != GROUP_CAPTIONS), *paced]


def _by_frame(movie: Movie, frames: range) -> dict[int, list[Message]]:
    order = movie.index.order.values
    frame_of = {int(order[frame]): frame for frame in reversed(frames)}
    if movie.interlaced and movie.info.codec == "h264":  # A second field may be a packet of its own.
        others = set(order[max(frames.start - _FRAMES_AT_ONCE, 0) : frames.stop + _FRAMES_AT_ONCE].tolist())
        frame_of |= {number + 1: frame for number, frame in frame_of.items() if number + 1 not in others}
    length = length_size(movie.info.codec, movie.decoder.settings.get("extradata", b""))
    found: dict[int, list[Message]] = defaultdict(list)
    with reading(movie.name):
        for packet in movie.packets(frame_of.keys()):
            found[frame_of[packet.number]] += read_messages(memoryview(packet.data), movie.info.codec, length)
    return found
