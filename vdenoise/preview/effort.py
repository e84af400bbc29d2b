"""Choosing how much of the picture a preview can denoise in seconds. Nominal costs decide, so all machines agree."""

from collections.abc import Sequence

from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import context_frames
from vdenoise.pipeline.config.chain import Chain
from vdenoise.stages.protocol import horizon_of, spills_of
from vdenoise.video.format.region import Region

# Nominal seconds of one core.
_AFFORDABLE = 25.0
_NOT_WORTH_CROPPING = 6.0
_SLIGHT_CROP = 0.7
_MIDDLES = ((1280, 720), (960, 540), (640, 360), (480, 270), (320, 180), (256, 144))
_LEAST_SIDE = 256  # On less, the time of a frame would be mostly overhead, and the forecast too long.


def frames_by_stage(chain: Chain, own: int, seen: int) -> list[int]:
    """Estimate how many of `seen` frames each stage works on, for `own` frames of the result."""
    counts = []
    for index, stage in reversed(list(enumerate(chain.stages))):
        if "groups" in stage.needs:  # A frame gets patches from the groups of every frame that spills that far.
            search = next(one for one in reversed(chain.stages[:index]) if one.gives == "groups")
            own += sum(spills_of(search)) + search.chunk - 1
        counts.append(min(own + horizon_of(stage), seen))  # It reads twice that many, at about half the cost.
        own += sum(stage.reach)
    return counts[::-1]


def affordable_part(frame: Region, clip: Clip, chains: Sequence[Chain], count: int, largest: tuple[int, int]) -> Region:
    """Return the whole frame if it is no more than `largest` and quick enough, and else as much of its middle as is."""
    sizes = [largest, *(size for size in _MIDDLES if size[0] < largest[0])]
    parts = [frame.middle(*(size if frame.width >= frame.height else size[::-1])) for size in sizes]
    if frame.area <= largest[0] * largest[1]:
        parts.insert(0, frame)
    quick = (part for part in parts if _seconds(with_margin(part, frame), clip, chains, count) <= _AFFORDABLE)
    saves_little = with_margin(parts[-1], frame).area > _SLIGHT_CROP * frame.area
    return next(quick, parts[0] if saves_little else parts[-1])


def rendered_part(shown: Region, frame: Region, clip: Clip, chains: Sequence[Chain], count: int) -> Region:
    """Return the region to denoise so that `shown` has no edge of its own nearby."""
    return frame if _seconds(frame, clip, chains, count) <= _NOT_WORTH_CROPPING else with_margin(shown, frame)


def with_margin(part: Region, frame: Region) -> Region:
    """Widen a part, since things move into it from outside and the filters follow them there."""
    return part.grown(min(max(min(part.width, part.height) // 6, 32), 64), _LEAST_SIDE, frame)


def _seconds(part: Region, clip: Clip, chains: Sequence[Chain], count: int) -> float:
    nanoseconds, source = 0.0, clip.source
    for chain in chains:
        share = part.area / (source.width * source.height)
        seen = source.frames if share == 1 else min(source.frames, count + 2 * context_frames(chain))
        counts, samples = frames_by_stage(chain, count, seen), clip.samples * share
        nanoseconds += samples * sum(stage.cost * frames for stage, frames in zip(chain.stages, counts, strict=True))
    return nanoseconds * 1e-9
