"""Plates: the means of blocks after denoising, and the pair of them that each frame lies between."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.flow.registration import add_in_register, followed, scaled, undone
from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import Noise
from vdenoise.stages.blockwise import variance_map
from vdenoise.stages.protocol import Window
from vdenoise.stages.pyramid.means import Block
from vdenoise.stages.pyramid.noise import measured
from vdenoise.stages.temporal import Temporal

_LEAST_SPAN = 24  # A plate of fewer frames cannot stand in for a filter's work.
_LAG = 2  # In blocks. Means this far apart share little noise, and can still be brought into register.


class Pair(NamedTuple):
    """The two plates nearest to a frame: its own block's, and then the other.

    Attributes:
        shifts: From the frame to each of them.
        share: The weight of the second.
        span: The number of frames that went into the first.
        apart: The number of frames from one to the other.
        drift: For each tile, the square of its longer shift. None if the plates may not stand in for a filter.
    """

    plates: tuple[Planes, Planes]
    shifts: Floats
    share: float
    span: int
    apart: float
    drift: Floats | None


def plate_of(window: Window, stage: Temporal) -> Block:
    """Return the window's own block, denoised with the others. Alone in its scene, it is returned as it is."""
    blocks, own = _blocks(window)
    if len(blocks) == 1:
        return blocks[0]
    luma = blocks[own].planes[0]
    flow = [
        _motion(block.link, luma) if index else _motion(0 * block.shifts[0], luma) for index, block in enumerate(blocks)
    ]
    short = Window([block.planes for block in blocks], [_noise(blocks, own, window)] * len(blocks), range(own, own + 1))
    pieces = stage.run(replace(short, flow=flow, evidence=stage.passes[0].run(short)))
    span = sum(block.span for block in blocks)
    return replace(blocks[own], planes=tuple(piece.total for piece in pieces), span=span)


def pairs_of(window: Window, spares: bool) -> list[Pair | None]:
    """Return each own frame's pair of plates, or None if its scene has only one block."""
    blocks, own = _blocks(window)
    block, pairs = blocks[own], list[Pair | None]()
    if len(blocks) == 1:
        return [None] * len(block.shifts)
    ways = {other: _way(blocks, own, other) for other in (own - 1, own + 1) if 0 <= other < len(blocks)}
    for index, shifts in enumerate(block.shifts):
        after = index - (len(block.shifts) - 1) / 2
        nearest = own + (1 if after > 0 else -1)
        other = nearest if nearest in ways else 2 * own - nearest  # At a scene's end, it serves only as a check.
        apart = (len(block.shifts) + len(blocks[other].shifts)) / 2
        both, share = np.stack([shifts, followed(shifts, ways[other])]), abs(after) / apart * (other == nearest)
        drift = np.square(both).sum(axis=3).max(axis=0) if spares and block.span >= _LEAST_SPAN else None
        pairs.append(Pair((block.planes, blocks[other].planes), both, share, block.span, apart, drift))
    return pairs


def _blocks(window: Window) -> tuple[list[Block], int]:
    """Return the window's blocks, and the place of its own among them."""
    blocks = list(dict.fromkeys(window.evidence))
    return blocks, blocks.index(window.evidence[window.own.start])


def _way(blocks: list[Block], start: int, end: int) -> Floats:
    """Return the shifts from one block to another."""
    links = [block.link for block in blocks[min(start, end) + 1 : max(start, end) + 1] if block.link is not None]
    return reduce(followed, links if end > start else map(undone, links[::-1]))


def _motion(link: Floats | None, luma: Floats) -> Motion:
    assert link is not None
    cells = np.array([link.shape[1] / luma.shape[1], link.shape[0] / luma.shape[0]], np.float32)
    return Motion(link * cells, undone(link) * cells)


def _noise(blocks: list[Block], own: int, window: Window) -> Noise:
    """Measure the noise of a block's mean against another's."""
    other = min((index for index in range(len(blocks)) if index != own), key=lambda at: abs(abs(at - own) - _LAG))
    block, way, found = blocks[own], _way(blocks, own, other), []
    luma = block.planes[0]
    for index, (noise, plane) in enumerate(zip(block.noise, block.planes, strict=True)):
        means = plane, np.zeros_like(plane)
        add_in_register(blocks[other].planes[index], scaled(way, luma.shape, plane.shape), 1, means[1])
        gain = window.strength[index] * noise.margin
        found.append(measured(noise, block.frame_noise[index].sigma, means, variance_map(noise, luma), gain))
    return tuple(found)
