"""Long, small shots, and the presets with and without their pyramid."""

from functools import cache

import numpy as np

from tests.stages.footage import run_gray, texture, with_noise
from vdenoise.pipeline.config.chain import load_chain

FRAMES, ROWS, COLUMNS, SIGMA = 64, 64, 96, 12
TIME, Y, X = np.ogrid[:FRAMES, :ROWS, :COLUMNS]
BACKGROUND = np.broadcast_to(128 + 0.5 * (texture(ROWS, COLUMNS) - 128), (FRAMES, ROWS, COLUMNS))


@cache
def stages_of(preset, pyramid=True):
    chain = load_chain(preset)
    return [stage for name, stage in zip(chain.names, chain.stages, strict=True) if pyramid or name != "pyramid"]


def both_ways(clean, preset="fast", noisy=None):
    """Return the results with the pyramid and without it."""
    noisy = with_noise(clean, SIGMA) if noisy is None else noisy
    return [run_gray(stages_of(preset, pyramid), noisy, SIGMA) for pyramid in (True, False)]


def disc(column, radius, row=ROWS / 2):
    return np.clip(radius - np.hypot(X - column, Y - row), 0, 1)


def kept(result, thing, background=BACKGROUND):
    """Return the share of a thing that a result shows."""
    thing = np.broadcast_to(thing, result.shape)
    return np.vdot(result - background, thing) / np.vdot(thing, thing)


def rms(error, axis=None):
    return np.sqrt(np.mean(np.square(error), axis=axis))
