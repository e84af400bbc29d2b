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
from vdenoise.frames import Floats, Ints, halved
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK
from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.memory import aligned, by_address
from vdenoise.kernels.tiles import TILE
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import corners, spectrum_floor, taper, variance_in_time, variance_map
from vdenoise.stages.protocol import Window
from vdenoise.stages.temporal.kernel import Scratch, Tables, Tuning, filter_tubes
from vdenoise.stages.temporal.scales import halved_spectrum, with_coarse

if TYPE_CHECKING:
    from vdenoise.stages.temporal import Temporal

FIRST_PASS = {"still": 3.0, "changing": 4.0, "empty": 1.0, "calm": 5.0, "damping": 30.0}
# Noise that is stronger in some places than was measured would pass those knees in patches.
UNEVEN_FIRST_PASS = FIRST_PASS | {"still": 4.5, "changing": 10.0, "calm": 1.0}
GUIDED_PASS = {"still": 0.7, "changing": 1.5, "empty": 0.02, "calm": 1.0, "damping": 1.0}
COARSE_STEP = 4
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

    def halved(self) -> _Scale:
        noise = replace(self.noise, spectrum=halved_spectrum(self.noise.spectrum))
        return replace(self, noisy=[*map(halved, self.noisy)], guide=[*map(halved, self.guide)], noise=noise)


def filter_plane(stage: Temporal, window: Window, plane: int) -> Floats:
    centre = window.own.start
    noise = window.noise[centre][plane]
    noisy, guide = ([frame[plane] for frame in frames] for frames in (window.noisy, window.estimate or ()))
    variances = variance_map(noise, (window.estimate or window.noisy)[centre][0])
    tuned = GUIDED_PASS if guide else _first_pass(noise)
    scale = _Scale(noisy, guide, window.flow, centre, noise, variances)
    results = [_filter_scale(scale, stage.tile, stage.step, _tuning(stage, tuned, plane, 0))]
    while len(results) < stage.scales and min(scale.noisy[0].shape) >= 2 * BLOCK:
        scale, step = scale.halved(), max(stage.step, COARSE_STEP)
        results.append(_filter_scale(scale, stage.tile, step, _tuning(stage, tuned, plane, len(results))))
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
    )


@cache
def _bases(frames: int) -> Floats:
    bases = np.zeros((frames + 1, frames, frames), np.float32)
    for length in range(1, frames + 1):
        bases[length, :length, :length] = dct_basis(length)
    return bases


@cache
def _blocks(size: int, step: int) -> Ints:
    offsets = np.unique(corners(size, BLOCK, step)[0])
    return np.array([(y, x) for y in offsets for x in offsets], np.int32)


def _tables(scale: _Scale, size: int, step: int) -> Tables:
    frames, noise = len(scale.noisy), scale.noise
    in_time = np.ones((frames + 1, frames), np.float32)
    for length in range(1, frames + 1 if noise.persistence else 0):
        in_time[length, :length] = variance_in_time(length, noise.persistence)
    level = noise.spectrum.mean()  # Below 1 at a coarser scale.
    floor = spectrum_floor(noise, frames)
    return Tables(
        variances=scale.variances * level,
        spectrum=np.ascontiguousarray(np.maximum(noise.dct_variance(BLOCK, BLOCK).T / level, floor)),
        fine=np.float32(4 * max(noise.dct_variance(2, 2)[1, 1] / level, floor)),
        in_time=in_time,
        bases=_bases(frames),
        blocks=_blocks(size, step),
        window=taper(BLOCK, BLOCK),
    )


def _filter_scale(scale: _Scale, size: int, step: int, tuning: Tuning) -> Floats:
    """The centre frame, from tubes of `size` pixels whose blocks lie `step` apart."""
    frames, (rows, columns) = len(scale.noisy), scale.noisy[0].shape
    tables, apart = _tables(scale, size, step), size - BLOCK + step
    blocks = len(tables.blocks)
    totals, weights = (np.zeros((max(rows, size), max(columns, size)), np.float32) for _ in range(2))
    filter_tubes(
        by_address(scale.noisy),
        by_address(scale.guide),
        tracks(scale.flow, frames, (rows, columns)),
        scale.centre,
        np.unique(corners(rows, size, apart)[0]),
        corners(columns, size, apart),
        tuning,
        tables,
        empty_tube(frames, size),
        Scratch(aligned(2 * TILE + LANES), aligned(2 * AREA), aligned(blocks, AREA), aligned(blocks, LANES)),
        totals,
        weights,
    )
    return np.divide(totals, weights, out=totals)[:rows, :columns]
