"""Cutting scenes into the frames that each task of a stage answers for, and those that it sees."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from vdenoise.stages.protocol import Stage


def chunks(scenes: Sequence[range], frames: Sequence[int], stage: Stage) -> Iterator[tuple[range, range]]:
    """Yield each task's own positions, and those that it sees. `frames` holds each position's number in the clip."""
    for scene in scenes:
        if stage._block:
            edges = _block_edges(scene, frames, stage._block)
            for index, own in enumerate(pairwise(edges)):
                seen = _seen(range(index, index + 1), range(len(edges) - 1), stage)
                yield range(*own), range(edges[seen.start], edges[seen.stop])
        else:
            count = -(-len(scene) // stage.chunk)
            for start, stop in pairwise(scene.start + len(scene) * i // count for i in range(count + 1)):
                yield range(start, stop), _seen(range(start, stop), scene, stage)


def _seen(own: range, scene: range, stage: Stage) -> range:
    first, last = own.start - stage.reach[0], own.stop + stage.reach[1]
    if stage.slides:
        first, last = first - max(last - scene.stop, 0), last + max(scene.start - first, 0)
    return range(max(first, scene.start), min(last, scene.stop))


def _block_edges(scene: range, frames: Sequence[int], size: int) -> list[int]:
    """Cut a scene on a grid over the whole clip, so that two sections make the same blocks of the frames they share.

    A block that would have under half its size joins its neighbour.
    """
    edges = [scene.start]
    for position in scene[1:]:
        is_on_grid = frames[position] // size != frames[position - 1] // size
        if is_on_grid and 2 * min(position - edges[-1], scene.stop - position) >= size:
            edges.append(position)
    return [*edges, scene.stop]
