"""The rules that cut a clip into sections and segments.

A section is some hundred frames that are analysed and filtered in one go, with a few frames of context on each side.
Its borders decide pixels, so they follow from the clip and the chain's structure alone: never from the workers, nor
from a stage's estimate of its cost. A segment is a section, or a part of one, that is encoded and saved by itself.
"""

from dataclasses import dataclass
from itertools import pairwise

from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.config.settings import Settings

_LENGTH_PER_CONTEXT = 22  # Context is filtered twice, on both sides: at this length, under a tenth of the work.
_LENGTH_PER_HORIZON = 3  # Context that is only analysed and averaged costs about a twentieth as much.
_SHORTEST, _LONGEST = 120, 300
_SAMPLES, _SAMPLES_WITH_SEARCH = 671.1e6, 187.6e6  # In one section: about two minutes of a core.
_LIVE_LENGTH_PER_CONTEXT, _SHORTEST_LIVE = 4, 24
_CODEC_COST = 60.0  # In the unit of Stage.cost.
_LEAST_SECONDS = 4.0  # Less work than this is not worth a checkpoint.
_SEGMENT_PER_CONTEXT = 6  # Within a section, only a cluster or a resumed run filters any context again.
_PRECIOUS_SECONDS = 30.0  # On one core, by an estimate that may be out by a factor of two.


@dataclass(frozen=True)
class Segment:
    """The unit of encoding and resuming.

    Attributes:
        index: Its place in the output, from 0.
        frames: The frames that it holds.
        span: The frames of its whole section, with their context.
    """

    index: int
    frames: range
    span: range


def array_segments(frames: range, chain: Chain) -> list[Segment]:
    """Cut an array. It needs no checkpoints, and is cut only so that a lazy one is computed in parts."""
    return _cut(frames, max(1, len(frames) // _efficient_length(chain)), 1, chain)


def file_segments(frames: range, samples: int, chain: Chain) -> list[Segment]:
    """Cut a file's `frames`, which have `samples` values each."""
    sections = _even(max(1, len(frames) // section_length(samples, chain)))
    seconds, context = len(frames) * frame_seconds(samples, chain), max(_dear_context(chain), 1)
    # A short job's sections are cut further, for the sake of crashes, clusters and encoders that run side by side.
    parts = min(8, int(seconds / _LEAST_SECONDS), len(frames) // (_SEGMENT_PER_CONTEXT * context))
    # One that may take a minute is cut in four even at a higher price, unless context would be most of its work.
    if seconds >= _PRECIOUS_SECONDS and len(frames) >= _SEGMENT_PER_CONTEXT * context:
        parts = max(parts, 4)
    return _cut(frames, sections, max(_even(parts) // sections, 1), chain)


def section_length(samples: int, chain: Chain) -> int:
    """Return the number of frames in each section of a long clip or a pipe."""
    most = _SAMPLES_WITH_SEARCH if any(stage.gives == "groups" for stage in chain.stages) else _SAMPLES
    return max(_efficient_length(chain), min(_LONGEST, int(most / samples)))


def pipe_delay(samples: int, chain: Chain) -> int:
    """Return the number of frames that are read from a pipe before the first is written."""
    return section_length(samples, chain) + context_frames(chain)


def live_length(chain: Chain) -> int:
    """Return the number of frames in each section of a caller's iterator. They are few, since the caller waits."""
    filtered = max(filtered_context(chain), 2 * chain.reach)
    return max(_SHORTEST_LIVE, _LIVE_LENGTH_PER_CONTEXT * filtered, chain.horizon)


def live_delay(chain: Chain) -> tuple[int, int]:
    """Return the fewest and the most frames by which an iterator's results lag."""
    return live_length(chain) + live_context(chain), 2 * live_length(chain) + live_context(chain)


def live_context(chain: Chain) -> int:
    """Return the context of an iterator's sections.

    Their borders are many, so scene cuts fall near them. There a window slides, and reads twice its reach on one side.
    """
    return max(context_frames(chain), 2 * chain.reach)


def context_frames(chain: Chain) -> int:
    """Return the number of frames that are read on each side of a section."""
    return max(filtered_context(chain), chain.horizon)


def zone_context(look: Settings, zone: Settings | None = None) -> int:
    """Return how many more frames a zone's chain reads on each side than the look's. By default, the most of any."""
    chains = [one.chain for one in ([zone] if zone else look.variants)]
    return max(0, *(context_frames(chain) - context_frames(look.chain) for chain in chains))


def filtered_context(chain: Chain) -> int:
    """Return the number of frames on each side of a section that its filters need.

    A second pass through time is guided by the first one's estimates, which are poorer at the context's far end. With
    just the reach, a still scene loses half a decibel at a border; with half as much again, next to nothing.
    """
    passes = sum(max(stage.reach) > 1 for stage in chain.stages)
    return chain.reach + (chain.reach // 2 if passes > 1 else 0)


def with_context(frames: range, context: int, within: range) -> range:
    return overlap(range(frames.start - context, frames.stop + context), within)


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def codec_share(chain: Chain) -> float:
    """Return the share of the work on a file that is decoding and encoding."""
    return _CODEC_COST / (chain.cost + _CODEC_COST)


def frame_seconds(samples: int, chain: Chain) -> float:
    """Estimate one core's time for a frame, from the stages' nominal costs."""
    return samples * (chain.cost + _CODEC_COST) * 1e-9


def _dear_context(chain: Chain) -> int:
    """Return the context by its cost. A horizon is cheap, unless it must be repaired, at a third of a frame's cost."""
    return max(filtered_context(chain), chain.horizon // 3 if chain.repairs else 0)


def _efficient_length(chain: Chain) -> int:
    return max(_SHORTEST, _LENGTH_PER_CONTEXT * _dear_context(chain), _LENGTH_PER_HORIZON * chain.horizon)


def _even(parts: int) -> int:
    """Round a small odd count up, so that two workers finish together."""
    return parts + parts % 2 * (2 < parts < 16)


def _cut(frames: range, sections: int, parts_of_each: int, chain: Chain) -> list[Segment]:
    spans = ((own, with_context(own, context_frames(chain), frames)) for own in equal_parts(frames, sections))
    pairs = ((part, span) for own, span in spans for part in equal_parts(own, parts_of_each))
    return [Segment(index, *pair) for index, pair in enumerate(pairs)]


def equal_parts(frames: range, count: int) -> list[range]:
    return [range(*ends) for ends in pairwise(frames.start + len(frames) * part // count for part in range(count + 1))]
