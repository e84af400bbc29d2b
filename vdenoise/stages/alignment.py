"""Strips of neighbouring frames, moved block by block along the flow so that they line up with one frame."""

from collections.abc import Iterator

import numpy as np

from vdenoise.flow.tracking import Tracks, follow, tracks
from vdenoise.frames import Floats, Frame, resized
from vdenoise.kernels.blocks import AREA, BLOCK
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.interpolation import sinc_taps
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.sampling import edge_scratch, sample_block
from vdenoise.kernels.vector import load8, store
from vdenoise.stages.channels import Strip
from vdenoise.stages.protocol import Window


def aligned_cuts(window: Window, strip: Strip) -> Iterator[tuple[int, Floats, Floats]]:
    """Each other frame's index, noisy planes and estimate (or the noisy planes again), laid out as by `strip.cut`."""
    frame, flow = window.own.start, tracks(window.flow, len(window.noisy), strip.shape)
    rows = range(strip.present.start // BLOCK * BLOCK, strip.present.stop, BLOCK)
    start = np.stack(np.meshgrid(range(0, strip.shape[1], BLOCK), rows), axis=-1).astype(np.float32) + BLOCK / 2
    for targets in (range(frame - 1, -1, -1), range(frame + 1, len(window.noisy))):
        centres = start.copy()
        for target in targets:
            _advance(flow, target - targets.step, targets.step, centres)
            noisy = _cut_at(strip, window.noisy[target], centres)
            yield target, noisy, _cut_at(strip, window.estimate[target], centres) if window.estimate else noisy


def _cut_at(strip: Strip, frame: Frame, centres: Floats) -> Floats:
    skipped, planes = strip.present.start % BLOCK, []
    for index in strip.steering:
        blocks = np.empty((len(centres) * BLOCK, centres.shape[1] * BLOCK), np.float32)
        _gather(resized(frame[index], strip.shape), centres, sinc_taps(), edge_scratch(), aligned(AREA), blocks)
        planes.append(blocks[skipped : skipped + len(strip.present), : strip.shape[1]])
    return strip.padded(planes)


@kernel
def _advance(flow: Tracks, frame: int, direction: int, centres: Floats) -> None:
    for row in range(centres.shape[0]):
        for column in range(centres.shape[1]):
            centre = centres[row, column]
            centre[0], centre[1] = follow(flow, frame, direction, centre[0], centre[1])


@kernel
def _gather(plane: Floats, centres: Floats, taps: Floats, edge: Floats, block: Floats, out: Floats) -> None:
    half = np.float32(BLOCK / 2)
    for row in range(centres.shape[0]):
        for column in range(centres.shape[1]):
            sample_block(plane, centres[row, column, 0] - half, centres[row, column, 1] - half, taps, edge, block, 0)
            for line in range(BLOCK):
                store(out, (row * BLOCK + line) * out.shape[1] + column * BLOCK, load8(block, line * BLOCK))
