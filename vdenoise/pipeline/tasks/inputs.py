"""Opening an input, and choosing its frames."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from vdenoise.pipeline.engine.memory import ROOM_TO_READ, Room
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.video import Source, open_source
from vdenoise.video.format.fields import order_named
from vdenoise.video.read.header import read_header

Name = str | os.PathLike[str]


@dataclass(frozen=True)
class InputOptions:
    """Which frames of an input to take, and how."""

    start: int | str | None = None
    end: int | str | None = None
    salvage: bool = False
    frame_rate: float | str | None = None
    field_order: str | None = None

    def __post_init__(self) -> None:
        order_named(self.field_order)


@contextmanager
def opened(name: Name, input_options: InputOptions, room: Room = ROOM_TO_READ) -> Iterator[Source]:
    if header := read_header(name):
        is_whole = input_options.start is None and input_options.end is None
        room.check(name, Raster(header.shapes, header.layout.family), header.frames if is_whole else 1)
    with closing(open_source(name, salvage=input_options.salvage, frame_rate=input_options.frame_rate)) as source:
        early = source.notices
        _announce(early)
        yield source
        _announce(source.notices[len(early) :])  # A pipe's damage shows only at its end.


def _announce(notices: Iterable[str]) -> None:
    for notice in notices:
        logging.getLogger("vdenoise").warning("%s", notice)


def chosen_frames(source: Source, input_options: InputOptions) -> range:
    frames = source.frame_range(input_options.start, input_options.end)
    for option, place in (("--start", input_options.start), ("--end", input_options.end)):
        if place is not None and (reading := source.place(place, option)[1]):
            logging.getLogger("vdenoise").info("%s", reading)
    source.release(frames.start)
    return frames
