"""Segments, streams and previews get as much context as the stages declare, so a stage must read no more."""

import numpy as np
import pytest

from tests.stages.film.reels import GRAIN, reel, repaired
from tests.stages.footage import run
from tests.synthetic.damage import damaged
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.stages.protocol import horizon_of
from vdenoise.stages.registry import _BUILT_IN, stage_class

MIDDLE = 56


class WatchedFrames(list):
    """Frames that record which of them were read."""

    def __init__(self, frames):
        super().__init__(frames)
        self.read = set()

    def __getitem__(self, index):
        self.read.add(index)
        return super().__getitem__(index)


def shortest_chain_with(name):
    kind = stage_class(name)
    before = ["search"] if "groups" in kind.needs else ["box", "box"] if "estimate" in kind.needs else []
    after = {"flow": [{"temporal": {"frames": 1}}], "groups": ["nldct"]}.get(kind.gives, [])
    return load_chain(config={"stages": [*before, name, *after]}).stages


@pytest.mark.parametrize("name", _BUILT_IN)
def test_a_stage_reads_no_further_than_it_declares(name):
    stages = shortest_chain_with(name)
    frames = WatchedFrames((plane,) for plane in reel(frames=2 * MIDDLE, rows=32, columns=32))
    run(stages, frames, GRAIN, wanted=range(MIDDLE, MIDDLE + 1))
    read = frames.read - {0}  # The first frame gives the size.
    found = np.array([MIDDLE - min(read), max(read) - MIDDLE])
    declared = np.sum([stage.reach for stage in stages], axis=0) + max(map(horizon_of, stages))
    if search := next((stage for stage in stages if stage.gives == "groups"), None):
        # A frame also gets patches from the groups of its neighbours, each of which reads that far.
        assert np.all(found <= declared + declared[::-1] + search.chunk - 1)
    elif name == "pyramid":  # It reads whole blocks, and one more for the motion into the first.
        np.testing.assert_array_equal(found, [48, 47])
    else:
        np.testing.assert_array_equal(found, declared)


@pytest.mark.parametrize("name", ["deflicker", "descratch", "despot"])
def test_a_repair_needs_no_more_context_than_its_reach_to_give_the_whole_clips_pixels(name):
    clip = damaged(reel("hand", frames=32)[..., None], 1).frames[..., 0]
    whole, (before, after) = repaired(name, clip), stage_class(name)().reach
    for frame in range(12, 20):
        part = repaired(name, clip[frame - before : frame + after + 1], wanted=range(before, before + 1))
        np.testing.assert_array_equal(part[0], whole[frame])
