"""The carrying over of what travels inside each frame: messages such as captions, and DV's date and timecode."""

from collections.abc import Iterator

from vdenoise.video.format.messages import CODECS, GROUP_CAPTIONS, Message, with_messages
from vdenoise.video.read.camcorder import with_dv_picture
from vdenoise.video.read.frame_messages import frame_messages
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.plan import OutputPlan

_NO_TEXT = b"\xfc\x80\x80"


class FrameData:
    """The source's data for each frame of a plan. `load` a segment's frames, in order, and then `add_to` each packet.

    A `trial` has one frame, which gets a message of each kind that the source has anywhere.
    """

    def __init__(self, plan: OutputPlan, source: Source, *, trial: bool = False) -> None:
        self._codec, self._movie, self._trial = plan.encoding.encoder.codec, None, trial
        self._messages: Iterator[tuple[int, list[Message]]] = iter(())
        self._loaded: dict[int, list[Message]] = {}
        self._originals: Iterator[bytes] = iter(())
        if isinstance(source, Movie):
            is_dv = source.info.codec == self._codec == "dvvideo" and source.layout == plan.encoding.info.layout
            self._movie = source if is_dv or (source.messages and self._codec in CODECS) else None
            self._messages = frame_messages(source, plan.frames)

    def __bool__(self) -> bool:
        return self._movie is not None

    def load(self, frames: range) -> None:
        if self._movie and self._codec == "dvvideo":
            self._originals = (packet.data for packet in self._movie.stored(frames))
        elif self._movie and self._trial:
            kinds = self._movie.messages.values()
            self._loaded = {0: [Message.of_captions(_NO_TEXT) if x.kind == GROUP_CAPTIONS else x for x in kinds]}
        elif self._movie:
            self._loaded = dict(next(self._messages) for _ in frames)

    def add_to(self, packet: bytes, frame: int, length: int = 0) -> bytes:
        """Return the frame's packet with its data. `length` is the size of the lengths before the packet's units."""
        if self._codec == "dvvideo":
            return with_dv_picture(next(self._originals, b""), packet)
        return with_messages(packet, self._loaded[frame], self._codec, length) if self._loaded[frame] else packet
