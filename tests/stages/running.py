"""Running stages on planes, with the noise known."""

import numpy as np

from benchmarks.cartoon import cartoon
from tests.stages.footage import footage_of
from vdenoise.noise.model import PlaneNoise
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.engine.graph import run_chain
from vdenoise.stages.protocol import Band, Window


def run_clip(chain, frames, noise, guide=None, threads=1):
    """`chain` is a preset or a list of stages; `frames` and `guide` hold tuples of planes; `noise` may be a sigma."""
    preset, config = (chain, None) if isinstance(chain, str) else (None, {"stages": chain})
    stages = load_chain(preset, config, guided=guide is not None).stages
    noise = noise if isinstance(noise, tuple) else (PlaneNoise.white(noise),) * len(frames[0])
    footage, every, results = footage_of(frames, guide), range(len(frames)), []
    run_chain(stages, footage, [every], [noise] * len(frames), every, lambda *a: results.append(a[2]), threads=threads)
    return results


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


def noisy(clean, sigma, seed=0):
    return (clean + sigma * np.random.default_rng(seed).standard_normal(np.shape(clean))).astype(np.float32)


def rms(a, b=0):
    return float(np.sqrt(np.mean(np.square(np.subtract(a, b)))))
