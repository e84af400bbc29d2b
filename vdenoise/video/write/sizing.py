"""The default quality: as fine as a denoised picture needs, unless the file would grow past its source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import av
import numpy as np

from vdenoise.video.format.timeline import CompactInts
from vdenoise.video.mux.mapping import StreamMapping
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding, OutputOptions
from vdenoise.video.write.dials import Dial, dial_for

# Of the source's. The promise is 1.1, and what a container adds is known only roughly.
_PICTURE_GROWTH, _FILE_GROWTH = 1.07, 1.08
_SCARCE_HALVINGS = 2.0
_LEAST_PICTURE_SHARE = 0.5  # If sound or the container leave less, the file grows instead.
# Every segment starts with a keyframe. In a still picture, that is nearly all there is to pay for.
_LEAST_KEYFRAME_SHARE = 0.75
_FRAMES_BETWEEN_KNOTS = 16
# What a container adds: a share of all that it holds, bytes a frame, bytes a second, and those for each other stream.
_PACKAGING = {
    "mpegts": (0.025, 115, 4000, 8000),
    "vob": (0.015, 20, 0, 2000),
    "avi": (0.0, 60, 0, 1000),
    "mxf": (0.0, 1300, 0, 0),
}
_USUAL_PACKAGING = (0.0, 15, 0, 300)
_PADDED_DEMUXERS = ("mpegts", "mpeg")  # All that is in no stream is packaging, of which they can have any amount.
_SINCE_H264 = ("h264", "hevc", "vvc", "av1", "vp9", "vp8")
# The least that each fixed rate of DNxHD spends on a frame, and the bit rate that selects it at every frame rate.
_DNXHD_RATES = {188416: "36M", 212992: "75M", 303104: "60M", 417792: "100M", 458752: "90M", 606208: "120M"}
_DNXHD_RATES |= {917504: "185M", 1835008: "440M"}


@dataclass(frozen=True)
class SizeLimit:
    """How many bytes each run of frames may take: about what the source spent on it.

    Attributes:
        knots: Some frame numbers, from 0 to the source's count.
        spent: The source's bytes before each knot, with those of each keyframe spread over the frames that build on it.
        keyframes: The size of the source's keyframe at each knot.
        share: Of the source's bytes.
    """

    dial: Dial
    knots: CompactInts
    spent: CompactInts
    keyframes: CompactInts
    share: float

    @classmethod
    def of(cls, dial: Dial, sizes: Sequence[int], keyframes: Sequence[int], share: float) -> SizeLimit:
        """From the size of each frame of the source, and the numbers of its keyframes."""
        each, count = np.array(sizes, np.int64), len(sizes)
        starts = np.unique([0, *(frame for frame in keyframes if frame < count)])
        lengths, key_sizes = np.diff(starts, append=count), each[starts]
        each[starts] = 0
        spent = np.cumsum([0, *(each + np.repeat(key_sizes // lengths, lengths))])
        knots = np.array([*range(0, count, _FRAMES_BETWEEN_KNOTS), count])
        at_knots = key_sizes[np.searchsorted(starts, knots, "right") - 1]
        return cls(dial, CompactInts(knots), CompactInts(spent[knots]), CompactInts(at_knots), share)

    @property
    def identity(self) -> tuple[object, ...]:
        """The rest follows from the source."""
        return self.dial, self.share

    def per_frame(self, frame: int) -> float:
        """Around this one."""
        last = int(self.knots.values[-1])
        frames = range(max(0, frame - _FRAMES_BETWEEN_KNOTS), min(last, frame + 4 * _FRAMES_BETWEEN_KNOTS))
        return self.bytes_for(frames) / len(frames)

    def bytes_for(self, frames: range) -> int:
        """For a segment of these frames."""
        before, after = np.interp([frames.start, frames.stop], self.knots.values, self.spent.values).round()
        keyframe = self.keyframes.values[frames.start // _FRAMES_BETWEEN_KNOTS]
        return int(max(self.share * (after - before), _LEAST_KEYFRAME_SHARE * keyframe, 1))


def tuned(encoding: Encoding, source: Source, options: OutputOptions) -> list[Encoding]:
    """What to try in place of this encoding when the quality follows the source."""
    if dial := _dial(encoding, source, options):
        extra = dial.also
        if isinstance(source, Movie) and _is_lossy(source):
            is_scarce = dial.halvings_to(float(source.index.sizes.values.mean()), source.traits) > _SCARCE_HALVINGS
            extra = extra | (dial.thorough if is_scarce else {})
        return [dial.turned(replace(encoding, options=encoding.options | extra), 0)]
    is_dnxhd = encoding.encoder.name == "dnxhd" and source.traits.profile == "DNXHD" and not options.encoder_options
    if is_dnxhd and isinstance(source, Movie) and (rate := _DNXHD_RATES.get(int(source.index.sizes.values[0]))):
        return [replace(encoding, options=encoding.options | {"profile": "dnxhd", "b": rate}), encoding]
    return [encoding]


def size_limit(
    encoding: Encoding, source: Source, options: OutputOptions, mappings: Sequence[StreamMapping]
) -> SizeLimit | None:
    """None if the size is not ours to choose, or if the source's says nothing about its quality."""
    dial = _dial(encoding, source, options)
    if dial is None or not isinstance(source, Movie) or not _is_lossy(source):
        return None
    sizes, keyframes = source.index.sizes.values.tolist(), source.index.entry_frames.values.tolist()
    return SizeLimit.of(dial.keeping_headers(encoding), sizes, keyframes, _share(encoding, source, mappings))


