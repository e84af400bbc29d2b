"""The writer that joins video segments into a movie file without decoding them."""

from __future__ import annotations

import struct
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import OutputContainer
from av.stream import Disposition, Stream

from vdenoise.errors import OutputError
from vdenoise.video.format.labels import TIMECODE
from vdenoise.video.format.libav import PACKETS_ONLY, open_input, open_output, open_trial_output, same_priority
from vdenoise.video.format.stream_info import DISPLAY_MATRIX
from vdenoise.video.format.timecode import later_timecode
from vdenoise.video.format.units import length_size
from vdenoise.video.mux import matroska, quicktime
from vdenoise.video.mux.captions import CaptionTrack
from vdenoise.video.mux.other_streams import OtherStreams, TimeRange
from vdenoise.video.mux.tags import cut_chapters, muxer_tags, still_true, unusual_tags
from vdenoise.video.read.decoding import PacketData, video_packets
from vdenoise.video.read.frame_messages import frame_messages
from vdenoise.video.read.inventory import tags_from
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.track_boxes import FileBoxes
from vdenoise.video.write.frame_data import FrameData
from vdenoise.video.write.frame_rate import FrameSlots, cut_at
from vdenoise.video.write.level_headers import LevelPatch
from vdenoise.video.write.segments import configure, counted_packets, describe, open_segment
from vdenoise.video.write.writers import Writer


