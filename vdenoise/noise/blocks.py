"""The raw evidence: DCT energies of small blocks, in a frame and in its difference from an aligned neighbour."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Self

import cv2
import numpy as np

from vdenoise.frames import Floats, Planes, halved, resized, sampled
from vdenoise.kernels.dct import dct_basis
from vdenoise.noise import alignment
from vdenoise.noise.masks import SIZE, block_means, noiseless_areas
from vdenoise.noise.model import SPECTRUM_SIZE
from vdenoise.noise.mosaic import Mosaic, is_large

SCALES = (1, 2, 4)  # Blocks of shrunken planes see the coarse blotches.
_OFFSETS = ((0, 0), (4, 4), (0, 4), (4, 0))
_LEAST_MOTION = 0.1  # In the flow's cells, which are two samples or more.
_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.float32)


@dataclass(frozen=True)
class Blocks:
    """Blocks of one plane at one scale. On pure noise, an energy's expectation is its coefficient's variance.

    Attributes:
        energy: (blocks, 64) squared DCT coefficients, with zero for the mean.
        context: (blocks,) the logarithm of a typical energy in the surrounding blocks.
        brightness: (blocks,) mean luma.
        weight: (blocks,) what a block counts for: under 1 where blocks overlap.
    """

    energy: Floats
    context: Floats
    brightness: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.energy)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


_NO_BLOCKS = Blocks(np.zeros((0, SIZE * SIZE), np.float32), *np.zeros((3, 0), np.float32))


@dataclass(frozen=True)
class PlaneSample:
    """What one look at one plane gave.

    Attributes:
        spatial: For each of SCALES, blocks of the picture itself.
        temporal: The same blocks of the difference between two frames; none for a still.
        moving: The share of the picture that moves.
        blank_share: The share that is perfectly flat.
        rough_sigma: Stands in if the plane is too small to give enough blocks; 0 for a larger one.
    """

    spatial: list[Blocks]
    temporal: list[Blocks]
    moving: float
    blank_share: float
    rough_sigma: float

    def emptied(self) -> Self:
        return replace(self, spatial=[_NO_BLOCKS] * len(SCALES), temporal=[_NO_BLOCKS] * len(SCALES))


Sample = tuple[PlaneSample, ...]
Corner = tuple[int, int]  # Where a grid of blocks starts.


@cache
def scale_response(scale: int) -> Floats:
    """(SIZE, SPECTRUM_SIZE): like `model.dct_response`, for blocks of a plane shrunk by `scale`."""
    angles = np.pi * (np.arange(SPECTRUM_SIZE * 8) + 0.5) / (SPECTRUM_SIZE * 8)
    basis = np.repeat(dct_basis(SIZE), scale, axis=1)
    energy = np.abs(basis @ np.exp(1j * np.outer(np.arange(SIZE * scale), angles))) ** 2
    bands = energy.reshape(SIZE, SPECTRUM_SIZE, -1).sum(axis=2)
    return (bands / bands.sum(axis=1, keepdims=True)).astype(np.float32)


def take_sample(frame: Planes, before: Planes | None, turn: int = 0) -> Sample:
    """Look at `frame`, with the frame `before` it if there is one. `turn` moves the blocks off a codec's own grid."""
    luma, shift = frame[0], ((3 * turn + 2) % SIZE, (5 * turn + 3) % SIZE)
    flow = alignment.stiff_flow(luma, before[0]) if before and min(luma.shape) >= 2 * SIZE else None
    if before and is_large(luma.shape):
        parts, corners = [Mosaic.spread(plane.shape, luma.shape, shift) for plane in frame], [(0, 0)]
    else:
        parts = [Mosaic.whole(plane.shape) for plane in frame]
        corners = [((top + shift[0]) % SIZE, (left + shift[1]) % SIZE) for top, left in _OFFSETS]
    brightness = parts[0].cut(luma)
    return tuple(
        _sample_plane(plane, before[index] if before else None, part, brightness, flow, corners)
        for index, (plane, part) in enumerate(zip(frame, parts, strict=True))
    )


def _sample_plane(
    whole: Floats, before: Floats | None, part: Mosaic, luma: Floats, flow: Floats | None, corners: list[Corner]
) -> PlaneSample:
    rough = _rough_sigma(whole, before) if min(whole.shape) < 4 * SIZE else 0.0
    if min(whole.shape) < 2 * SIZE:
        return PlaneSample([_NO_BLOCKS] * len(SCALES), [_NO_BLOCKS] * len(SCALES), 0.0, 0.0, rough)
    plane = part.cut(whole)
    unusable, blank_share = noiseless_areas(plane, None if before is None else part.cut(before))
    layers = [plane, resized(luma, plane.shape), unusable]
    if before is not None and flow is not None:
        x, y = alignment.positions(flow, whole.shape, part)
        unusable[(x < -1) | (y < -1) | (x > whole.shape[1]) | (y > whole.shape[0])] = 1
        layers += [sampled(before, x, y), x, y]
    wanted = 700 if before is not None else 8000
    spatial, temporal = [], []
    for scale in SCALES:
        if scale > 1:
            layers = [halved(layer) for layer in layers[:4]] + [layer[::2, ::2] for layer in layers[4:]]
        one, other = _sample_scale(layers, scale, wanted, corners)
        spatial.append(one)
        temporal.append(other)
    moving = 0.0 if flow is None else float(np.mean(np.abs(flow[::4, ::4]).sum(axis=2) > _LEAST_MOTION))
    return PlaneSample(spatial, temporal, moving, blank_share, rough)


