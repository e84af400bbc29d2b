"""Running stages on planes, with the noise known."""

import numpy as np
import pytest

from tests.stages.footage import run, with_noise
from tests.synthetic.cartoon import cartoon
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.stages.protocol import Band, Window

SIGMA = 20
SHAPES = pytest.mark.parametrize("shape", [(1, 1, 1), (11, 19, 1), (7, 9, 3)], ids=str)


def run_clip(chain, frames, noise, guide=None, threads=1):
    """`chain` is a preset or a list of stages; `frames` and `guide` hold tuples of planes; `noise` may be a sigma."""
    preset, config = (chain, None) if isinstance(chain, str) else (None, {"stages": chain})
    stages = load_chain(preset, config, guided=guide is not None).stages
    return run(stages, frames, noise, guide=guide, threads=threads)


def run_still(chain, planes, noise, guide=None):
    """(planes, rows, columns) in and out."""
    return np.array(run_clip(chain, [tuple(planes)], noise, None if guide is None else [tuple(guide)])[0])


def run_in_bands(stage, count, frames, noise, estimate, flow=None):
    """The middle frame of a stage whose pieces are final values."""
    own = range(len(frames) // 2, len(frames) // 2 + 1)
    estimates = [estimate] if "estimate" in (*stage.needs, *stage.uses) else []
    planes = [np.full_like(plane, np.nan) for plane in frames[0]]
    for index in range(count):
        for piece in stage.run(Window(frames, [noise] * len(frames), own, Band(index, count), estimates, flow)):
            planes[piece.plane][piece.top : piece.top + len(piece.total)] = piece.total
    return planes


def picture(rows, columns, planes=1):
    """Shading, curved edges and a patch of stripes, different in each plane."""
    base = cartoon(max(rows, columns, 8))
    y, x = np.indices(base.shape)
    base += 18 * np.sin(0.9 * x + 0.4 * y).astype(np.float32) * (y > 0.8 * len(base))
    return np.array([np.rot90(base, turns)[:rows, :columns] for turns in range(planes)])


def inputs(rows, columns, planes):
    clean = picture(rows, columns, planes)
    return with_noise(clean, SIGMA), with_noise(clean, 4, seed=2)


def sums_of(pieces, shape):
    totals, weights = np.zeros((2, *shape))
    for piece in pieces:
        totals[piece.frame, piece.top : piece.top + len(piece.total)] += piece.total
        weights[piece.frame, piece.top : piece.top + len(piece.total)] += piece.weight
    return totals, weights


def rms(a, b=0):
    return float(np.sqrt(np.mean(np.square(np.subtract(a, b)))))
