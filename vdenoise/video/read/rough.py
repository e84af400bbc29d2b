"""Reading a video by its timestamps alone, to show something while its index is being made."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, dropwhile, islice
from math import ceil

import av

from vdenoise.errors import InputError
from vdenoise.video.format.libav import PACKETS_ONLY, open_input, reading
from vdenoise.video.format.picture import Picture
from vdenoise.video.read.decoding import Decoder, PacketData, video_packets
from vdenoise.video.read.demuxing import only_video
from vdenoise.video.read.format_changes import FrameFormat, conformed
from vdenoise.video.read.source import FileSource

_SEEK_LEADS = (0, 1, 4, 16)  # Seconds. In some containers a seek lands past the keyframe before its target.


@dataclass(kw_only=True, eq=False, repr=False)
class RoughMovie(FileSource):
    """A video whose length and frame numbers are estimates. It is for looking at, and never for a run.

    Attributes:
        first_tick: The timestamp of the first frame.
    """

    stream: int
    decoder: Decoder
    first_tick: int
    ticks_per_frame: Fraction

    def entry_before(self, frame: int) -> int:
        with reading(self.name), closing(self._packets_from(frame)) as packets:
            return min(max(next((packet.number for packet in packets), frame), 0), frame)

    def keyframe_before(self, frame: int) -> Picture:
        with reading(self.name), closing(self._packets_from(frame)) as packets:
            for decoded in self.decoder.decode(islice(packets, 1 + self.interlaced)):
                return self._picture(min(max(decoded.pts or 0, 0), frame), decoded)
        return super().keyframe_before(frame)

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        with reading(self.name), closing(self._packets_from(start)) as packets:
            frames, frame = self.decoder.decode(packets), None
            for frame in frames:
                if (frame.pts or 0) >= start:
                    break
            if frame is None:
                raise InputError(f"{self.name} has no picture near frame {start}")
            for index in range(start, stop):
                frame = frame if index == start else next(frames, frame)  # The stated length may be too long.
                yield self._picture(index, frame)

    def _picture(self, index: int, frame: av.VideoFrame) -> Picture:
        if self.info.fits(frame):
            return self.info.picture(index, frame, self.name)
        return conformed(index, frame, FrameFormat.of(self.info), self.info)

    def _packets_from(self, frame: int) -> Generator[PacketData, None, None]:
        """Yield the packets from a keyframe before this frame, each numbered as the frame at its time."""
        for lead in _SEEK_LEADS:
            with open_input(self.file.path, decoding=PACKETS_ONLY) as container:
                stream = only_video(container, self.stream)
                if (target := frame - round(lead * self.rate)) > 0:
                    with suppress(av.FFmpegError):
                        container.seek(self.first_tick + ceil(target * self.ticks_per_frame), stream=stream)
                packets = dropwhile(lambda packet: not packet.is_keyframe, video_packets(container, stream))
                numbered = (PacketData.of(self._number(packet, frame), packet) for packet in packets)
                if (first := next(numbered, None)) and (first.number <= frame or lead == _SEEK_LEADS[-1]):
                    yield from chain([first], numbered)
                    return

    def _number(self, packet: av.Packet, default: int) -> int:
        tick = packet.dts if packet.pts is None else packet.pts
        return default if tick is None else round((tick - self.first_tick) / self.ticks_per_frame)
