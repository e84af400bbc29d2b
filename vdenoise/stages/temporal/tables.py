"""The temporal filter's tables. They seldom change within a scene, so they are cached and must not be written to."""

from functools import cache, lru_cache

import numpy as np

from vdenoise.frames import Floats, Ints
from vdenoise.kernels.blocks import BLOCK
from vdenoise.kernels.dct import dct_basis
from vdenoise.noise.model import SPECTRUM_SIZE, PlaneNoise, dct_response
from vdenoise.stages.blockwise import corners, spectrum_floor, taper, variance_in_time
from vdenoise.stages.temporal.kernel import TubeTables
from vdenoise.stages.temporal.scales import halved_spectrum, slope_variance


def tables_for(noise: PlaneNoise, frames: int, size: int, steps: tuple[int, ...]) -> list[TubeTables]:
    """Return the tables for tubes of `size` pixels at each scale, the finest first. Blocks lie `steps` apart there."""
    spectrum = noise.spectrum.astype(np.float32, copy=False).tobytes()
    return _at_scales(spectrum, noise.persistence, spectrum_floor(noise, frames), frames, size, steps)


@lru_cache
def _at_scales(
    stored: bytes, persistence: float, floor: float, frames: int, size: int, steps: tuple[int, ...]
) -> list[TubeTables]:
    power, tables = np.frombuffer(stored, np.float32).reshape(SPECTRUM_SIZE, SPECTRUM_SIZE), []
    for step in steps:
        tables.append(_tables(power, persistence, floor, frames, size, step))
        power = halved_spectrum(power)
    return tables


def _tables(power: Floats, persistence: float, floor: float, frames: int, size: int, step: int) -> TubeTables:
    level, (blocks, sparse) = power.mean(), block_places(size, step)
    spectrum, of_pairs = (dct_response(side) @ power @ dct_response(side).T / level for side in (BLOCK, 2))
    spectrum = np.ascontiguousarray(np.maximum(spectrum.T, floor))
    whitening, in_time = 1 / spectrum, np.ones((frames + 1, frames), np.float32)
    whitening[0, 0] = 0
    for length in range(1, frames + 1 if persistence else 0):
        in_time[length, :length] = variance_in_time(length, persistence)
    return TubeTables(
        level=level,
        spectrum=spectrum,
        whitening=whitening,
        fine=np.float32(4 * max(of_pairs[1, 1], floor)),
        slope=slope_variance(power),
        in_time=in_time,
        bases=_bases(frames),
        blocks=blocks,
        sparse=sparse,
        window=taper(BLOCK, BLOCK),
    )


@cache
def _bases(frames: int) -> Floats:
    bases = np.zeros((frames + 1, frames, frames), np.float32)
    for length in range(1, frames + 1):
        bases[length, :length, :length] = dct_basis(length)
    return bases


@cache
def block_places(size: int, step: int) -> tuple[Ints, int]:
    """Return the corners of a tile's blocks, and how many of the first are enough for a smooth tile.

    Those are every other block, and the four in the tile's corners.
    """
    offsets = np.unique(corners(size, BLOCK, step)[0])
    grid = np.stack(np.meshgrid(offsets, offsets, indexing="ij"), axis=-1)
    chosen = np.indices(grid.shape[:2]).sum(axis=0) % 2 == 0
    chosen[np.ix_([0, -1], [0, -1])] = True
    return np.concatenate([grid[chosen], grid[~chosen]]), int(chosen.sum())
