"""The temporal filter on whole planes, from the coarsest scale to the finest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.flow.tracking import tracks
from vdenoise.flow.tubes import empty_tube
from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK
from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.memory import aligned, by_address
from vdenoise.kernels.tiles import TILE
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import corners, spectrum_floor, taper, variance_in_time, variance_map
from vdenoise.stages.protocol import Window
from vdenoise.stages.temporal.kernel import Scratch, Tables, Tuning, filter_tubes
from vdenoise.stages.temporal.scales import halved_spectrum, slope_variance, with_coarse

if TYPE_CHECKING:
    from vdenoise.stages.temporal import Temporal

FIRST_PASS = {"still": 3.0, "changing": 4.0, "empty": 1.0, "calm": 5.0, "damping": 30.0, "smooth": 0.15}
# Noise that is stronger in some places than was measured would pass those knees in patches.
UNEVEN_FIRST_PASS = FIRST_PASS | {"still": 4.5, "changing": 10.0, "calm": 1.0}
GUIDED_PASS = {"still": 0.7, "changing": 1.5, "empty": 0.02, "calm": 1.0, "damping": 1.0, "smooth": 0.02}
COARSE_STEP = 4
SMOOTH_CHROMA = 13  # Chroma gains far less than luma from exact alignment.
BROAD_STILL = 0.4  # From a quarter of the size on, lasting chroma is shrunk less, or areas would lose their colour.


@dataclass(frozen=True)
class _Scale:
    """One plane of each frame of a window, at one size."""

    noisy: Sequence[Floats]
    guide: Sequence[Floats]
    flow: Sequence[Motion] | None
    centre: int
    noise: PlaneNoise
    variances: Floats


def filter_plane(stage: Temporal, window: Window, plane: int) -> Floats:
    """The window's evidence holds each frame's `Pyramids`."""
    centre, pyramids = window.own.start, window.evidence
    noise, lumas = window.noise[centre][plane], (pyramids[centre].guide or pyramids[centre].noisy)[0][:3]
    variances = variance_map(noise, lumas[-1], shrunk=2 ** (len(lumas) - 1))
    tuned, results = GUIDED_PASS if window.estimate else _first_pass(noise), []
    for halvings in range(len(pyramids[centre].noisy[plane])):
        noisy = [frame.noisy[plane][halvings] for frame in pyramids]
        guide = [frame.guide[plane][halvings] for frame in pyramids if frame.guide]
        scale, step = (
            _Scale(noisy, guide, window.flow, centre, noise, variances),
            max(stage.step, COARSE_STEP) if halvings else stage.step,
        )
        results.append(_filter_scale(scale, stage.tile, step, _tuning(stage, tuned, plane, halvings)))
        noise = replace(noise, spectrum=halved_spectrum(noise.spectrum))
    result = results.pop()
    for finer in reversed(results):
        result = with_coarse(finer, result)
    return result


def _first_pass(noise: PlaneNoise) -> dict[str, float]:
    """Real noise is never quite even, and least so when a codec has frozen part of it."""
    unevenness = min(0.35 * noise.correlation + noise.unevenness, 1)
    return {name: even + unevenness * (UNEVEN_FIRST_PASS[name] - even) for name, even in FIRST_PASS.items()}


def _tuning(stage: Temporal, tuned: dict[str, float], plane: int, halvings: int) -> Tuning:
    # Chroma has too little texture to correct the flow by, and at coarser scales the flow is exact enough.
    aligns, is_broad_colour = plane == halvings == 0, plane > 0 and halvings >= 2
    return Tuning(
        still=np.float32(tuned["still"] * stage.beta * (BROAD_STILL if is_broad_colour else 1)),
        changing=np.float32(tuned["changing"] * stage.beta),
        empty=np.float32(tuned["empty"] * min(stage.beta, 1)),
        calm=np.float32(1 if is_broad_colour else tuned["calm"]),
        damping=np.float32(tuned["damping"] if aligns else np.inf),
        occlusion=np.float32(stage.occlusion),
        smooth=np.float32((SMOOTH_CHROMA if plane else 1) * tuned["smooth"]),
    )


@cache
def _bases(frames: int) -> Floats:
    bases = np.zeros((frames + 1, frames, frames), np.float32)
    for length in range(1, frames + 1):
        bases[length, :length, :length] = dct_basis(length)
    return bases


@cache
def _blocks(size: int, step: int) -> tuple[Ints, int]:
    """The corners of a tile's blocks, and how many of the first cover it well enough: every other one, and its own."""
    offsets = np.unique(corners(size, BLOCK, step)[0])
    grid = np.stack(np.meshgrid(offsets, offsets, indexing="ij"), axis=-1)
    chosen = np.indices(grid.shape[:2]).sum(axis=0) % 2 == 0
    chosen[np.ix_([0, -1], [0, -1])] = True
    return np.concatenate([grid[chosen], grid[~chosen]]), int(chosen.sum())


def _tables(scale: _Scale, size: int, step: int) -> Tables:
    frames, noise = len(scale.noisy), scale.noise
    in_time = np.ones((frames + 1, frames), np.float32)
    for length in range(1, frames + 1 if noise.persistence else 0):
        in_time[length, :length] = variance_in_time(length, noise.persistence)
    level = noise.spectrum.mean()  # Below 1 at a coarser scale.
    floor = spectrum_floor(noise, frames)
    spectrum = np.ascontiguousarray(np.maximum(noise.dct_variance(BLOCK, BLOCK).T / level, floor))
    whitening, (blocks, sparse) = 1 / spectrum, _blocks(size, step)
    whitening[0, 0] = 0
    return Tables(
        variances=scale.variances * level,
        spectrum=spectrum,
        whitening=whitening,
        fine=np.float32(4 * max(noise.dct_variance(2, 2)[1, 1] / level, floor)),
        in_time=in_time,
        bases=_bases(frames),
        blocks=blocks,
        sparse=sparse,
        window=taper(BLOCK, BLOCK),
    )


def _filter_scale(scale: _Scale, size: int, step: int, tuning: Tuning) -> Floats:
    """The centre frame, from tubes of `size` pixels whose blocks lie `step` apart."""
    frames, (rows, columns) = len(scale.noisy), scale.noisy[0].shape
    tables, apart = _tables(scale, size, step), size - BLOCK + step
    blocks = len(tables.blocks)
    if not scale.guide:
        tuning = tuning._replace(smooth=tuning.smooth + slope_variance(scale.noise.spectrum))
    totals, weights = (np.zeros((max(rows, size), max(columns, size)), np.float32) for _ in range(2))
    xs = corners(columns, size, apart)
    filter_tubes(
        by_address(scale.noisy),
        by_address(scale.guide),
        tracks(scale.flow, frames, (rows, columns)),
        scale.centre,
        np.unique(corners(rows, size, apart)[0]),
        xs,
        tuning,
        tables,
        empty_tube(frames, size),
        Scratch(
            aligned(2 * TILE + LANES),
            aligned(2, blocks, AREA),
            aligned(blocks),
            aligned(blocks, AREA),
            aligned(blocks, LANES),
            aligned(xs.shape[1], frames, 2),
        ),
        totals,
        weights,
    )
    return np.divide(totals, weights, out=totals)[:rows, :columns]
