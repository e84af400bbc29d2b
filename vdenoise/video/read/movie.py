"""Frame-exact reading of compressed video, from its file or from packets that were sent along."""

from __future__ import annotations

import logging
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from itertools import chain, islice, pairwise

import av
import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.labels import TIMECODE, labels_in
from vdenoise.video.format.libav import reading
from vdenoise.video.format.messages import Message
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import PROGRESSIVE, field_order_of
from vdenoise.video.read.clock import BROADCAST_DEMUXERS, ClockMap
from vdenoise.video.read.decoding import Decoder, PacketData, is_intra, video_packets
from vdenoise.video.read.demuxing import DemuxSettings, only_video
from vdenoise.video.read.format_changes import FormatRun, FrameFormat, change_notices, common_info, conformed
from vdenoise.video.read.index import FrameIndex
from vdenoise.video.read.scan import AudioParameters
from vdenoise.video.read.source import SALVAGE_HINT, FileSource, Source
from vdenoise.video.read.track_boxes import FileBoxes, read_boxes

# A frame's second field comes in a later packet, and so may the B-frames that DivX packs with their reference.
_SPARE_PACKETS = 8
# A seek lands only near its target, and a parser may need a frame or two to synchronise.
_SEEK_LEADS_IN_SECONDS = (0, 2)
_SEEK_LEADS_IN_BYTES = (0, 1 << 20)
_MOST_HELD_BACK = 16  # Frames, by H.264's decoder. Each thread takes one of them.
_EXACT_ON_THREADS = ("h264", "hevc")  # For intact frames. How damage is hidden depends on the threads' timing.


