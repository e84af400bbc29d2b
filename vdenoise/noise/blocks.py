"""Sampling a frame: the DCT energies of small blocks, in it and in its differences from aligned earlier frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Self

import cv2
import numpy as np

from vdenoise.flow.resampling import halved, resized, sampled
from vdenoise.frames import Floats, Planes
from vdenoise.kernels.dct import dct_basis
from vdenoise.noise import alignment
from vdenoise.noise.masks import BLOCK_SIZE, noiseless_areas
from vdenoise.noise.model import SPECTRUM_SIZE, dct_response
from vdenoise.noise.scan_lines import without_fixed_lines
from vdenoise.noise.skew import skew
from vdenoise.noise.tile_grid import TileGrid, is_large
from vdenoise.noise.variogram import differences
from vdenoise.robust import block_means, mad_sigma

SCALES = (1, 2, 4)  # Blocks of shrunken planes see the coarse blotches.
# The three signals: the picture itself, its change since the frame before, and its change since the far frame.
PICTURE, NEAR, FAR = range(3)
FAR_LAG = 5  # Frames back to the far one. It outlasts a camera's temporal filter and a codec's run of skipped frames.
MIN_BLOCKS = 40  # Fewer give no reliable statistics.
TINY = np.float32(1e-6)

ORDER = np.indices((BLOCK_SIZE, BLOCK_SIZE)).sum(axis=0).ravel()  # Each coefficient's row plus its column.
FREQUENCY_RANGES = np.equal.outer(np.digitize(ORDER, [1, 4, 7]), [1, 2, 3])  # Low, middle and high.
# Coefficients whose indices differ in parity are uncorrelated in any stationary noise with a symmetric spectrum. So
# blocks can be chosen by one half and read in the other, and choosing quiet ones does not bias the reading.
HALVES = np.equal.outer(np.arange(2), ORDER % 2)
_MEMBERS = np.hstack([FREQUENCY_RANGES & half[:, None] for half in HALVES])
_MEANS = (_MEMBERS / _MEMBERS.sum(axis=0)).astype(np.float32)
_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.float32)
_GRIDS = ((0, 0), (4, 4), (0, 4), (4, 0))
_BLOCKS_OF_VIDEO, _BLOCKS_OF_STILL = 700, 8000  # Wanted from one sample.


@dataclass(frozen=True)
class Blocks:
    """Blocks of one plane at one scale. On fresh noise alone, an energy's expectation is its coefficient's variance.

    Attributes:
        energy: (blocks, signals, 64) squared DCT coefficients, with zero for the mean. A still has only PICTURE.
        activity: (blocks, signals, 2) the logarithm of a typical energy in each of HALVES.
        around: (blocks, signals) the same in the surrounding blocks.
        brightness: (blocks,) mean luma.
        place: (blocks, 2) the row and column, as shares of the plane.
        pairs: The `variogram.differences` in the frame itself.
    """

    energy: Floats
    activity: Floats
    around: Floats
    brightness: Floats
    place: Floats
    pairs: Floats

    def __len__(self) -> int:
        return len(self.energy)

    @property
    def is_still(self) -> bool:
        return self.energy.shape[1] == 1

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class PlaneSample:
    """What was sampled from one plane of one frame.

    Attributes:
        blocks: Those at the first few of SCALES, as far as the plane is large enough.
        blank_share: The share of the picture that is perfectly flat.
        rough_sigma: An estimate that stands in if the plane is too small to give enough blocks; 0 for a larger one.
        skew: How far the change since the near frame is bright rather than dark. Only luma has it.
    """

    blocks: list[Blocks]
    blank_share: float
    rough_sigma: float
    skew: float = 0.0


FrameSample = tuple[PlaneSample, ...]


def take_sample(frame: Planes, earlier: Mapping[int, Planes], number: int = 0) -> FrameSample:
    """Sample the blocks of a frame.

    Args:
        earlier: The near and the far frame, by how many frames they lie before it. A still has neither.
        number: The sample's number in its scene. It shifts the blocks, so that they leave a codec's own grid.
    """
    frame, earlier = without_fixed_lines(frame, earlier)
    luma, shift = frame[0], ((3 * number + 2) % BLOCK_SIZE, (5 * number + 3) % BLOCK_SIZE)
    if earlier and is_large(luma.shape):
        parts, corners = [TileGrid.spread(plane.shape, luma.shape, shift) for plane in frame], [(0, 0)]
    else:
        parts = [TileGrid.whole(plane.shape) for plane in frame]
        corners = [((top + shift[0]) % BLOCK_SIZE, (left + shift[1]) % BLOCK_SIZE) for top, left in _GRIDS]
    sources = alignment.sources(luma, {lag: other[0] for lag, other in earlier.items()}, parts[0]) if earlier else []
    brightness, samples = parts[0].cut(luma), []
    for index, (plane, part) in enumerate(zip(frame, parts, strict=True)):
        steps = luma.shape[0] / plane.shape[0], luma.shape[1] / plane.shape[1]
        own = [alignment.for_plane(source, parts[0], part, steps) for source in sources]
        others = [other[index] for other in earlier.values()]
        samples.append(_sample_plane(plane, others, own, part, brightness, corners, index == 0))
    return tuple(samples)


@dataclass(frozen=True)
class _ScaledPart:
    """The part of a plane that is sampled, at one scale.

    Attributes:
        planes: That of the frame itself, and then the aligned earlier ones.
        sources: For each aligned plane, the column and row that each sample came from.
        rows: Where each row lies, as a share of the whole plane. `columns` likewise.
    """

    scale: int
    planes: list[Floats]
    luma: Floats
    unusable: Floats
    sources: list[tuple[Floats, Floats]]
    rows: Floats
    columns: Floats

    def halved(self) -> "_ScaledPart":
        return _ScaledPart(
            2 * self.scale,
            [halved(plane) for plane in self.planes],
            halved(self.luma),
            halved(self.unusable),
            [(x[::2, ::2], y[::2, ::2]) for x, y in self.sources],
            self.rows[::2],
            self.columns[::2],
        )


def _sample_plane(
    whole: Floats,
    earlier: list[Floats],
    sources: list[tuple[Floats, Floats]],
    tiles: TileGrid,
    luma: Floats,
    corners: list[tuple[int, int]],
    is_luma: bool,
) -> PlaneSample:
    rough = _rough_sigma(whole, earlier[:1]) if min(whole.shape) < 4 * BLOCK_SIZE else 0.0
    if min(whole.shape) < 2 * BLOCK_SIZE:
        return PlaneSample([], 0.0, rough)
    plane = tiles.cut(whole)
    unusable, blank_share = noiseless_areas(plane, tiles.cut(earlier[-1]) if earlier else None)
    aligned = [sampled(other, *source) for other, source in zip(earlier, sources, strict=True)]
    if earlier:  # Where there is no far frame, or the picture has come into view since, the near one stands in.
        outside = [(x < -1) | (y < -1) | (x > whole.shape[1]) | (y > whole.shape[0]) for x, y in sources]
        aligned, sources = [aligned[0], np.where(outside[-1], aligned[0], aligned[-1])], [sources[0], sources[-1]]
        unusable[outside[0]] = 1
    shares = (((taken + 0.5) / size).astype(np.float32) for taken, size in zip(tiles, whole.shape, strict=True))
    part = _ScaledPart(1, [plane, *aligned], resized(luma, plane.shape), unusable, sources, *shares)
    wanted, blocks = _BLOCKS_OF_VIDEO if earlier else _BLOCKS_OF_STILL, []
    while part.scale in SCALES and min(part.luma.shape) >= 2 * BLOCK_SIZE:
        # Overlapping grids of a small plane, or a thinned one of a large plane.
        grids = max(int(wanted * BLOCK_SIZE**2 // (part.luma.size * part.scale**1.5)), 1)
        blocks.append(Blocks.joined([_sample_grid(part, *corner, 3 * wanted) for corner in corners[:grids]]))
        part = part.halved()
    return PlaneSample(blocks, blank_share, rough, skew(plane, aligned[0]) if earlier and is_luma else 0.0)


def _sample_grid(part: _ScaledPart, top: int, left: int, most: int) -> Blocks:
    """Return up to `most` usable blocks of the grid that starts at this corner."""
    usable = block_means(part.unusable[top:, left:]) == 0
    centres = tuple(
        slice(at + BLOCK_SIZE // 2, at + count * BLOCK_SIZE, BLOCK_SIZE)
        for at, count in zip((top, left), usable.shape, strict=True)
    )
    own, *others = (block_dct(plane[top:, left:], part.scale) for plane in part.planes)
    shares = [_noise_share(x[centres], y[centres], part.scale) for x, y in part.sources]
    energy = np.empty((len(own), 1 + len(others), BLOCK_SIZE * BLOCK_SIZE), np.float32)
    energy[:, PICTURE] = (own * own + others[0] * others[0]) * shares[0] if others else own * own
    for signal, (other, share) in enumerate(zip(others, shares, strict=True), NEAR):
        np.multiply(np.square(own - other), share, out=energy[:, signal])
    bands = np.log(energy.reshape(-1, BLOCK_SIZE * BLOCK_SIZE) @ _MEANS + TINY).reshape(len(energy), -1, 2, 3)
    activity = (bands[..., 0] + bands[..., 1] + bands[..., 2]) / 3
    around = _around((activity[..., 0] + activity[..., 1]) / 2, usable)
    kept = np.flatnonzero(usable)
    if len(kept) > most:
        kept = np.random.default_rng(0).choice(kept, most, replace=False)
    down, across = np.divmod(kept, usable.shape[1])
    place = np.array([part.rows[centres[0]][down], part.columns[centres[1]][across]]).T
    brightness = block_means(part.luma[top:, left:]).ravel()
    return Blocks(energy[kept], activity[kept], around[kept], brightness[kept], place, differences(own[kept]))


def block_dct(plane: Floats, scale: int) -> Floats:
    """Return the (blocks, 64) DCT of each whole block of a plane that was shrunk by `scale`, less its mean."""
    rows, columns = (size // BLOCK_SIZE for size in plane.shape)
    tiles = plane[: rows * BLOCK_SIZE, : columns * BLOCK_SIZE].reshape(rows, BLOCK_SIZE, columns, BLOCK_SIZE)
    return tiles.swapaxes(1, 2).reshape(-1, BLOCK_SIZE * BLOCK_SIZE) @ _basis(scale)


@cache
def _basis(scale: int) -> Floats:
    basis = np.kron(dct_basis(BLOCK_SIZE), dct_basis(BLOCK_SIZE)).T * np.float32(scale)
    basis[:, 0] = 0
    return np.ascontiguousarray(basis, np.float32)


def _noise_share(x: Floats, y: Floats, scale: int) -> Floats:
    """Return one frame's share of the noise of two. It is over a half where interpolation softened the other's."""
    down, across = np.rint(np.array([y, x]).reshape(2, -1) * alignment.PHASES).astype(int) % alignment.PHASES
    return _share_table(scale)[down, across]


@cache
def _share_table(scale: int) -> Floats:
    passed = alignment.sampling_power(SPECTRUM_SIZE) @ dct_response(BLOCK_SIZE, scale).T
    both = passed[:, None, :, None] * passed[None, :, None, :]
    return (1 / (1 + both)).reshape(alignment.PHASES, alignment.PHASES, -1)


def _around(values: Floats, usable: np.ndarray) -> Floats:
    """Return the mean of each block's usable neighbours, or its own value if it has none."""
    masked = np.concatenate([values, np.ones((len(values), 1), np.float32)], axis=1) * usable.reshape(-1, 1)
    sums = cv2.filter2D(masked.reshape(*usable.shape, -1), -1, _RING, borderType=cv2.BORDER_CONSTANT)
    totals, counts = sums.reshape(len(values), -1)[:, :-1], sums[..., -1].reshape(-1, 1)
    return np.divide(totals, counts, out=values.copy(), where=counts > 0.5)


def _rough_sigma(plane: Floats, earlier: list[Floats]) -> float:
    """Estimate white noise's sigma from the finest differences, in space or in time, whichever is calmer."""
    detail = plane
    for axis in np.flatnonzero(np.array(plane.shape) > 1):
        detail = np.diff(detail, axis=axis) / np.float32(np.sqrt(2))
    candidates = [detail] * (plane.size >= BLOCK_SIZE) + [(plane - other) / np.float32(np.sqrt(2)) for other in earlier]
    return min(map(mad_sigma, candidates), default=0.0)