class MovieWriter(Writer):
    """A movie that gets the segments' packets with the source's timestamps, and the source's other streams."""

    def _open(self) -> None:
        encoding, source, frames = self._encoding, self._source, self._plan.frames
        timeline, counts_frames = source.timeline, encoding.container.constant_rate
        self._slots = FrameSlots(timeline, frames, encoding.rate) if counts_frames else None
        self._count = self._repeats = 0
        self._time_range = TimeRange(
            cut_at(source, frames, encoding.container),
            timeline.time(frames.stop) if frames.stop < source.frames else None,
        )
        self._level_patch: LevelPatch | None = None
        self._video: Any = None
        self._others: OtherStreams | None = None
        self._captions: CaptionTrack | None = None
        self._additions: quicktime.Additions | None = None
        self._frame_data = FrameData(self._plan, source, trial=self._trial)
        self._last_dts: int | None = None

    def add(self, segment: Path, frames: range, *, stays: bool = False) -> None:
        with open_segment(segment, len(frames), packets_only=self._video is not None) as container:
            stream = container.streams.video[0]
            if self._video is None:
                self._start(stream)
            elif stream.codec_context.extradata != self._extradata:
                raise OutputError(f"the segment {segment} was encoded unlike the first; do all workers have one PyAV?")
            self._frame_data.load(frames)
            for coded, (shown, packet) in enumerate(counted_packets(container, len(frames), segment), frames.start):
                self._write(packet, coded, frames.start + shown)
        self._count += len(frames)

    def finish(self) -> None:
        if self._others and self._trial:  # The first second of the other streams shows whether they fit.
            self._others.write_until(self._source.timeline.time(0) + 1)
            self._others.flush()
        elif self._others:
            self._others.finish()
        if self._captions:
            self._captions.write_until(None)
        self.close()
        if self._additions:
            self._additions.fill_in(self._path)
        if self._encoding.container.is_matroska:
            rate = self._source.rate if self._source.timeline.is_constant() else None
            is_webm = self._encoding.container.muxer == "webm"
            matroska.fill_in(self._path, self._encoding.info, rate, is_webm=is_webm)
        if not self._trial:
            self._verify(self._count)

    def _verify(self, count: int) -> None:
        """Read the finished file back, since some muxers drop packets without a word."""
        with open_input(self._path, decoding=PACKETS_ONLY) as written:
            videos = [each for each in written.streams.video if not each.disposition & Disposition.attached_pic]
            found = sum(not packet.is_discard for packet in video_packets(written, videos[0]))
        if found - self._repeats != count:
            raise OutputError(f"the output came out with {found} frames instead of {count + self._repeats}; try .mkv")

    def _start(self, template: av.VideoStream) -> None:
        container, source = self._encoding.container, self._source
        opener = open_trial_output if self._trial else open_output
        self._output = self.enter_context(opener(self._path, container.muxer, dict(container.options)))
        self._extradata = template.codec_context.extradata
        # An H.264 or HEVC segment too short to reorder frames may be followed by one that does.
        reorders = self._encoding.encoder.codec in ("h264", "hevc") and self._encoding.options.get("bf") != "0"
        self._delay = max(template.codec_context.reorder_depth, 2 * reorders)
        written: dict[int, Stream] = {}
        if isinstance(source, Movie):
            source.file.require_same()
            self._others = OtherStreams(source, self._output, container, self._time_range)
            self.callback(self._others.source.close)
            written = self._add_all_streams(self._others, source, template)
        else:
            self._add_video(template)
        tags = still_true(tags_from(source, self._plan.frames.start), changed=self._is_cut)
        self._output.metadata.update(muxer_tags(tags, container.muxer))
        if container.is_quicktime:
            self._reserve_boxes(tags, written)
        elif container.is_matroska:
            matroska.state_stereo(self._video.metadata, self._encoding.info, is_webm=container.muxer == "webm")
            matroska.reserve_room(self._video.metadata)
        with same_priority():
            self._output.start_encoding()
        self._unit = Fraction(self._video.time_base)

    def _reserve_boxes(self, tags: dict[str, str], written: dict[int, Stream]) -> None:
        """Settle the boxes that the muxer will not write. `written` has the stream for each of the source's tracks."""
        source, unusual = self._source, unusual_tags(tags, self._encoding.container.muxer)
        for stream in self._output.streams:
            stream.id = stream.index + 1
        self._output.container_options.update(quicktime.MUXER_OPTIONS)
        boxes = source.boxes if isinstance(source, Movie) else FileBoxes()
        if isinstance(source, Movie) and source.demuxer == "mov":  # Its own boxes bring its tags along.
            unusual = {key: value for key, value in unusual.items() if key not in source.tags}
        numbers = {old: stream.id for old, stream in written.items()}
        additions = quicktime.Additions.of(boxes, numbers, self._video.id, self._encoding.info, tags, unusual)
        self._additions = additions.with_timecode(source.timecode() or "", tags.get(TIMECODE, ""))
        self._additions.reserve_room(self._video.metadata)

    def _add_all_streams(self, others: OtherStreams, movie: Movie, template: av.VideoStream) -> dict[int, Stream]:
        """Add the streams and the chapters, and return each stream by the ID of the source's."""
        source, video, written = others.source, movie.stream, {}
        mappings = {mapping.index: mapping for mapping in self._plan.mappings if mapping.action != "drop"}
        # Attachments go last, where Matroska's reader puts them anyway.
        for index in sorted(
            [video, *mappings], key=lambda each: (each in mappings and mappings[each].action == "attach", each)
        ):
            if index == video:
                self._add_video(template)
                written[source.streams[index].id] = self._video
                self._label(self._video, source.streams[index], reencoded=True)
            else:
                stream = others.add(mappings[index])
                written.setdefault(source.streams[index].id, stream)
                if mappings[index].action != "attach":
                    self._label(stream, source.streams[index], reencoded=mappings[index].action == "convert")
        if self._plan.caption_codec and not self._trial:
            self._add_captions(movie)
        span = self._time_range.start, self._time_range.end
        self._output.set_chapters(cut_chapters(source.chapters(), movie.clock, *span))
        return written

    def _add_captions(self, movie: Movie) -> None:
        frames, shift = self._plan.frames, self._time_range.shift
        captions = ((frame, b"".join(x.captions() for x in own)) for frame, own in frame_messages(movie, frames))
        codec = self._plan.caption_codec
        self._captions = CaptionTrack(
            self._output, codec, captions, lambda n: movie.timeline.time(n) - shift, frames.stop
        )

    def _add_video(self, template: av.VideoStream) -> None:
        encoding, timeline = self._encoding, self._source.timeline
        info, container = encoding.info, encoding.container
        if encoding.segment_muxer == "matroska" or encoding.encoder.codec in ("h264", "hevc"):
            self._video = self._output.add_stream_from_template(template, opaque=True)
            if self._level_patch:
                self._video.codec_context.extradata = self._level_patch.extradata
        else:  # A template loses the codec tag, which alone tells some codecs' pixel formats. An idle encoder sets it.
            self._video = self._output.add_stream(encoding.encoder.name)
            configure(self._video.codec_context, encoding)
        self._video.time_base = 1 / encoding.rate if container.constant_rate else timeline.time_base
        context = self._video.codec_context
        context.framerate, context.pix_fmt = encoding.rate, info.layout.name
        describe(context, info)
        if encoding.encoder.codec == "hevc" and container.is_quicktime:
            context.codec_tag = "hvc1"
        elif encoding.encoder.codec == "prores" and container.muxer == "mov":
            context.codec_tag = template.codec_context.codec_tag
        if container.muxer == "mp4" and encoding.encoder.codec == "ffv1" and info.coding.colour.range:
            _add_flag(self._output, "write_colr")  # FFV1 does not state its range, and MP4 only beside other tags.
        if DISPLAY_MATRIX in info.side_data:
            self._video.set_display_matrix(struct.unpack("9i", info.side_data[DISPLAY_MATRIX]))
        if container.is_matroska and not isinstance(self._source, Movie):
            self._video.disposition = Disposition.default

    def _label(self, stream: Stream, source: Stream, *, reencoded: bool) -> None:
        tags = still_true(source.metadata, changed=reencoded or self._is_cut)
        for key in [key for key in tags if key.lower() == TIMECODE]:
            tags[key] = later_timecode(tags[key], self._plan.frames.start, self._source.rate)
        stale = ("encoder", "alpha_mode") if reencoded else ()
        stream.metadata.update({key: value for key, value in tags.items() if key.lower() not in stale})
        stream.disposition = source.disposition & ~Disposition.multilayer if reencoded else source.disposition

    @property
    def _is_cut(self) -> bool:
        return self._time_range != TimeRange(None, None)

    def _write(self, packet: av.Packet, coded: int, shown: int) -> None:
        """Mux the packet that is `coded`th in the file and `shown`th on screen. It is decoded `_delay` frames early."""
        if self._level_patch and packet.is_keyframe:
            stored = PacketData.of(0, packet)
            packet = stored._replace(data=self._level_patch.keyframe(stored.data)).to_av()
        if self._frame_data:
            stored, length = PacketData.of(0, packet), length_size(self._encoding.encoder.codec, self._extradata or b"")
            packet = stored._replace(data=self._frame_data.add_to(stored.data, shown, length)).to_av()
        dts = self._tick(coded - self._delay)
        if self._last_dts is not None:
            dts = max(dts, self._last_dts + 1)
        if self._others:
            self._others.write_until(dts * self._unit)
        if self._captions:
            self._captions.write_until(dts * self._unit)
        pts = max(dts, self._tick(shown))
        length = max(1, self._tick(shown + 1) - pts)
        # AVI marks the slots in which a frame stays. MXF needs the frame again.
        showings = length if self._slots and self._encoding.container.muxer == "mxf" else 1
        for later in range(showings):
            packet.stream, packet.time_base = self._video, self._unit
            packet.pts, packet.dts, packet.duration = pts + later, dts + later, length // showings
            self._output.mux(packet)
        self._last_dts, self._repeats = dts + showings - 1, self._repeats + showings - 1

    def _tick(self, frame: int) -> int:
        if self._slots:
            return round(self._slots.slot(frame) / self._encoding.rate / self._unit)
        first, timeline = self._plan.frames.start, self._source.timeline
        time = timeline.time(max(frame, first)) - self._time_range.shift + min(0, frame - first) / timeline.rate
        return round(time / self._unit)


def _add_flag(output: OutputContainer, flag: str) -> None:
    output.container_options["movflags"] = f"{output.container_options.get('movflags', '')}+{flag}"