@dataclass(kw_only=True, eq=False, repr=False)
class _Compressed(Source):
    """A source of packets. Seeks and keyframe flags are not trusted: each frame must come from its indexed packet."""

    decoder: Decoder
    index: FrameIndex
    salvage: bool
    format_runs: tuple[FormatRun, ...] = ()

    @abstractmethod
    def _packets(self, first: int, stop: int) -> Generator[PacketData, None, None]: ...

    def on_threads(self, threads: int) -> Source:
        if self.decoder.name not in _EXACT_ON_THREADS or self.salvage:
            return self
        threads = max(min(threads, _MOST_HELD_BACK - self.decoder.settings.get("reorder_depth", 0)), 1)
        return replace(self, decoder=replace(self.decoder, threads=threads))

    def _read(self, start: int, stop: int) -> Iterator[Picture]:
        for picture, frame in self._frames(start, stop):
            fields = self.fields
            if frame.interlaced_frame and fields and not fields.given and fields.order_at(picture.index) == PROGRESSIVE:
                remedy = "--field-order tff or bff filters all by field"
                _warn_once(f"a few interlaced frames of {self.name} are filtered and flagged as progressive; {remedy}")
            yield picture

    def read_flagged(self, start: int, stop: int) -> Iterator[tuple[Picture, int]]:
        return ((picture, field_order_of(frame)) for picture, frame in self._frames(start, stop))

    def entry_before(self, frame: int) -> int:
        entries = self.index.entry_frames.values
        return int(entries[np.searchsorted(entries, frame, side="right") - 1])

    def keyframe_before(self, frame: int) -> Picture:
        """Decode one packet alone. In a stream, its frame comes out only some packets later."""
        entry = next(self.index.entries_before(frame))
        shown = np.flatnonzero(self.index.order.values == entry)
        with reading(self.name), closing(self._packets(entry, entry + 1)) as packets:
            decoded = [] if self.interlaced else list(self.decoder.decode(self.index.with_headers(packets)))
        if len(shown) == len(decoded) == 1 and is_intra(decoded[0]) and not decoded[0].is_corrupt:
            return self._with_fields(self._picture(int(shown[0]), decoded[0]))
        return super().keyframe_before(frame)

    def _frames(self, start: int, stop: int) -> Iterator[tuple[Picture, av.VideoFrame]]:
        index = start
        try:
            with reading(self.name):
                _, frames = self._start_decoding(start, stop)
                for index in range(start, stop):
                    frame = next(frames, None)
                    if frame is None or (frame.is_corrupt and not self.salvage):
                        raise self._damage_at(index)
                    yield self._picture(index, frame), frame
        except InputError:
            if self.decoder.threads == 1:
                raise
            # On threads, a bad packet can take intact frames with it.
            yield from replace(self, decoder=replace(self.decoder, threads=1))._frames(index, stop)

    def for_range(self, frames: range) -> Source:
        return replace(self, info=common_info(self.info, self.format_runs, frames))

    def size_changes(self) -> tuple[int, ...]:
        return tuple(new.start for old, new in pairwise(self.format_runs) if new.format.size != old.format.size)

    def change_notices(self, frames: range) -> Iterator[str]:
        return change_notices(self.info, self.format_runs, frames)

    def _picture(self, index: int, frame: av.VideoFrame) -> Picture:
        place = bisect_right(self.format_runs, index, key=lambda run: run.start)
        fmt = self.format_runs[place - 1].format if place else FrameFormat.of(self.info)
        if fmt.coding == self.info.coding and self.info.fits(frame):
            return self.info.picture(index, frame, self.name)
        if not self.format_runs and not self.decoder.alpha:  # The packets' headers did not announce this change.
            kind = f"{frame.width}x{frame.height} {frame.format.name}"
            _warn_once(f"{self.name} has frames of {kind}; they are converted to match the first")
        return conformed(index, frame, fmt, self.info)

    def _piece(self, start: int, stop: int) -> Source:
        with reading(self.name):
            packets = self._packets(self._start_decoding(start, start + 1)[0], self._packet_stop(start, stop))
            common = {each.name: getattr(self, each.name) for each in fields(_Compressed)}
            return _EmbeddedPackets(**common, packets=tuple(packets), held=range(start, stop))

    def _start_decoding(self, start: int, stop: int) -> tuple[int, Iterator[av.VideoFrame]]:
        """Return the nearest packet from which `start` really decodes, and the frames from `start` on."""
        order = self.index.order.values
        for entry in self.index.entries_before(start):
            earlier: list[int | None] = []
            frames = self._decode(entry, start, stop, earlier)
            first = next(frames, None)
            if first is not None and (self.salvage or not first.is_corrupt):
                return entry, chain([first], frames)
            if start and order[start - 1] in earlier:  # Decoding was under way, so starting earlier is no help.
                break
        raise self._damage_at(start)

    def _decode(self, entry: int, start: int, stop: int, earlier: list[int | None]) -> Iterator[av.VideoFrame]:
        """Yield the frames from `start` until one is missing. Intact frames before them are noted in `earlier`."""
        order = self.index.order.values
        index = start
        while index and order[index - 1] == order[start]:  # One packet can hold several frames.
            index -= 1
        wanted = set(order[start:stop].tolist())
        with closing(self._packets(entry, self._packet_stop(start, stop))) as packets:
            for frame in self.decoder.decode(self.index.with_headers(packets)):
                if entry and frame.pts == entry and not is_intra(frame):
                    earlier.clear()
                    return
                if frame.pts not in wanted:
                    earlier += [] if frame.is_corrupt else [frame.pts]
                    continue
                if frame.pts != order[index]:
                    return
                if index >= start:
                    yield frame
                if (index := index + 1) == stop:
                    return

    def _packet_stop(self, start: int, stop: int) -> int:
        is_all_keyframes = len(self.index.entries.values) == self.frames
        return int(self.index.order.values[start:stop].max()) + 1 + (1 if is_all_keyframes else _SPARE_PACKETS)

    def _damage_at(self, frame: int) -> InputError:
        hint = "" if self.salvage else f"; {SALVAGE_HINT}"
        return InputError(f"{self.name} is damaged at frame {frame} ({self.seconds(frame):.2f} s){hint}")


@dataclass(kw_only=True, eq=False, repr=False)
class _EmbeddedPackets(_Compressed):
    packets: tuple[PacketData, ...]
    held: range

    def visible(self) -> bool:
        return True

    def _packets(self, first: int, stop: int) -> Generator[PacketData, None, None]:
        yield from (packet for packet in self.packets if first <= packet.number < stop)

    def _check_range(self, start: int, stop: int) -> None:
        if not self.held.start <= start <= stop <= self.held.stop:
            raise IndexError(f"frames {start} to {stop} are not in this piece of {self.name}, {self.held}")


