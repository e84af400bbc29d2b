"""Small grainy clips, and running one repair stage on them."""

from functools import cache

import numpy as np

from tests.stages.footage import run_gray, with_noise
from tests.synthetic.lookalikes import drawn_clip
from vdenoise.pipeline.config.chain import load_chain

GRAIN = 4


@cache
def reel(thing="nothing", seed=3, frames=9, rows=96, columns=128):
    return with_noise(drawn_clip(thing, seed, (frames, rows, columns))[..., 0], GRAIN).astype(np.float32)


def repaired(stage, clip, **options):
    return run_gray(load_chain(config={"stages": [stage]}).stages, np.asarray(clip, np.float32), GRAIN, **options)


def error(one, other):
    return float(np.mean(np.square(np.subtract(one, other, dtype=float))))


def dusted(clip, seed=0, count=3):
    """Dark and light squares at the given number of places in each frame."""
    rng, dirty = np.random.default_rng(seed), clip.copy()
    for frame in dirty:
        for index in range(count):
            top, left, side = rng.integers(4, len(frame) - 9), rng.integers(4, frame.shape[1] - 9), rng.integers(2, 6)
            frame[top : top + side, left : left + side] = (0, 230)[index % 2] + rng.uniform(0, 25)
    return dirty
