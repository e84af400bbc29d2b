"""Strips of neighbouring frames, moved tile by tile along the flow so that they line up with one frame."""

from collections.abc import Iterator

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.flow.tracking import Tracks, follow, tracks
from vdenoise.frames import Floats, Planes
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.tiles import TILE, edge_scratch, sample_tile, sinc_taps
from vdenoise.kernels.vector import load, store
from vdenoise.stages.protocol import Window
from vdenoise.stages.strips import Strip


def aligned_strips(window: Window, strip: Strip) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each other frame's index, noisy planes and estimate, aligned with the strip and laid out like its own.

    Without an estimate, the noisy planes come twice.
    """
    frame, flow = strip.frame, tracks(window.flow, len(window.noisy), strip.shape)
    rows = range(strip.present.start // LANES * LANES, strip.present.stop, LANES)
    start = np.stack(np.meshgrid(range(0, strip.shape[1], LANES), rows), axis=-1).astype(np.float32) + LANES / 2
    for targets in (range(frame - 1, -1, -1), range(frame + 1, len(window.noisy))):
        centres = start.copy()
        for target in targets:
            _advance(flow, target - targets.step, targets.step, centres)
            noisy = _sampled_strip(strip, window.noisy[target], centres)
            yield target, noisy, _sampled_strip(strip, window.estimate[target], centres) if window.estimate else noisy


def _sampled_strip(strip: Strip, frame: Planes, centres: Floats) -> Floats:
    skipped, planes = strip.present.start % LANES, []
    for index in strip.steering:
        tiles = np.empty((len(centres) * LANES, centres.shape[1] * LANES), np.float32)
        _gather(resized(frame[index], strip.shape), centres, sinc_taps(), edge_scratch(), aligned(TILE), tiles)
        planes.append(tiles[skipped : skipped + len(strip.present), : strip.shape[1]])
    return strip.padded(planes)


@kernel
def _advance(flow: Tracks, frame: int, direction: int, centres: Floats) -> None:
    for row in range(centres.shape[0]):
        for column in range(centres.shape[1]):
            centre = centres[row, column]
            centre[0], centre[1] = follow(flow, frame, direction, centre[0], centre[1])


@kernel
def _gather(plane: Floats, centres: Floats, taps: Floats, edge: Floats, tile: Floats, out: Floats) -> None:
    """Sample a tile round each of the centres, and lay the tiles side by side in `out`."""
    half = np.float32(LANES / 2)
    for row in range(centres.shape[0]):
        for column in range(centres.shape[1]):
            x, y = centres[row, column, 0] - half, centres[row, column, 1] - half
            sample_tile(plane, x, y, LANES, taps, edge, tile, 0)
            for line in range(LANES):
                store(out, (row * LANES + line) * out.shape[1] + column * LANES, load(tile, line * LANES))