def bytes_beside_picture(source: Source, encoding: Encoding, mappings: Sequence[StreamMapping]) -> float:
    """Roughly what the other streams and the container will take, for the whole source."""
    if not isinstance(source, Movie) or encoding.container.kind != "movie":
        return 0.0
    seconds, size = source.seconds(source.frames), source.file.path.stat().st_size
    streams = {mapping.index: source.stream_sizes.get(mapping.index, 0) for mapping in mappings}
    kept = [each.bit_rate * seconds / 8 or streams[each.index] for each in mappings if each.action != "drop"]
    unlisted = size - int(source.index.sizes.values.sum()) - sum(streams.values())  # Such as fonts and cover pictures.
    unlisted -= _packaging(source.demuxer, source, list(streams.values()))
    unlisted = 0 if source.demuxer in _PADDED_DEMUXERS else max(0, unlisted)
    return sum(kept) + unlisted + _packaging(encoding.container.muxer, source, kept)


def _dial(encoding: Encoding, source: Source, options: OutputOptions) -> Dial | None:
    """An older codec keeps its fixed quantiser, unless the source's is as old: it needs far more for one picture."""
    codec, own = encoding.encoder.codec, source.traits.codec
    is_match = (
        codec in _SINCE_H264 or codec == own or (codec != "mjpeg" and own not in _SINCE_H264 and _is_lossy(source))
    )
    return dial_for(encoding, options.encoder_options) if is_match and options.crf is None else None


def _is_lossy(source: Source) -> bool:
    return isinstance(source, Movie) and source.frames > 1 and av.Codec(source.decoder.name, "r").lossy


def _share(encoding: Encoding, source: Movie, mappings: Sequence[StreamMapping]) -> float:
    room = _FILE_GROWTH * source.file.path.stat().st_size - bytes_beside_picture(source, encoding, mappings)
    share = room / max(1, int(source.index.sizes.values.sum()))
    return round(min(_PICTURE_GROWTH, share), 3) if share >= _LEAST_PICTURE_SHARE else 1.0


def _packaging(container: str, source: Movie, other_streams: Sequence[float]) -> int:
    share, per_frame, per_second, per_stream = _PACKAGING.get(container, _USUAL_PACKAGING)
    contents, seconds = int(source.index.sizes.values.sum()) + sum(other_streams), source.seconds(source.frames)
    streams = sum(size > 100 * seconds for size in other_streams)  # Subtitles have too few packets to count.
    return round(share * contents + per_frame * source.frames + (per_second + per_stream * streams) * seconds)