def _sample_scale(layers: list[Floats], scale: int, wanted: int, corners: list[Corner]) -> tuple[Blocks, Blocks]:
    """About `wanted` blocks or a few times more: from overlapping grids of a small plane, thinned from a large one."""
    rows, columns = layers[0].shape
    grids = max(int(wanted * SIZE**2 // max(rows * columns * scale**1.5, 1)), 1)
    corners = [(top, left) for top, left in corners[:grids] if top + SIZE <= rows and left + SIZE <= columns]
    if not corners:
        return _NO_BLOCKS, _NO_BLOCKS
    weight = len(corners) ** -0.5
    parts = [_sample_grid([layer[top:, left:] for layer in layers], scale, weight, 3 * wanted) for top, left in corners]
    spatial, temporal = zip(*parts, strict=True)
    return Blocks.joined(spatial), Blocks.joined(temporal)


def _sample_grid(layers: list[Floats], scale: int, weight: float, most: int) -> tuple[Blocks, Blocks]:
    plane, luma, unusable, *aligned = layers
    usable = block_means(unusable) == 0
    kept = np.flatnonzero(usable)
    if len(kept) > most:
        kept = np.random.default_rng(0).choice(kept, most, replace=False)
    brightness = block_means(luma).ravel()[kept]
    neighbours = _ring_sum(usable.astype(np.float32))

    def blocks(energy: Floats) -> Blocks:
        context = _context(energy, usable, neighbours).ravel()[kept]
        return Blocks(energy[kept], context, brightness, np.full(len(kept), weight, np.float32))

    own = _transform(plane, scale)
    if not aligned:
        return blocks(own * own), _NO_BLOCKS
    other = _transform(aligned[0], scale)
    share = _noise_share(aligned[1], aligned[2], usable.shape, scale)
    return blocks((own * own + other * other) * share), blocks(np.square(own - other) * share)


def _transform(plane: Floats, scale: int) -> Floats:
    rows, columns = (size // SIZE for size in plane.shape)
    tiles = plane[: rows * SIZE, : columns * SIZE].reshape(rows, SIZE, columns, SIZE).swapaxes(1, 2)
    return tiles.reshape(-1, SIZE * SIZE) @ _basis(scale)


@cache
def _basis(scale: int) -> Floats:
    basis = np.kron(dct_basis(SIZE), dct_basis(SIZE)).T * np.float32(scale)
    basis[:, 0] = 0
    return np.ascontiguousarray(basis, np.float32)


def _noise_share(x: Floats, y: Floats, grid: tuple[int, ...], scale: int) -> Floats:
    """One frame's share of the noise of two. It is over a half where interpolation has softened the other's."""
    centres = np.s_[SIZE // 2 : grid[0] * SIZE : SIZE, SIZE // 2 : grid[1] * SIZE : SIZE]
    down, across = (np.rint(at[centres].ravel() * alignment.PHASES).astype(int) % alignment.PHASES for at in (y, x))
    return _share_table(scale)[down, across]


@cache
def _share_table(scale: int) -> Floats:
    passed = alignment.sampling_power(SPECTRUM_SIZE) @ scale_response(scale).T
    both = passed[:, None, :, None] * passed[None, :, None, :]
    return (1 / (1 + both)).reshape(alignment.PHASES, alignment.PHASES, -1)


def _context(energy: Floats, usable: np.ndarray, neighbours: Floats) -> Floats:
    own = np.log(_band_means().T @ energy.T + np.float32(1e-8)).mean(axis=0).reshape(usable.shape)
    return np.divide(_ring_sum(own * usable), neighbours, out=own, where=neighbours > 0.5)


def _ring_sum(values: Floats) -> Floats:
    return np.asarray(cv2.filter2D(values, -1, _RING, borderType=cv2.BORDER_CONSTANT), np.float32)


@cache
def _band_means() -> Floats:
    order = np.add.outer(np.arange(SIZE), np.arange(SIZE)).ravel()
    bands = np.stack([(low <= order) & (order < high) for low, high in ((1, 4), (4, 7), (7, 15))], axis=1)
    return (bands / bands.sum(axis=0)).astype(np.float32)


def _rough_sigma(plane: Floats, before: Floats | None) -> float:
    """White noise's sigma from the median of the finest differences, in space or in time, whichever is calmer."""
    detail = plane
    for axis in np.flatnonzero(np.array(plane.shape) > 1):
        detail = np.diff(detail, axis=axis) / np.float32(np.sqrt(2))
    candidates = [detail] if plane.size >= SIZE else []
    if before is not None:
        candidates.append((plane - before) / np.float32(np.sqrt(2)))
    return min((float(np.median(np.abs(values))) / 0.6745 for values in candidates), default=0.0)