@dataclass(kw_only=True, eq=False, repr=False)
class Movie(_Compressed, FileSource):
    """A file that FFmpeg demuxes: a video, or a single image.

    Attributes:
        stream: The index of the stream that is denoised.
        demuxer: FFmpeg's name for the container.
        audio_formats: The formats of each audio stream that has more than one.
        stream_sizes: The bytes of each other stream that plays along.
        is_stopped: Whether the file may end in the middle of a packet.
        tags: The file's own, and the labels that only a stream of it has.
        video_tags: Those of the stream that is denoised, but for its title.
        messages: The first of each kind of message inside the frames, by its name.
    """

    stream: int
    demuxer: str
    demuxing: DemuxSettings
    clock: ClockMap
    audio_formats: dict[int, tuple[AudioParameters, ...]] = field(default_factory=dict)
    stream_sizes: dict[int, int] = field(default_factory=dict)
    is_stopped: bool = False
    tags: dict[str, str] = field(default_factory=dict)
    video_tags: dict[str, str] = field(default_factory=dict)
    messages: dict[str, Message] = field(default_factory=dict)

    def share_of_size(self, frames: range) -> float:
        sizes = self.index.sizes.values
        return float(sizes[frames.start : frames.stop].sum() / sizes.sum())

    def timecode(self) -> str | None:
        return labels_in(self.tags).get(TIMECODE)

    @cached_property
    def boxes(self) -> FileBoxes:
        with reading(self.name):
            return read_boxes(self.file.path) if self.demuxer == "mov" else FileBoxes()

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "boxes"}  # They can be large.

    def image_file(self, frame: int) -> bytes:
        with reading(self.name):
            return self.file.path.read_bytes() if self.frames == 1 else b""

    def is_whole(self, frame: int) -> bool:
        """Tell whether a frame decodes, and is all there."""
        with reading(self.name), suppress(InputError):
            entry, frames = self._start_decoding(frame, frame + 1)
            return self.info.codec != "hevc" or self._ignores_what_follows(entry, frame, next(frames))
        return False

    def _ignores_what_follows(self, entry: int, index: int, frame: av.VideoFrame) -> bool:
        """Tell whether bytes appended to a frame leave it unchanged. HEVC's decoder reads past a cut slice's end."""
        number = int(self.index.order.values[index])
        packets = self.index.with_headers(self._packets(entry, number + 1))
        if self.demuxer not in (*BROADCAST_DEMUXERS, "hevc"):  # Other containers state each packet's length.
            return True
        longer = (each._replace(data=each.data + b"\xaa" * 64 * (each.number == number)) for each in packets)
        others = [self._picture(index, other) for other in self.decoder.decode(longer) if other.pts == number]
        return all(all(map(np.array_equal, each.samples, self._picture(index, frame).samples)) for each in others)

    def stored(self, frames: range) -> Iterator[PacketData]:
        """Yield the packets of these frames, in the file's order."""
        return self.packets(set(self.index.order.values[frames.start : frames.stop].tolist()))

    def packets(self, numbers: Collection[int]) -> Iterator[PacketData]:
        return (packet for packet in self._packets(min(numbers), max(numbers) + 1) if packet.number in numbers)

    def packets_from(self, entry: int, count: int) -> Generator[PacketData, None, None]:
        """Yield the packets for a decoder that starts at one of the index's entries."""
        with closing(self._packets(entry, entry + count)) as packets:
            yield from self.index.with_headers(packets)

    def _packets(self, first: int, stop: int) -> Generator[PacketData, None, None]:
        self.file.require_same()
        # Elsewhere FFmpeg makes up some of the times that a seek is checked by, from what its decoder has told it.
        stores_times = self.demuxer in ("mov", "matroska") and self.decoder.name in ("h264", "hevc", "av1", "vp9")
        with self.demuxing.open(packets_only=stores_times) as container:
            if (found := self._seek(container, first)) is not None:
                yield from _numbered(*found, first, stop)
                return
        with self.demuxing.open(packets_only=True) as container:  # Only reopening is sure to reach the first packet.
            yield from _numbered(0, video_packets(container, only_video(container, self.stream)), first, stop)

    def _seek(self, container: av.container.InputContainer, first: int) -> tuple[int, Iterator[av.Packet]] | None:
        """Seek to a packet no later than `first`. Return its number and the packets from it on, or None on failure."""
        stream = only_video(container, self.stream)
        for number, pts, position, size in islice(self.index.seek_points_before(first), 3):
            for seconds, size_before in zip(_SEEK_LEADS_IN_SECONDS, _SEEK_LEADS_IN_BYTES, strict=True):
                with suppress(av.FFmpegError):
                    if self.demuxer in BROADCAST_DEMUXERS:  # A search by time loses its way where the clock jumps.
                        container.seek(max(0, position - size_before), unsupported_byte_offset=True)
                    else:
                        container.seek(pts - int(seconds / self.timeline.time_base), stream=stream)
                    packets = video_packets(container, stream)
                    packet = next((packet for packet in packets if (packet.pos or 0) >= position), None)
                    if packet is not None and (packet.pts, packet.pos, packet.size) == (pts, position, size):
                        return number, chain([packet], packets)
        return None


@cache
def _warn_once(text: str) -> None:
    logging.getLogger("vdenoise").warning("%s", text)


def _numbered(number: int, packets: Iterator[av.Packet], first: int, stop: int) -> Iterator[PacketData]:
    return (PacketData.of(*each) for each in islice(enumerate(packets, number), first - number, stop - number))
