"""The bytes that a movie takes beside its picture: the other streams and the container's own."""

from collections.abc import Sequence

from vdenoise.video.mux.mapping import StreamMapping
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding

# What a container adds: a share of all that it holds, bytes a frame, bytes a second, and those for each other stream.
_OVERHEAD = {
    "mpegts": (0.025, 115, 4000, 8000),
    "vob": (0.015, 20, 0, 2000),
    "avi": (0.0, 60, 0, 1000),
    "mxf": (0.0, 1300, 0, 0),
}
_USUAL_OVERHEAD = (0.0, 15, 0, 300)
_PADDED_DEMUXERS = ("mpegts", "mpeg")  # All that is in no stream is packaging, of which they can have any amount.


def bytes_beside_picture(source: Source, encoding: Encoding, mappings: Sequence[StreamMapping]) -> float:
    """Estimate what the other streams and the container will take, for the whole source."""
    if not isinstance(source, Movie) or not encoding.container.is_movie:
        return 0.0
    seconds, size = source.seconds(source.frames), source.file.path.stat().st_size
    streams = {mapping.index: source.stream_sizes.get(mapping.index, 0) for mapping in mappings}
    kept = [each.bit_rate * seconds / 8 or streams[each.index] for each in mappings if each.action != "drop"]
    unlisted = size - int(source.index.sizes.values.sum()) - sum(streams.values())  # Such as fonts and cover pictures.
    unlisted -= _overhead(source.demuxer, source, list(streams.values()))
    unlisted = 0 if source.demuxer in _PADDED_DEMUXERS else max(0, unlisted)
    return sum(kept) + unlisted + _overhead(encoding.container.muxer, source, kept)


def _overhead(container: str, source: Movie, other_streams: Sequence[float]) -> int:
    share, per_frame, per_second, per_stream = _OVERHEAD.get(container, _USUAL_OVERHEAD)
    contents, seconds = int(source.index.sizes.values.sum()) + sum(other_streams), source.seconds(source.frames)
    streams = sum(size > 100 * seconds for size in other_streams)  # Subtitles have too few packets to count.
    return round(share * contents + per_frame * source.frames + (per_second + per_stream * streams) * seconds)
