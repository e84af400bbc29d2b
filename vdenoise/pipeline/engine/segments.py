"""How a clip is cut into segments. It follows from the clip and the chain alone, so results never depend on workers."""

from dataclasses import dataclass
from itertools import pairwise

from vdenoise.pipeline.config.chain import Chain

_LENGTH_PER_CONTEXT = 22  # Context is filtered twice, on both sides: at this length, under a tenth of the work.
_SHORTEST, _LONGEST = 120, 300
_LIVE_LENGTH_PER_CONTEXT, _SHORTEST_LIVE = 4, 24
_CODEC_COST = 60.0  # In the unit of Stage.cost.
_AIMED_SECONDS = 120.0
_LEAST_SECONDS = 4.0  # Less work than this is not worth a checkpoint.
_SEGMENT_PER_CONTEXT = 6  # Within a reel, only a cluster or a resumed run filters any context again.
_PRECIOUS_SECONDS = 30.0  # On one core, by an estimate that may be out by a factor of two.


@dataclass(frozen=True)
class Segment:
    """The unit of encoding, checkpoint and distribution: the frames it answers for, and those that decide its result.

    Segments that see the same frames make up a reel, which has one survey and is filtered as if it had no cuts.
    """

    index: int
    own: range
    seen: range

    def local(self, frames: range) -> range:
        """Those of `frames` that are its own, counted from the first frame that it sees."""
        start, stop = max(frames.start, self.own.start), min(frames.stop, self.own.stop)
        return range(start - self.seen.start, stop - self.seen.start)


def array_segments(count: int, chain: Chain) -> list[Segment]:
    """An array needs no checkpoints: it is cut only so that a lazy one is computed in parts."""
    return _cut(range(count), max(1, count // _efficient_length(chain)), 1, chain)


def file_segments(frames: range, samples: int, chain: Chain) -> list[Segment]:
    """Segments of a file's `frames`, with `samples` values in each frame."""
    reels = _even(max(1, len(frames) // stream_length(samples, chain)))
    seconds, context = len(frames) * _frame_seconds(samples, chain), max(context_frames(chain), 1)
    # A short job's reels are cut further, for the sake of crashes, clusters and encoders that run side by side.
    parts = min(8, int(seconds / _LEAST_SECONDS), len(frames) // (_SEGMENT_PER_CONTEXT * context))
    # One that may take a minute is cut in four even at a higher price, unless context would be most of its work.
    if seconds >= _PRECIOUS_SECONDS and len(frames) >= _SEGMENT_PER_CONTEXT * context:
        parts = max(parts, 4)
    return _cut(frames, reels, max(_even(parts) // reels, 1), chain)


def stream_length(samples: int, chain: Chain) -> int:
    """The frames in each segment of a long clip, or of one whose length is not known."""
    return max(_efficient_length(chain), min(_LONGEST, int(_AIMED_SECONDS / _frame_seconds(samples, chain))))


def live_length(chain: Chain) -> int:
    """The frames in each segment of a caller's iterator. The caller waits for them, so more is spent on context."""
    return max(_SHORTEST_LIVE, _LIVE_LENGTH_PER_CONTEXT * live_context(chain))


def live_context(chain: Chain) -> int:
    """Its borders are many, so cuts fall near them. There a window slides, and reads twice its reach on one side."""
    return max(context_frames(chain), 2 * chain.reach)


def segment_within(index: int, own: range, frames: range, chain: Chain) -> Segment:
    context = context_frames(chain)
    return Segment(index, own, range(max(own.start - context, frames.start), min(own.stop + context, frames.stop)))


def context_frames(chain: Chain) -> int:
    """Read on each side of a segment.

    A second pass through time is guided by the first one's estimates, which are poorer at the context's far end. With
    just the reach, a still scene loses half a decibel at a cut; with half as much again, next to nothing.
    """
    passes = sum(max(stage.reach) > 1 for stage in chain.stages)
    return chain.reach + (chain.reach // 2 if passes > 1 else 0)


def codec_share(chain: Chain) -> float:
    """Of all the work on a file."""
    return _CODEC_COST / (chain.cost + _CODEC_COST)


def _efficient_length(chain: Chain) -> int:
    return max(_SHORTEST, _LENGTH_PER_CONTEXT * context_frames(chain))


def _frame_seconds(samples: int, chain: Chain) -> float:
    return samples * (chain.cost + _CODEC_COST) * 1e-9


def _even(parts: int) -> int:
    """So that two workers finish together."""
    return parts + parts % 2 * (2 < parts < 16)


def _cut(frames: range, reels: int, parts_of_each: int, chain: Chain) -> list[Segment]:
    with_context = ((reel, segment_within(0, reel, frames, chain).seen) for reel in _parts(frames, reels))
    spans = ((own, seen) for reel, seen in with_context for own in _parts(reel, parts_of_each))
    return [Segment(index, *pair) for index, pair in enumerate(spans)]


def _parts(frames: range, count: int) -> list[range]:
    return [range(*ends) for ends in pairwise(frames.start + len(frames) * part // count for part in range(count + 1))]
